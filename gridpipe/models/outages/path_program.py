"""The day after one outage as a mixed-integer linear model, for any plan.

The *steered* units, whose rules bind, have an output in each hour under the rules of `path.py`. Benders cuts
stand in for the grid and the other units. With the plan fixed it finds a response. As a part of the plan's
own model it makes the plan provide for one, as in column-and-constraint generation (Zeng and Zhao, 2013).
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.cases.power.outages import Contingency
from gridpipe.cases.power.rules import fall_limit_mw, stop_limit_mw
from gridpipe.models.outages.damage import Damage
from gridpipe.models.outages.path import first_hour, is_thermal, set_aside_mwh
from gridpipe.models.outages.recourse import FALL, REACTIVE, RISE, TRIP_DOWN, Leeway
from gridpipe.models.outages.snapshots import Columns
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.plan import ON
from gridpipe.models.power.polar import payment
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.rows import RowBuilder, Rows


@dataclass(frozen=True)
class HourCuts(Columns):
    """Each says that its hour costs at least a constant, less what the units earn at its prices."""

    key: Ints
    hour: Ints
    constant: Floats
    price: Complexes  # at each unit
    by_load: Floats  # at each bus: what one more MW of load adds to the constant

    def earnings(self, leeway: Leeway, steered: Bools) -> tuple[Floats, Floats, Floats]:
        """By unit and cut: what steered units are paid for a MW, and for running. And the slopes of the most
        that the others earn, input by unit by cut."""
        price = self.price * steered[:, None]
        reactive = (
            price.imag * leeway.lowest_mvar[:, None]
            + price.imag.clip(0) * leeway.room[REACTIVE, ON][:, self.hour]
        )
        others = leeway.earnings_slopes(self.price.T, self.hour).transpose(1, 2, 0) * ~steered[:, None]
        return payment(price, leeway.direction[RISE, :, None]), reactive, others


class PathProgram:
    """Its shared columns are the outage's cost in each hour, in COST_UNIT, and then the plan's inputs.

    Arrays are by hour, for the steered units, with a row for each fuel.
    """

    def __init__(
        self, leeway: Leeway, outage: Contingency, steered: Bools, cuts: HourCuts, spared: Floats
    ) -> None:
        """`spared` is left out of each hour's cost."""
        case, dual = leeway.case, leeway.case.units.dual_fuel
        self.leeway, self.units, self._hours = leeway, case.units, np.arange(case.hours)
        steered = steered.copy()
        steered[dual.second] = steered[dual.unit] = steered[dual.second] | steered[dual.unit]
        self.own, self._thermal = np.flatnonzero(steered), is_thermal(case.units)[steered, None]
        self._damage = Damage.of(case, [(outage, hour) for hour in range(case.hours)])
        self._first = first_hour(outage, self._damage)
        self._inputs = case.hours + np.arange(4 * case.units.minimum_mw.size).reshape(
            4, case.hours, -1
        ).transpose(0, 2, 1)
        self._shared = case.hours + self._inputs.size
        self._model = RowBuilder(self._shared)
        self._outputs()
        self._ramps_and_down_times()
        self._grid(steered, cuts, spared, self._levels())
        rows = self._model.built()
        self._rows = replace(
            rows, key=np.append(rows.key[: len(rows.key) - len(cuts.key)], (1 << 24) + cuts.key)
        )

    def rows(
        self, directed: Bools, on: Bools | None = None, mw: Floats | None = None, *, free: bool = False
    ) -> Rows:
        """For any commitment, or for one in which the units run as in a response, which is NaN where they do
        not. If `free`, more may trip. In the `directed` hours no store charges as it discharges."""
        held = directed & self._lossy
        rows, ways = self._rows, self._gives[held]
        lowest, highest, integer = np.pad(
            [rows.lowest, rows.highest, rows.integer], ((0, 0), (self._shared, 0))
        )
        integer[ways] = True
        if on is not None and mw is not None:
            on, running = on[self.own], ~np.isnan(mw[self.own])
            highest[self._runs] *= running
            lowest[self._runs] *= running
            if not free:
                lowest[self._runs] = highest[self._runs]
                lowest[ways] = highest[ways] = gives = (mw[self._stores] > 0)[held]
                highest[self._given[held][~gives]] = highest[self._taken[held][gives]] = 0.0
            for columns in (self._mw[~running], self._rise[~running], self._fall[~on], self._drop[~on]):
                lowest[columns] = highest[columns] = 0.0
            highest[self._drop[on & ~running]] = highest[self._lift[on & ~running]] = np.inf
        own = slice(self._shared, None)
        return replace(rows, lowest=lowest[own], highest=highest[own], integer=integer[own] > 0)

    def response(self, own: Floats) -> tuple[Floats, Bools]:
        """From the values of its own columns: the outputs, and which units run."""
        return own[self._mw - self._shared], own[self._runs - self._shared] > 0.5

    def both_ways_mw(self, own: Floats) -> Floats:
        """By hour: the most that a store charges as it discharges, to be rid of a surplus."""
        return (
            np.minimum(own[self._given - self._shared], own[self._taken - self._shared]) * self._lossy
        ).max(axis=0, initial=0.0)

    def _outputs(self) -> None:
        """Nobody prepares for a gas outage before it begins. Storage leaves its room only in the dark."""
        model, units, own, base = self._model, self.units, self.own, self.leeway.case.base_mva
        on, planned_mw, up_mw, down_mw = self._inputs[:, own]
        known, free = self._hours >= self._first, np.full(on.shape, np.inf)
        self._mw = model.columns(-free, free, base)
        self._runs = model.columns(~self._thermal, ~self._damage.stopped[own], 1.0, self._thermal)
        self._rise, self._fall, self._drop, self._lift = (
            model.columns(0.0, np.where(able, free, 0.0), base)
            for able in (known, known, known & self._thermal, False)
        )
        moves = (-1, self._rise), (1, self._fall), (1, self._drop), (-1, self._lift)
        model.rows(0.0, 0.0, (1, self._mw), (-1, planned_mw), *moves)
        model.rows(-np.inf, 0.0, (1, self._rise), (-1, up_mw))
        model.rows(-np.inf, 0.0, (1, self._fall), (-1, down_mw))
        model.rows(np.where(known, -np.inf, 0.0), 0.0, (1, self._runs), (-1, on), where=self._thermal)
        most_mw, limited = np.minimum(units.available_mw, self._damage.most_mw)[own], self._thermal & known
        model.rows(-np.inf, 0.0, (1, self._mw), (-most_mw, self._runs), where=limited)
        model.rows(0.0, np.inf, (1, self._mw), (-units.minimum_mw[own], self._runs), where=limited)

    def _ramps_and_down_times(self) -> None:
        """Of whole units, whose fuels are summed over a first axis. One that trips falls from any output."""
        model, units, dual, hours = self._model, self.units, self.units.dual_fuel, self._hours
        whole = self.own[self._thermal[:, 0] & ~np.isin(self.own, dual.second)]
        second = np.arange(len(units.names))
        second[dual.unit] = dual.second
        place, one = (
            np.searchsorted(self.own, [whole, second[whole]]),
            np.array([whole >= 0, second[whole] != whole]),
        )
        (mw, runs, on), one = (
            (x[place] for x in (self._mw, self._runs, self._inputs[ON, self.own])),
            1.0 * one[..., None],
        )
        mw_before, ran, was_on = (np.roll(x, 1, axis=-1) for x in (mw, runs, on))
        span_mw = (units.p_max_mw - units.p_min_mw.clip(max=0))[whole, None]
        up_mw, start_mw = (
            np.minimum(x[whole, None], span_mw) for x in (units.ramp_up_mw, units.startup_ramp_mw)
        )
        down_mw, stop_mw = (np.minimum(x(units)[whole], span_mw) for x in (fall_limit_mw, stop_limit_mw))
        up_mw = np.where(hours > self._first, up_mw, span_mw)  # the first move is the corrective one
        down_mw = np.where(hours > self._first, down_mw, span_mw)
        later, begun = (hours > 0) * one, hours >= self._first
        first_mw = np.where((hours == 0) & (units.initial_on_h > 0)[whole, None], span_mw, start_mw)
        rising = (one, mw), (-later, mw_before), (later * (start_mw - up_mw), ran)
        model.rows(-np.inf, first_mw, *rising, where=begun & (np.minimum(up_mw, first_mw) < span_mw))
        falling = (
            (one, mw_before),
            (-one, mw),
            (one * (span_mw - down_mw), runs),
            (one * (stop_mw - span_mw), on),
        )
        model.rows(
            -np.inf, stop_mw, *falling, where=(hours > 0) & begun & (np.minimum(down_mw, stop_mw) < span_mw)
        )
        trips = (one, on), (-one, runs), (-later, was_on), (later, ran)
        for wait in range(1, min(units.min_down_h[whole].max(initial=0), len(hours))):
            resting = (wait < units.min_down_h[whole, None]) & (hours + wait < len(hours)) & begun
            model.rows(-np.inf, 1.0, (one, np.roll(runs, -wait, axis=-1)), *trips, where=resting)

    def _levels(self) -> Ints:
        """Returns the energy from nowhere that keeps the model feasible for any plan."""
        model, stores, base = self._model, self.units.stores, self.leeway.case.base_mva
        kept = np.isin(stores.unit, self.own)
        mw, keeps = self._mw[np.searchsorted(self.own, stores.unit[kept])], 1 - stores.loss_per_h[kept, None]
        self._stores, free = stores.unit[kept], np.full(mw.shape, np.inf)
        discharge_mw = self.units.available_mw[self._stores].clip(0)
        charge_mw = (-self.units.minimum_mw[self._stores]).clip(0)
        given, taken, lacking = (model.columns(0.0, most, base) for most in (discharge_mw, charge_mw, free))
        lossy = (stores.charge_efficiency * stores.discharge_efficiency < 1)[kept, None] & (charge_mw > 0)
        self._given, self._taken, self._lossy, self._gives = (
            given,
            taken,
            lossy,
            model.columns(0.0, lossy, 1.0),
        )
        model.rows(0.0, 0.0, (1, mw), (-1, given), (1, taken))
        model.rows(-np.inf, 0.0, (1, given), (-discharge_mw, self._gives), where=lossy)
        model.rows(-np.inf, charge_mw, (1, taken), (charge_mw, self._gives), where=lossy)
        level = model.columns(
            stores.min_mwh[kept, None], np.minimum(free, stores.energy_mwh[kept, None]), base
        )
        first_mwh = (
            (stores.initial_mwh - set_aside_mwh(self.units, self._damage))[kept, None]
            * keeps
            * (self._hours == 0)
        )
        model.rows(
            first_mwh,
            first_mwh,
            (1, level),
            (-keeps * (self._hours > 0), np.roll(level, 1, axis=1)),
            (1 / stores.discharge_efficiency[kept, None], given),
            (-stores.charge_efficiency[kept, None], taken),
            (-1, lacking),
        )
        return lacking

    def _grid(self, steered: Bools, cuts: HourCuts, spared: Floats, lacking: Ints) -> None:
        """An hour costs the steered units' moves and a rest, which the cuts hold up. These rows come last."""
        model, leeway, own = self._model, self.leeway, self.own
        rest, price = model.columns(0 * spared, np.inf, 1.0), leeway.cost_per_mwh[:, own] / COST_UNIT
        gas = leeway.switch_prices(self._damage)[1][own] / COST_UNIT
        moves = zip(
            (price[RISE] - gas, price[FALL], price[TRIP_DOWN], price[RISE]),
            (self._rise, self._fall, self._drop, self._lift),
            strict=True,
        )
        dire = IMBALANCE_FACTOR * leeway.case.unserved_cost_per_mwh / COST_UNIT
        model.rows(-np.inf, spared / COST_UNIT, (-1, self._hours), (1, rest), *moves, (dire, lacking))
        per_mw, for_running, others = (each / COST_UNIT for each in cuts.earnings(leeway, steered))
        model.rows(
            cuts.constant / COST_UNIT,
            np.inf,
            (1, rest[cuts.hour]),
            (per_mw[own], self._mw[:, cuts.hour]),
            (for_running[own], self._runs[:, cuts.hour]),
            (others * (abs(others) > 1e-9), self._inputs[..., cuts.hour]),
        )
