"""The state in which the grid ends its day, for `--after`."""

from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.equipment import is_generator
from gridpipe.cases.power.rules import either_fuel
from gridpipe.cases.tables.after import FINAL_STATE
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.storage import level_mwh
from gridpipe.results.files import FORMAT_VERSION, write_json


def write_final_state(
    folder: Path, case: PowerCase, dispatch: Dispatch, masked: dict[str, Any] | None = None
) -> None:
    """`masked` is the `final_state` of the plan at the masked prices."""
    state = final_state(case, dispatch) | ({"masked": masked} if masked else {})
    write_json(folder / FINAL_STATE, {"format_version": FORMAT_VERSION, "party": "power"} | state)


def final_state(case: PowerCase, dispatch: Dispatch) -> dict[str, Any]:
    units, dual = case.units, case.units.dual_fuel
    on, p_mw = either_fuel(units, dispatch.running), either_fuel(units, dispatch.p_mw)
    held_h = np.logical_and.accumulate(on[:, ::-1] == on[:, -1:], axis=1).sum(axis=1)
    unswitched = (held_h == case.hours) & (on[:, -1] == (units.initial_on_h > 0))
    on_h = np.where(on[:, -1], 1, -1) * np.minimum(held_h + unswitched * abs(units.initial_on_h), 10**6)
    levels = dict(zip(units.stores.unit.tolist(), level_mwh(units, dispatch.p_mw)[:, -1], strict=True))
    tanks = {units.names[a]: {"tank_mwh": levels.pop(b)} for a, b in zip(dual.unit, dual.second, strict=True)}
    return {
        "units": {
            units.names[unit]: {"initial_on_h": on_h[unit], "initial_mw": p_mw[unit, -1]}
            for unit in np.flatnonzero(is_generator(units))
        },
        "storage_units": {units.names[unit]: {"initial_mwh": level} for unit, level in levels.items()},
        "dual_fuel": tanks,
    }
