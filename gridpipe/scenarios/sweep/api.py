"""`gridpipe.sweep`"""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.scenarios.scenario import Scenario
from gridpipe.scenarios.sweep.course import OnProgress, conduct
from gridpipe.scenarios.sweep.design_file import design_of, read_design
from gridpipe.scenarios.sweep.table import Row, frame
from gridpipe.wording import notify, public

if TYPE_CHECKING:
    from pandas import DataFrame


@public
def sweep(
    source: str | Path | Scenario,
    out: str | Path,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    runs: Iterable[Mapping[str, Any]] | None = None,
    random: Mapping[str, Any] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    audit: bool | None = None,
    timeout_s: float | None = None,
    rule: type[CoordinationRule] | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
) -> "DataFrame":
    """Make many runs under the folder `out`, and return a row for each with its settings and its summary.

    `source` is a sweep file. With `grid`, `runs` or `random` it is a scenario instead:

        sweep("tiny", "out", grid={"k": [0, 1], "gas.load_scale": [1.0, 1.1]})

    The keywords from `grid` to `timeout_s` are the keys of a sweep file, and win over those of `source`.
    A run that fails is a row with its `status` and `reason`, and there is a warning. A second call keeps
    the runs that have finished, unless their inputs changed.

    `rule` is a coordination rule of your own, for the runs whose `coordination` is "custom" or not set by the
    sweep. `cores` limits how much of this machine is used. `scheduler` is the address of a Dask cluster.
    """
    varying = {"grid": grid, "runs": runs, "random": random}
    others = {"samples": samples, "seed": seed, "settings": settings, "audit": audit, "timeout_s": timeout_s}
    given = {key: value for key, value in (varying | others).items() if value is not None}
    if isinstance(source, Scenario) or given.keys() & varying.keys():
        design = design_of(source, given)
    else:
        design = read_design(Path(source), given)
    rows = conduct(design, Path(out), rule=rule, cores=cores, scheduler=scheduler, on_progress=on_progress)
    _warn_of_failures(rows)
    return frame(rows)


def _warn_of_failures(rows: list[Row]) -> None:
    """Their figures are missing or not to be relied on, which a mean or a plot would hide."""
    if failed := [row for row in rows if row["status"] != "converged"]:
        counts = Counter(row["status"] for row in failed)
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        notify(
            f"{len(failed):,} of the sweep's {len(rows):,} rows did not converge ({tally}). See the columns "
            f"status and reason. The first: {failed[0]['reason']}"
        )
