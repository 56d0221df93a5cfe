"""Each gas outage that was sent, and each element's worst failure: that the damaged network can deliver what
is stated, from the plan's own state."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.after import starting_from
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.failures import GasFailure, failures, from_hour, without
from gridpipe.cases.gfus import CUT_MW, gas_outage_name
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.firm_gas import Losses, check_firm_gas
from gridpipe.results.checker.gas_states import States, check_flows, checked_draw_kg_s
from gridpipe.results.checker.gas_stations import StationStates, check_stations
from gridpipe.results.files import MISREADINGS, DamagedFile, read_json, read_table
from gridpipe.results.gfus import read_gas_outage_table


class _StoredStates(States):
    """The same arrays, from gas_outage_flows.npz."""

    def __init__(self, flows: dict[str, Floats], case: GasCase, agreement: Agreement) -> None:
        self.flows = flows
        super().__init__(Path(), case, agreement.model_copy(update={"k": 0}), 2)

    def _table(self, *_: Any, **__: Any) -> Any:
        return self.flows


def counts_firm_gas(folder: Path, summary: Mapping[str, Any]) -> bool:
    """Releases 0.1 and 0.2 did not, and examined no failure unless there were GFUs."""
    path = folder / "failures.csv"
    return "failure_tables_version" in summary or (path.exists() and "lost_kg" in read_table(path))


def check_gas_outages(
    folder: Path, plan: States, shed_kg_s: Floats, agreement: Agreement, checks: Checks
) -> None:
    """`shed_kg_s` is the plan's. Only a solver can show that the other failures are no worse."""
    case, summary = plan.case, read_json(folder / "summary.json")
    table = read_table(folder / "failures.csv")
    sent_mw, every = read_gas_outage_table(folder, agreement, "gas_mw"), failures(case)
    stated = list(
        zip(*(table.get(column, ()) for column in ("kind", "element", "from_hour", "outage")), strict=False)
    )
    if [row[:3] for row in stated] != [(each.kind, each.name(case), str(each.hour + 1)) for each in every]:
        raise DamagedFile(folder / "failures.csv", "it does not list each failure of the case")
    losses, worst = None, []
    if counts_firm_gas(folder, summary):
        losses = Losses.read(folder / "failures.csv", every)
        check_firm_gas(losses, plan, shed_kg_s, agreement, summary, checks)
        worst = [
            row for row in losses.worst_rows() if not (stated[row][3] or np.isnan(losses.unserved_kg[row]))
        ]
    rows, path = {row[3]: number for number, row in enumerate(stated)}, folder / "gas_outage_flows.npz"
    try:
        proofs = [
            (rows[gas_outage_name(n)], gas_outage_name(n), f"{n}_", mw)
            for n, mw in enumerate(sent_mw, start=1)
        ]
        nothing = np.zeros((len(agreement.gfus), case.hours))
        proofs += [(row, f"losing {every[row].title(case)}", f"row{row + 1}_", nothing) for row in worst]
        with np.load(path) as stored:
            for row, name, prefix, mw in proofs:
                failure, own = every[row], Checks()
                has_flows = losses is not None and not np.isnan(losses.unserved_kg[row])
                if has_flows or mw[:, failure.hour :].any() or f"{prefix}mode" in stored:
                    flows = {
                        key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)
                    }
                    states = _StoredStates(flows, _case_after(plan, failure, agreement), agreement)
                    _check_delivery(states, agreement, mw[:, failure.hour :], own)
                    if losses is not None:
                        _check_unserved(states, losses.unserved_kg[row], own)
                checks.count += own.count
                checks.violations += [
                    replace(
                        each,
                        element=f"after {name}, {each.element}",
                        hour=each.hour and each.hour + failure.hour,
                    )
                    for each in own.violations
                ]
    except (OSError, EOFError, BadZipFile, ZlibError, *MISREADINGS):
        raise DamagedFile(
            path, "the file is missing, or does not hold the flows of each gas outage"
        ) from None


