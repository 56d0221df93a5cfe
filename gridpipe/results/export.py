"""One hour of a run as a solved MATPOWER case, so that it can be checked in another tool."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Ints
from gridpipe.cases.power.case import Lines
from gridpipe.errors import InputError
from gridpipe.results.files import DIGITS, begins_with, write_text
from gridpipe.results.snapshot import Snapshot, read_snapshot
from gridpipe.version import __version__

MARK = "Exported by gridpipe"
SOLVED_PU = 1e-4
"""The mismatch up to which a case counts as solved: ten times what the checker allows a plan's P or Q."""
BASE_KV = 100.0
"""A case is in per unit and keeps no voltage levels, but other tools divide by one."""
PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4


@dataclass(frozen=True)
class Export:
    path: Path
    hour: int
    outage: tuple[str, ...]
    mismatch_mva: float  # the largest at any bus, under the exact AC equations
    notes: tuple[str, ...]


def export(folder: Path, hour: int, out: Path, outage: str | None = None) -> Export:
    if out.suffix != ".m":
        raise InputError(f"--out is {out}, but a MATPOWER case ends in .m. Name such a file.")
    if os.path.lexists(out) and not begins_with(out, rf"function .*\s+% {MARK}"):
        raise InputError(f"{out} exists and is no export, so it is not replaced. Choose another --out.")
    state = read_snapshot(folder, hour, outage)
    mismatch, notes = state.mismatch_mva, []
    if mismatch.max() > SOLVED_PU * state.case.base_mva:
        notes.append(
            f"These are not the voltages of an exact AC power flow: bus "
            f"{state.case.buses.names[mismatch.argmax()]} is out of balance by {mismatch.max():.3g} MVA, as "
            "can happen on the cone relaxation. A power flow on these set-points will find others."
        )
    write_text(out, _text(_with_charging_as_shunts(state), out.stem, notes))
    return Export(out, hour, state.outage, float(mismatch.max()), tuple(notes))


def _with_charging_as_shunts(state: Snapshot) -> Snapshot:
    """The same admittances. pandapower would take a transformer's charging for an inductance."""
    case, lines = state.case, state.case.lines
    moved = lines.b_pu * (lines.b_pu > 0) * _is_transformer(lines) * state.in_service
    shunt_mvar = case.buses.shunt_mvar.astype(float)
    np.add.at(shunt_mvar, lines.from_bus, case.base_mva * moved / 2 / lines.tap**2)
    np.add.at(shunt_mvar, lines.to_bus, case.base_mva * moved / 2)
    buses = replace(case.buses, shunt_mvar=shunt_mvar)
    lines = replace(lines, b_pu=lines.b_pu - moved)
    return replace(state, case=replace(case, buses=buses, lines=lines))


def _is_transformer(lines: Lines) -> Bools:
    return (lines.tap != 1) | (lines.shift_rad != 0)


def _text(state: Snapshot, stem: str, notes: Sequence[str]) -> str:
    case, numbers = state.case, _bus_numbers(state.case.buses.names)
    order = _unit_order(state)
    after = f", after the outage of {' + '.join(state.outage)}" if state.outage else ""
    comments = [
        f"{MARK} {__version__}: hour {state.hour}{after}.",
        f"Loads are those served. Every bus is given {BASE_KV:g} kV, and there are no costs.",
        "A transformer's charging, if it has any, is in the Bs of its buses.",
        *notes,
    ]
    function = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", stem, flags=re.ASCII))
    return "\n".join(
        [
            f"function mpc = {function}",
            *(f"% {_on_one_line(comment)}" for comment in comments),
            "mpc.version = '2';",
            f"mpc.baseMVA = {case.base_mva:.{DIGITS}g};",
            _matrix("bus", _buses(state, numbers)),
            _matrix("gen", _generators(state, numbers), order),
            _matrix("branch", _branches(state, numbers)),
            _names("bus_name", case.buses.names),
            _names("gen_name", (case.units.names[unit] for unit in order)),
            _names("branch_name", case.lines.names),
            "",
        ]
    )


def _bus_numbers(names: Sequence[str]) -> Ints:
    """Buses that came with numbers keep them."""
    if all(re.fullmatch(r"[1-9][0-9]{0,6}", name) for name in names):
        return np.array(list(map(int, names)))
    return np.arange(1, len(names) + 1)


