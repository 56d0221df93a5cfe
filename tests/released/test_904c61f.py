"""Release 904c61f wrote the files in `904c61f/` and documented the examples there. They are never edited.

gridpipe init scenario --from tiny
gridpipe run scenario --out run -k 1
gridpipe run scenario --out interrupted     (stopped with Ctrl-C after its second round)
gridpipe sweep sweep.toml --out sweep
"""

import runpy
import shutil
from pathlib import Path

import pytest

import gridpipe
from tests.launcher.commands import RELEASED, command, files

FINISHED = ["run", "run/power", "run/gas", "run/adversary"]
FINISHED += [path.relative_to(RELEASED).as_posix() for path in sorted(RELEASED.glob("sweep/runs/*"))]
REPEATS = [pytest.param(name, marks=pytest.mark.slow) for name in ("readme", "own_rule")]
"""Examples whose calls the others make too."""


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "copy"))


def test_its_scenario_passes_check():
    result = command("check", "scenario/scenario.toml")
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("name", ["verify", "audit", "report"])
@pytest.mark.parametrize("folder", FINISHED)
def test_its_finished_runs_pass(name, folder):
    result = command(name, folder)
    assert result.exit_code == 0, result.output


def test_its_run_opens_with_the_figures_that_it_stated():
    run = gridpipe.Run("run")
    assert run.converged
    assert (round(run.summary["total_cost"]), round(run.summary["security_cost"])) == (17_254, 461)
    assert all(len(run.table(name).columns) for name in run.tables)
    audit = gridpipe.audit("run")
    assert audit.complete
    # The rule is replayed exactly, and the observer is no weaker than that release's.
    assert audit.figures["audit_gas_price_worst_error_pct"] < 1e-3
    assert audit.figures["audit_gas_price_error_pct"] <= 9.4667406


def test_its_run_still_fails_verify_once_it_is_altered():
    path = Path("run/power/outage_units.csv")
    header, first, *rest = path.read_text().splitlines()
    unit, hour, p_mw, q_mvar = first.split(",")
    path.write_text("\n".join([header, f"{unit},{hour},{float(p_mw) + 1},{q_mvar}", *rest]))
    assert not gridpipe.verify("run").passed


def test_its_sweep_has_a_report():
    assert "$16,249" in gridpipe.report("sweep").read_text()


def test_the_logs_of_its_interrupted_run_pass_the_audit():
    audit = gridpipe.audit("interrupted")
    assert audit.passed and not audit.complete


@pytest.mark.parametrize("name", ["api", "rule", "sweep", *REPEATS])
def test_its_examples_run_unchanged(name, capsys):
    before = set(Path().rglob("power"))
    runpy.run_path(f"examples/{name}.py", run_name="__main__")
    assert capsys.readouterr().out
    made = {path.parent for path in set(Path().rglob("power")) - before if (path / "summary.json").exists()}
    assert made and all(gridpipe.Run(folder).converged for folder in made)


def test_its_interrupted_run_is_said_to_be_so():
    for name in ("verify", "report"):
        assert "was interrupted" in command(name, "interrupted").output


def test_its_interrupted_run_starts_again_and_keeps_its_logs():
    logs = {role: Path(f"interrupted/{role}/exchanges.jsonl").read_bytes() for role in ("power", "gas")}
    result = command("run", "scenario", "--out", "interrupted", "--resume")
    assert result.exit_code == 0, result.output
    assert "another release" in result.stderr and "earlier-1/" in result.stderr
    assert gridpipe.verify("interrupted").passed and gridpipe.audit("interrupted").complete
    for role, log in logs.items():
        assert Path(f"interrupted/{role}/earlier-1/exchanges.jsonl").read_bytes() == log
        assert gridpipe.audit(f"interrupted/{role}/earlier-1").passed


def test_resuming_its_finished_run_changes_nothing():
    before = files(Path("run"))
    with pytest.warns(UserWarning, match="finished by another release"):
        assert gridpipe.run("scenario", "run", resume=True, in_process=True).converged
    with pytest.raises(gridpipe.InputError, match="other settings"):
        gridpipe.run(gridpipe.load("scenario").with_settings(k=0), "run", resume=True)
    assert files(Path("run")) == before


def test_its_sweep_can_be_started_again_and_a_users_files_in_it_stay():
    own = [folder / "power/mine.txt" for folder in Path("sweep/runs").iterdir()]
    for path in own:
        path.write_text("mine")
    table = gridpipe.sweep("sweep.toml", "sweep", cores=1)
    assert list(table.status) == ["converged"] * 2
    assert {Path("sweep", folder, "power/mine.txt") for folder in table.folder} == set(own)
    assert all(path.read_text() == "mine" and gridpipe.verify(path.parents[1]).passed for path in own)


def test_an_hour_of_its_run_can_be_exported():
    assert command("export", "run", "--hour", 2, "--outage", "north", "--out", "hour.m").exit_code == 0
