"""A gas case in SI units, with absolute pressures.

Arrays have one entry per element unless their comment says "by hour". No limit is `inf`.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints, Names

GRAVITY_M_S2 = 9.80665
CLOSED, BYPASSED, RUNNING = range(3)
"""The modes of a station. An open valve or a short pipe counts as bypassed."""


@dataclass(frozen=True)
class Nodes:
    names: Names
    p_min_pa: Floats
    p_max_pa: Floats  # finite
    initial_pressure_pa: Floats  # NaN leaves it to the schedule; may lie outside the limits
    elevation_m: Floats
    load_kg_s: Floats  # firm load, by hour


@dataclass(frozen=True)
class Pipes:
    """On level ground `f|f| = conductance² (p_from² − p_to²)`. A resistor has no length and no linepack."""

    names: Names
    from_node: Ints
    to_node: Ints
    conductance_kg_s_per_pa: Floats
    linepack_kg_per_pa: Floats  # gas held per Pa of mean pressure
    length_m: Floats
    one_way: Bools
    may_fail: Bools  # by hour: whether it can fail as that hour begins
    outage_probability: Floats  # NaN if it has none of its own


@dataclass(frozen=True)
class PipePressures:
    """Initial pressures inside pipes. A pipe that has none starts with a steady flow between its ends."""

    pipe: Ints
    share: Floats  # of its length, from its from node
    initial_pressure_pa: Floats


@dataclass(frozen=True)
class Stations:
    """Elements without volume, each in one mode through an hour.

    Closed, it passes no gas and leaves its two pressures free. Bypassed, it makes them equal. Running, it
    passes gas forward and holds outlet over inlet pressure within a range: at or above 1 for a compressor,
    at or below 1 for a regulator. Inlet, outlet and power limits, fuel and costs apply only while it runs.
    """

    names: Names
    kind: Names  # "compressor", "regulator", "short_pipe" or "valve"
    from_node: Ints
    to_node: Ints
    mode: Names  # what the user allows: "auto", "open", "running", "bypassed" or "closed"
    available: Bools  # by hour; it is closed in the others
    bypass: Names  # which way gas may pass at equal pressures: "none", "backward" or "both"
    ratio_min: Floats
    ratio_max: Floats
    flow_min_kg_s: Floats
    flow_max_kg_s: Floats
    inlet_min_pa: Floats
    inlet_max_pa: Floats
    outlet_min_pa: Floats
    outlet_max_pa: Floats
    power_max_w: Floats  # at the shaft
    efficiency: Floats  # isentropic
    drive_efficiency: Floats  # shaft power over the heat of the gas that is burnt for it; 0 burns none
    fuel_fraction: Floats  # of the flow
    fuel_node: Ints
    cost_per_kg: Floats
    power_cost_per_mwh: Floats
    may_fail: Bools  # by hour
    outage_probability: Floats  # NaN if it has none of its own

    @property
    def bypass_max_kg_s(self) -> Floats:
        return np.minimum(self.flow_max_kg_s, np.where(_among(self.bypass, "both"), np.inf, 0.0))

    @property
    def allowed(self) -> Bools:
        """Mode by station by hour."""
        plain = _among(self.kind, "short_pipe", "valve")
        bypassed = ~_among(self.bypass, "none") & (self.flow_min_kg_s <= self.bypass_max_kg_s)
        running = ~(plain & _among(self.bypass, "both")) & (self.flow_max_kg_s >= 0)
        chosen = np.array(
            [
                _among(self.mode, "auto", "closed"),
                _among(self.mode, "auto", "open", "bypassed") & bypassed,
                _among(self.mode, "auto", "open", "running") & running,
            ]
        )
        return np.where(self.available, chosen[:, :, None], (np.arange(3) == CLOSED)[:, None, None])

    def mode_name(self, station: int, mode: int) -> str:
        if (
            mode != CLOSED
            and self.kind[station] in ("short_pipe", "valve")
            and self.bypass[station] == "both"
        ):
            return "open"
        return ("closed", "bypassed", "running")[mode]


def _among(words: Names, *chosen: str) -> Bools:
    return np.array([word in chosen for word in words], dtype=bool)


@dataclass(frozen=True)
class Wells:
    """An hour at `f` kg/s costs `3600 * price_per_kg * f + cost_per_kg_s2_h * f²`."""

    names: Names
    node: Ints
    min_kg_s: Floats  # by hour
    max_kg_s: Floats  # by hour
    price_per_kg: Floats  # by hour
    cost_per_kg_s2_h: Floats
    may_fail: Bools  # by hour
    outage_probability: Floats  # NaN if it has none of its own

    @property
    def cost_per_kg(self) -> Floats:
        """In each well's dearest hour."""
        return self.price_per_kg.max(axis=1)