def _unit_order(state: Snapshot) -> Ints:
    """The case's own, except that a reference bus's first unit, which is taken as the slack, must run."""
    order = np.arange(len(state.running))
    for bus in state.references:
        here = state.case.units.bus == bus
        pair = [here.argmax(), (here & state.running).argmax()]
        order[pair] = pair[::-1]
    return order


def _buses(state: Snapshot, numbers: Ints) -> dict[str, Any]:
    buses, live = state.case.buses, state.voltage_pu != 0
    kind = np.where(live, PQ, ISOLATED)
    kind[state.case.units.bus[state.running]] = PV
    kind[list(state.references)] = REFERENCE
    return {
        "bus_i": numbers,
        "type": kind,
        "Pd": state.load_mva.real,
        "Qd": state.load_mva.imag,
        "Gs": buses.shunt_mw,
        "Bs": buses.shunt_mvar,
        "area": 1,
        "Vm": abs(state.voltage_pu),
        "Va": np.angle(state.voltage_pu, deg=True),
        "baseKV": BASE_KV,
        "zone": 1,
        "Vmax": buses.v_max_pu,
        "Vmin": buses.v_min_pu,
    }


def _generators(state: Snapshot, numbers: Ints) -> dict[str, Any]:
    units, output = state.case.units, state.output_mva
    follows, v_pu = np.isfinite(units.mvar_per_mw), abs(state.voltage_pu[units.bus])
    return {
        "bus": numbers[units.bus],
        "Pg": output.real,
        "Qg": output.imag,
        "Qmax": np.where(follows, output.imag, units.q_max_mvar),
        "Qmin": np.where(follows, output.imag, units.q_min_mvar),
        "Vg": np.where(v_pu > 0, v_pu, 1.0),
        "mBase": state.case.base_mva,
        "status": state.running,
        "Pmax": units.available_mw[:, state.hour - 1],
        "Pmin": units.minimum_mw[:, state.hour - 1],
    } | dict.fromkeys(
        (
            "Pc1",
            "Pc2",
            "Qc1min",
            "Qc1max",
            "Qc2min",
            "Qc2max",
            "ramp_agc",
            "ramp_10",
            "ramp_30",
            "ramp_q",
            "apf",
        ),
        0,
    )


def _branches(state: Snapshot, numbers: Ints) -> dict[str, Any]:
    lines, (s_from, s_to), at = state.case.lines, state.flows_mva, state.hour - 1
    normal, emergency = (
        np.where(np.isfinite(rating), np.nan_to_num(rating, posinf=0.0) * share[:, at], 0.0)  # 0: no limit
        for rating, share in (
            (lines.rating_mva, lines.rating_share),
            (lines.emergency_rating_mva, lines.emergency_rating_share),
        )
    )
    return {
        "fbus": numbers[lines.from_bus],
        "tbus": numbers[lines.to_bus],
        "r": lines.r_pu,
        "x": lines.x_pu,
        "b": lines.b_pu,
        "rateA": normal,
        "rateB": emergency,
        "rateC": emergency,
        "ratio": np.where(_is_transformer(lines), lines.tap, 0.0),
        "angle": np.degrees(lines.shift_rad),
        "status": state.in_service,
        "angmin": np.degrees(lines.angle_min_rad).clip(-360, 360),
        "angmax": np.degrees(lines.angle_max_rad).clip(-360, 360),
        "Pf": s_from.real,
        "Qf": s_from.imag,
        "Pt": s_to.real,
        "Qt": s_to.imag,
    }


def _matrix(name: str, columns: dict[str, Any], order: Ints | slice = slice(None)) -> str:
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))[order] + 0.0  # which turns −0 into 0
    lines = ("".join(f"\t{value:.{DIGITS}g}" for value in row).replace("inf", "Inf") + ";" for row in rows)
    return "\n".join(["", "%\t" + "\t".join(columns), f"mpc.{name} = [", *lines, "];"])


def _names(field: str, names: Iterable[str]) -> str:
    quoted = (_on_one_line(name).replace("'", "''") for name in names)
    return "\n".join(["", f"mpc.{field} = {{", *(f"\t'{name}';" for name in quoted), "};"])


def _on_one_line(text: str) -> str:
    """MATLAB runs the file, so no name may break out of its comment or its quotes."""
    return " ".join(text.split())