def _check_unserved(states: _StoredStates, stated_kg: float, checks: Checks) -> None:
    kg, tolerance = 3600 * states.flows["unserved_kg_s"].sum(), 3600 * states.kg_s * states.case.hours
    checks.of("", ["unserved_kg"]).equal("differs from the stored flows", [stated_kg], [kg], tolerance, "kg")


def _case_after(plan: States, failure: GasFailure, agreement: Agreement) -> GasCase:
    case, steps = plan.case, failure.hour * plan.per_hour
    drawn_kg = 3600 * plan.tables["storage"]["draw_kg_s"][:, :steps].sum(axis=1) / plan.per_hour
    joints = np.repeat(np.arange(len(plan.pieces)), plan.pieces - 1)
    started = starting_from(case, plan.history[:, steps], joints, case.storages.initial_kg - drawn_kg)
    return without(from_hour(started, failure.hour, agreement.contract_price_per_kg), failure)


def _check_delivery(states: _StoredStates, agreement: Agreement, mw: Floats, checks: Checks) -> None:
    case, flows, kg_s = states.case, states.flows, states.kg_s
    fuel = flows["fuel_kg_s"]
    unserved = flows["unserved_kg_s"]
    hourly = states.by_hour(flows["draw_kg_s"])[:, :, 0]
    needed = agreement.fuel.kg_s((mw - CUT_MW).clip(0), mw > 0)
    checks.of("GFU", agreement.gfu_names).at_least(
        "gets less fuel than it would burn", fuel, needed, kg_s, "kg/s"
    )
    meters, behind, most_kg_s = case.meters
    checks.of("meter", meters).at_most("flow too high", behind @ fuel, most_kg_s[:, None], kg_s, "kg/s")
    half = case.nodes.load_kg_s.clip(0) / 2
    checks.of("node", case.nodes.names).at_most(
        "sheds what it does not have", abs(unserved - half), half, kg_s, "kg/s"
    )
    rules, storages = checks.of("storage", case.storages.names), case.storages
    level = storages.initial_kg[:, None] - 3600 * np.cumsum(hourly, axis=1)
    rules.at_least("level below its minimum", level, storages.min_kg[:, None], 3600 * kg_s, "kg")
    rules.at_most("level above its maximum", level, storages.max_kg[:, None], 3600 * kg_s, "kg")
    rules.at_most("draws above its maximum rate", hourly, storages.draw_max_kg_s[:, None], kg_s, "kg/s")
    rules.at_most("fills above its maximum rate", -hourly, storages.fill_max_kg_s[:, None], kg_s, "kg/s")

    stations = StationStates.of(flows["mode"][:, states.hour].astype(int), states)
    demand = (case.nodes.load_kg_s - unserved)[:, states.hour]
    np.add.at(demand, case.gfu_node, fuel[:, states.hour])
    np.add.at(demand, case.stations.fuel_node, stations.fuel_kg_s)
    np.subtract.at(demand, storages.node, checked_draw_kg_s(states, hourly, checks))
    check_flows(states, demand, checks)
    check_stations(states, stations, checks)
    _check_pressures(states, checks)


def _check_pressures(states: States, checks: Checks) -> None:
    """A network that was outside its limits may stay as far out."""
    nodes, rules = states.case.nodes, states.rules(checks, "node", states.case.nodes.names)
    given = np.append(nodes.initial_pressure_pa, states.case.pipe_pressures.initial_pressure_pa)
    low, high, at_nodes = nodes.p_min_pa, nodes.p_max_pa, nodes.initial_pressure_pa
    if states.dynamic:
        start = checks.of("", states.point_names)
        start.equal("does not start from the plan's pressure", states.history[:, 0], given, states.pa, "Pa")
        low = np.minimum(low, given.min() if (at_nodes < low).any() else np.inf)
        high = np.maximum(high, given.max() if (at_nodes > high).any() else 0.0)
    states.within(
        rules, "pressure", states.pressure[: len(low)], (low[:, None], high[:, None]), states.pa, "Pa"
    )