@dataclass(frozen=True)
class Bids:
    """Withdrawals beyond firm load, served when it pays. What is not served costs its bid."""

    names: Names
    node: Ints
    max_kg_s: Floats  # by hour
    bid_per_kg: Floats  # by hour


@dataclass(frozen=True)
class Storages:
    """Each fills, draws or rests. A minimum rate holds only while it fills or draws."""

    names: Names
    node: Ints
    min_kg: Floats
    max_kg: Floats
    initial_kg: Floats
    fill_min_kg_s: Floats
    fill_max_kg_s: Floats
    draw_min_kg_s: Floats
    draw_max_kg_s: Floats
    cost_per_kg: Floats  # in or out
    may_fail: Bools  # by hour
    outage_probability: Floats  # NaN if it has none of its own


@dataclass(frozen=True)
class GasCase:
    nodes: Nodes
    pipes: Pipes
    stations: Stations
    wells: Wells
    storages: Storages
    bids: Bids
    gfu_node: Ints  # in the agreement's order
    gfu_meter: Names  # GFUs behind one meter share its limit
    gfu_max_kg_s: Floats
    sound_speed_m_s: float
    heat_capacity_ratio: float
    heating_value_j_per_kg: float
    pressure_tolerance_pa: float  # for pressures between the time steps
    unserved_cost_per_kg: float
    segment_m: float  # longer pipes are split into equal segments no longer than this
    steps_per_hour: int
    pipe_pressures: PipePressures
    refills: bool = True  # whether the horizon must end with the linepack and stocks that it began with
    notices: tuple[str, ...] = ()  # what its reader assumed or left out

    @property
    def hours(self) -> int:
        return self.nodes.load_kg_s.shape[1]

    @property
    def gravity_head(self) -> Floats:
        """Of each node. In gas at rest, `exp(gravity_head) p²` is the same everywhere."""
        return 2 * GRAVITY_M_S2 * self.nodes.elevation_m / self.sound_speed_m_s**2

    @property
    def incline(self) -> Floats:
        """Of each pipe. Gas at rest has `p_from² = exp(incline) p_to²`."""
        return self.gravity_head[self.pipes.to_node] - self.gravity_head[self.pipes.from_node]

    @property
    def meters(self) -> tuple[Names, Floats, Floats]:
        """Their names, a matrix that sums the GFUs behind each, and their limits in kg/s."""
        names = tuple(dict.fromkeys(self.gfu_meter))
        behind = np.array([_among(self.gfu_meter, name) for name in names]).reshape(
            len(names), len(self.gfu_node)
        )
        return (
            names,
            behind.astype(float),
            np.where(behind, self.gfu_max_kg_s, np.inf).min(axis=1, initial=np.inf),
        )

    def initial_inside_pa(self, pipe: Ints, share: Floats) -> Floats:
        """The initial pressure at these shares of these pipes' lengths. NaN leaves it to the schedule."""
        known, ends = self.pipe_pressures, np.array([self.pipes.from_node, self.pipes.to_node])
        first, last = self.nodes.initial_pressure_pa[ends[:, pipe]] ** 2
        inside_pa = np.sqrt(first + share * (last - first))
        for each in np.unique(known.pipe):
            order = np.flatnonzero(known.pipe == each)[np.argsort(known.share[known.pipe == each])]
            from_pa, to_pa = self.nodes.initial_pressure_pa[ends[:, each]]
            profile = np.r_[0, known.share[order], 1], np.r_[from_pa, known.initial_pressure_pa[order], to_pa]
            inside_pa[pipe == each] = np.interp(share[pipe == each], *profile)
        return inside_pa

    def in_hour(self, hour: int) -> "GasCase":
        """The case cut down to one hour."""
        return self.in_hours([hour])

    def in_hours(self, hours: list[int]) -> "GasCase":
        tables = {
            name: getattr(self, name) for name in ("nodes", "pipes", "stations", "wells", "storages", "bids")
        }
        for name, table in tables.items():
            hourly = {key: x for key, x in vars(table).items() if isinstance(x, np.ndarray) and x.ndim == 2}
            tables[name] = replace(table, **{key: x[:, hours] for key, x in hourly.items()})
        return replace(self, **tables)
