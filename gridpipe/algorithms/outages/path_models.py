"""The secured outages' paths, as parts of the plan's models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import scipy.sparse as sp

from gridpipe.algorithms.outages.paths import PathModel
from gridpipe.algorithms.tuning import PATHS
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.path_program import PathProgram
from gridpipe.models.outages.recourse import Leeway
from gridpipe.solvers.rows import Rows


@dataclass(frozen=True)
class _Kept:
    model: PathModel
    family: int  # names its rows for as long as the same units are steered
    last_mw: Mapping[bytes, Floats]  # of its last path in each commitment; NaN where a unit does not run
    mattered: int  # when it last did, or 0
    stake: float = 0.0  # the largest share of the day's cost that it has added


@dataclass(frozen=True)
class PathState:
    kept: Mapping[int, _Kept] = field(default_factory=dict)  # by the outage's place
    clock: int = 0


class PathModels:
    def __init__(self, leeway: Leeway) -> None:
        self.leeway, self.state = leeway, PathState()
        self._programs: dict[int, tuple[PathModel, PathProgram]] = {}

    def model(self, place: int) -> PathModel | None:
        return self.state.kept[place].model if place in self.state.kept else None

    def keep(
        self, place: int, model: PathModel, on: Bools, mw: Floats, stake: float, *, matters: bool
    ) -> None:
        """With the outputs of the path that was just found."""
        clock = self.state.clock + 1
        old = self.state.kept.get(place, _Kept(model, clock, {}, 0))
        family = old.family if (old.model.steered == model.steered).all() else clock
        last_mw, mattered = {**old.last_mw, on.tobytes(): mw}, clock if matters else old.mattered
        new = _Kept(model, family, last_mw, mattered, max(stake, old.stake))
        self.state = PathState({**self.state.kept, place: new}, clock)

    def forget(self, place: int, hours: Bools) -> None:
        """An outage's cuts in these hours, and its paths."""
        if old := self.state.kept.get(place):
            model = replace(old.model, cuts=old.model.cuts.where(~hours[old.model.cuts.hour]))
            self.state = replace(
                self.state, kept={**self.state.kept, place: replace(old, model=model, last_mw={})}
            )

    @property
    def is_full(self) -> bool:
        return sum(each.model.cells for each in self.state.kept.values()) >= PATHS.most_cells

    def retire(self, since: int) -> None:
        """Those that mattered longest ago make way, but none that has since then."""
        kept, cells = {}, 0
        for place, each in sorted(self.state.kept.items(), key=lambda item: -item[1].mattered):
            most = PATHS.most_cells_that_mattered if each.mattered else PATHS.most_cells
            if cells < most or each.mattered > since:
                kept[place], cells = each, cells + each.model.cells
        self.state = replace(self.state, kept=dict(sorted(kept.items())))

    @property
    def decisive(self) -> list[int]:
        """The places of those that a commitment is chosen by: a few, and all that could change the choice."""
        places, cells = [], 0
        for place, each in sorted(self.state.kept.items(), key=lambda item: -item[1].stake):
            if cells < PATHS.most_cells or each.stake > PATHS.decisive:
                places.append(place)
                cells += each.model.cells
        return sorted(places)

    def rows(
        self, outages: Sequence[Contingency], unavoidable: Floats, on: Bools | None, places: Iterable[int]
    ) -> list[Rows]:
        """For `CutCosts`. In a commitment that has been solved, the same units trip as then."""
        hours, parts = self.leeway.case.hours, []
        for place in places:
            model = (kept := self.state.kept[place]).model
            if self._programs.get(place, [None])[0] is not model:
                program = PathProgram(
                    self.leeway, outages[place], model.steered, model.cuts, unavoidable[place]
                )
                self._programs[place] = model, program
            last_mw = None if on is None else kept.last_mw.get(on.tobytes())
            rows = self._programs[place][1].rows(model.directed, on, last_mw)
            cells = rows.shared[:, :hours] @ sp.eye_array(
                hours, (1 + len(outages)) * hours, k=(1 + place) * hours
            )
            parts.append(
                replace(rows, shared=sp.hstack([cells, rows.shared[:, hours:]], "csr")).keyed(kept.family)
            )
        return parts
