"""The state after an outage, found again by a power flow from the set-points that were stored."""

from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from gridpipe.cases.arrays import Bools, Complexes, Floats
from gridpipe.cases.power.outages import Contingency
from gridpipe.errors import GridpipeError
from gridpipe.results.checker.claims import Claims
from gridpipe.results.checker.power_flow import SetPoints, power_flow
from gridpipe.results.checker.redispatch import Redispatch, islands
from gridpipe.results.files import MISREADINGS, DamagedFile
from gridpipe.results.hourly import Hourly

NANO = 1e9


@dataclass(frozen=True)
class OutageState:
    """By hour."""

    lit: Bools
    closed: Bools
    p_mw: Floats
    shed_mw: Floats  # at the lit buses
    voltage: Complexes
    lacking_mva: Complexes  # at each bus, with no reactive output from its units


class StoredOutages:
    """The set-points are the units' moves and stops, the shed load, and the voltage at the units' buses."""

    def __init__(self, power: Path, evidence: Path, claims: Claims) -> None:
        case, gas = claims.case, claims.gas_outages
        self.claims, self.case, self.plan = claims, case, claims.plan
        self.path = evidence / "set_points.npz"
        buses = Hourly(power / "buses.csv", "bus", case.buses.names, case.hours)
        self._planned = buses["v_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))
        self._has_unit = np.isin(np.arange(len(case.buses.names)), case.units.bus)
        try:
            with np.load(self.path) as stored:
                self._stored = dict(stored)
            sets = self._stored["names"].tolist()
            self.outages = [Contingency.named(case, list(filter(None, names)), gas) for names in sets]
        except FileNotFoundError:
            raise DamagedFile(self.path, "the file is missing") from None
        except (OSError, EOFError, BadZipFile, ZlibError, GridpipeError, *MISREADINGS):
            raise DamagedFile(self.path, "the file does not hold set-points of this grid") from None

    def redispatch(self, number: int) -> Redispatch:
        if not self.claims.whole_day:
            return Redispatch(self.claims, self.outages[number], None)
        on = self.plan.running
        try:
            outage, unit, hour = self._stored["stopped_at"]
            on[unit[outage == number], hour[outage == number]] = False
        except MISREADINGS:
            raise DamagedFile(self.path, "stopped_at is missing, or is not of this grid") from None
        return Redispatch(self.claims, self.outages[number], on)

    def state(self, number: int) -> OutageState:
        case, (v_pu, moved_mw, shed_mw) = self.case, self._set_points(number)
        in_service = ~np.isin(np.arange(len(case.lines.names)), self.outages[number].lines)
        island, with_unit = islands(case, in_service), np.flatnonzero(self._has_unit)
        slack = np.zeros(len(island), dtype=int)
        slack[island[with_unit[::-1]]] = with_unit[::-1]
        lit = np.isin(island, island[with_unit])[:, None] & (v_pu[slack[island]] > 0)
        p_mw = self.plan.p_mw + moved_mw
        noise_mw = 1e-6 * (1 + abs(moved_mw))  # a move has seven digits
        p_mw[~lit[case.units.bus] | (abs(p_mw) <= noise_mw)] = 0.0
        load_mw = case.buses.load_mw
        served = lit * (1 - shed_mw / np.where(load_mw > 0, load_mw, np.inf))
        injected = -(load_mw + 1j * case.buses.load_mvar) * served
        np.add.at(injected, case.units.bus, p_mw)
        holds, is_slack = (
            np.broadcast_to(which[:, None], lit.shape)
            for which in (self._has_unit, slack[island] == np.arange(len(island)))
        )
        guess = np.where(holds & lit, v_pu * self._planned / abs(self._planned), self._planned)
        closed = in_service[:, None] & lit[case.lines.from_bus]
        voltage, needed = power_flow(
            case, closed, SetPoints(lit, holds, is_slack, (injected / case.base_mva).astype(complex), guess)
        )
        return OutageState(lit, closed, p_mw, shed_mw, voltage, case.base_mva * needed - injected)

    def _set_points(self, number: int) -> tuple[Floats, Floats, Floats]:
        v_pu, shed_mw = np.zeros((2, *self._planned.shape))
        moved_mw = np.zeros(self.plan.p_mw.shape)
        try:
            v_pu[self._has_unit] = self._stored["v_nano_pu"][number] / NANO
            for name, array in (("moved_mw", moved_mw), ("shed_mw", shed_mw)):
                outage, element, hour = self._stored[f"{name}_at"]
                its = outage == number
                array[element[its], hour[its]] = self._stored[name][its]
        except MISREADINGS:
            raise DamagedFile(self.path, "the file does not hold set-points of this grid") from None
        return v_pu, moved_mw, shed_mw
