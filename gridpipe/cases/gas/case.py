"""A gas case in SI units, with absolute pressures.

Arrays have one entry per element unless their comment says "by hour". No limit is `inf`.
"""

from dataclasses import dataclass

from gridpipe.cases.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True)
class Nodes:
    names: Names
    p_min_pa: Floats
    p_max_pa: Floats  # finite
    initial_pressure_pa: Floats  # NaN leaves it to the schedule
    load_kg_s: Floats  # firm load, by hour


@dataclass(frozen=True)
class Pipes:
    """Mean flow obeys `f|f| = conductance² (p_from² − p_to²)`. A resistor has no length and no linepack."""

    names: Names
    from_node: Ints
    to_node: Ints
    conductance_kg_s_per_pa: Floats
    linepack_kg_per_pa: Floats  # gas held per Pa of mean pressure
    length_m: Floats
    one_way: Bools


@dataclass(frozen=True)
class Stations:
    """Elements without volume that hold outlet over inlet pressure within a range.

    A compressor's range lies at or above 1, a regulator's at or below 1, and that of a short pipe or an
    open valve is exactly 1. Where `flow_min_kg_s` is negative, gas may flow backward through a bypass, at
    equal pressures and without fuel or cost.
    """

    names: Names
    kind: Names  # "compressor", "regulator", "short_pipe" or "valve"
    from_node: Ints
    to_node: Ints
    ratio_min: Floats
    ratio_max: Floats
    flow_min_kg_s: Floats
    flow_max_kg_s: Floats
    fuel_fraction: Floats  # of the forward flow, burnt at fuel_node
    fuel_node: Ints
    cost_per_kg: Floats  # of forward flow


@dataclass(frozen=True)
class Wells:
    """An hour at `f` kg/s costs `3600 * cost_per_kg * f + cost_per_kg_s2_h * f²`."""

    names: Names
    node: Ints
    min_kg_s: Floats  # by hour
    max_kg_s: Floats  # by hour
    cost_per_kg: Floats
    cost_per_kg_s2_h: Floats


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


@dataclass(frozen=True)
class GasCase:
    nodes: Nodes
    pipes: Pipes
    stations: Stations
    wells: Wells
    storages: Storages
    gfu_node: Ints  # in the agreement's order
    unserved_cost_per_kg: float
    segment_m: float  # longer pipes are split into equal segments no longer than this
    steps_per_hour: int
    notices: tuple[str, ...] = ()  # what its reader assumed or left out

    @property
    def hours(self) -> int:
        return self.nodes.load_kg_s.shape[1]
