"""Whole sweeps of tiny on this machine."""

import json
import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.errors import InputError
from gridpipe.results.checker import verify
from gridpipe.scenarios.run import run
from gridpipe.scenarios.scenario import BUNDLED, load
from gridpipe.scenarios.sweep.api import sweep
from gridpipe.scenarios.sweep.design_file import design_of
from gridpipe.scenarios.sweep.inputs import Inputs
from gridpipe.scenarios.sweep.runner import Runner
from tests.sweeps.support import QUICK, edit, family, finished_runs, gridpipe, lives, started, table, until

pytestmark = pytest.mark.filterwarnings("ignore:.*rows did not converge")

STUDY = """
scenario = "mine"

[settings]
mode = "centralized"
k = 0

[[runs]]
name = "=base"

[[runs]]
name = "impossible"
power.load_scale = -1

[[runs]]
name = "dear gas"
gas.wells = "dear.csv"

[[runs]]
name = "base again"
"""


@pytest.fixture(scope="module")
def first_start(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    gas = shutil.copytree(BUNDLED / "tiny", root / "mine") / "gas"
    edit(shutil.copy(gas / "wells.csv", gas / "dear.csv"), "0.12", "0.2")
    (root / "study.toml").write_text(STUDY)
    return root, gridpipe("sweep", "study.toml", "--out", "out", cwd=root)


@pytest.fixture
def moved(first_start, tmp_path):
    return shutil.copytree(first_start[0], tmp_path / "moved")


def test_a_bad_row_has_its_reason_and_the_sweep_goes_on(first_start):
    root, result = first_start
    rows = table(root / "out")
    assert result.returncode == 0, result.stderr
    assert [row["name"] for row in rows] == ["'=base", "impossible", "dear gas", "base again"]
    assert [row["status"] for row in rows] == ["converged", "bad_input", "converged", "converged"]
    assert "load_scale" in rows[1]["reason"] and rows[1]["total_cost"] == ""
    assert float(rows[2]["total_cost"]) > float(rows[0]["total_cost"])
    assert rows[0]["folder"] == rows[3]["folder"] != rows[2]["folder"]
    assert "3 converged, 1 bad input" in result.stdout
    assert "2 of 3 done, 1 failed, about " in result.stderr and " left" in result.stderr


def test_a_row_is_what_a_lone_run_gives_and_its_folder_passes_the_checker(first_start, tmp_path):
    out = first_start[0] / "out"
    manifest = json.loads((out / "sweep.json").read_text())
    row = manifest["rows"][2]
    alone = run(load(first_start[0] / "mine").with_settings(QUICK, gas={"wells": "dear.csv"}), tmp_path)
    assert row["total_cost"] == alone.summary["total_cost"]
    assert verify(out / row["folder"]).passed
    assert (manifest["format_version"], manifest["complete"]) == (1, True)
    assert manifest["varied"] == ["power.load_scale", "gas.wells"]
    assert not any(path.stat().st_mode & 0o077 for path in out.rglob("*") if path.is_file())


def test_a_second_start_runs_nothing_and_json_is_one_object(moved):
    before = finished_runs(moved / "out")
    result = gridpipe("sweep", "study.toml", "--out", "out", "--json", cwd=moved)
    answer = json.loads(result.stdout)
    assert (answer["status"], answer["counts"]) == ("finished", {"converged": 3, "bad_input": 1})
    assert (answer["rows"][0]["name"], result.stderr) == ("=base", "")
    assert finished_runs(moved / "out") == before and len(before) == 2


def test_only_the_run_whose_file_changed_is_done_again(moved):
    before, old, news = finished_runs(moved / "out"), table(moved / "out"), []
    edit(moved / "mine/gas/dear.csv", "0.2", "0.16")
    frame = sweep(moved / "study.toml", moved / "out", on_progress=news.append)
    redone = [f"runs/{name}" for name, stamp in finished_runs(moved / "out").items() if stamp != before[name]]
    assert redone == [frame.folder[2]]
    assert frame.total_cost[0] < frame.total_cost[2] < float(old[2]["total_cost"])
    assert (news[-1].total, news[-1].done, news[-1].kept, news[-1].failed) == (3, 3, 1, 1)


def test_a_slip_in_a_file_costs_no_finished_run(moved):
    before = finished_runs(moved / "out")
    edit(moved / "mine/gas/dear.csv", "0.2", "O.2")
    with pytest.warns(
        UserWarning, match=r"2 of the sweep's 4 rows did not converge \(2 bad_input\)"
    ) as caught:
        assert "dear.csv, row 2" in sweep(moved / "study.toml", moved / "out").reason[2]
    assert caught[0].filename == __file__
    edit(moved / "mine/gas/dear.csv", "O.2", "0.2")
    assert sweep(moved / "study.toml", moved / "out").status[2] == "converged"
    assert finished_runs(moved / "out") == before


def test_failed_and_timed_out_runs_are_rows_and_the_audit_can_be_added_later(tmp_path):
    class Broken(CoordinationRule):
        def adjust(self, mismatch, movement):
            raise ZeroDivisionError

    def start(**options):
        news = []
        runs = [{"coordination": "custom"}, {"coordination": "admm"}]
        frame = sweep("tiny", tmp_path, runs=runs, rule=Broken, on_progress=news.append, **options)
        return frame, news[-1].kept

    frame, _ = start(settings={"k": 0}, timeout_s=0.001)
    assert list(frame.status) == ["timed_out"] * 2 and "time limit" in frame.reason[0]
    assert start(settings={"k": 0}, timeout_s=0.001)[0].equals(frame)

    frame, _ = start(settings={"k": 0})
    assert list(frame.status) == ["failed", "converged"]
    assert "crashed" in frame.reason[0] and str(tmp_path) not in frame.reason[0]
    assert any("ZeroDivisionError" in log.read_text() for log in tmp_path.glob("runs/*/*/errors.log"))

    before = finished_runs(tmp_path)
    frame, kept = start(settings={"k": 0}, audit=True)
    logs = (tmp_path / frame.folder[1]).glob("*/exchanges.jsonl")
    sent = sum(json.loads(line).get("direction") == "sent" for log in logs for line in log.open())
    assert (kept, finished_runs(tmp_path)) == (1, before)
    assert frame.audit_passed[1] is True and frame.audit_messages[1] == sent


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_process_and_goes_on_where_it_was(tmp_path, blow):
    (tmp_path / "s.toml").write_text(
        'scenario = "tiny"\n[settings]\nk = 0\n[grid]\ngas.load_scale = [1, 0.9]'
    )
    out = tmp_path / "runs/s"
    with started("gridpipe", "sweep", "s.toml", "--cores", 1, cwd=tmp_path) as process:
        until(lambda: len(list(out.glob("runs/*/power/exchanges.jsonl"))) == 2)
        children, before = family(process), finished_runs(out)
        os.killpg(process.pid, blow)
        errors = process.communicate(timeout=60)[1]
    assert len(children) >= 5  # the server, a launcher, its supervisor and the parties
    until(lambda: not any(map(lives, children)), seconds=15)
    assert "Traceback" not in errors and len(before) == 1
    if blow == signal.SIGINT:
        assert process.returncode == 130 and "same command" in errors
        assert [row["status"] for row in table(out)] == ["converged", "pending"]
        assert list(sweep(tmp_path / "s.toml", out).status) == ["converged"] * 2
        assert before.items() < finished_runs(out).items()


def test_runs_share_the_cores_and_a_killed_server_is_replaced(tmp_path):
    design = design_of("tiny", {"runs": [QUICK, QUICK, QUICK, {"k": 0}]})
    jobs = [Inputs(design).job(point) for point in design.points()]
    runner, others, together = Runner(cores=2), set(psutil.Process().children()), set()

    def going():
        """A run has a checkpoint from its first step until its last process is done."""
        # Folders vanish meanwhile, which `os.walk` bears and `rglob` does not.
        folders = (Path(folder) for folder, _, files in os.walk(tmp_path) if "checkpoint.json" in files)
        return frozenset(int(folder.relative_to(tmp_path).parts[0]) for folder in folders)

    with ThreadPoolExecutor(4) as threads:
        futures = [
            threads.submit(runner.perform, job, tmp_path / str(n), False, bool) for n, job in enumerate(jobs)
        ]
        while not all(future.done() for future in futures):
            if (seen := going()) == going():
                together.add(seen)
            time.sleep(0.01)
    assert [future.result().status for future in futures] == ["finished"] * 4
    assert max(map(len, together)) == 2
    assert [runs for runs in together if 3 in runs] == [{3}]  # a negotiation takes both cores

    (server,) = set(psutil.Process().children()) - others
    server.kill()
    until(lambda: not lives(server))
    assert runner.perform(jobs[0], tmp_path / "again", False, bool).status == "finished"
    runner.close()
    assert set(psutil.Process().children()) <= others


def test_a_sweep_without_one_valid_run_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"(?s)k is '-1'.*none was started"):
        sweep("tiny", tmp_path, grid={"k": [-1, -2]})
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["results.csv", "sweep.json", "summary.json"])
def test_a_folder_with_other_results_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"holds {name}, which no sweep wrote"):
        sweep("tiny", tmp_path, grid={"k": [0]})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_bad_file_is_exit_status_2_and_makes_no_folder(tmp_path):
    (tmp_path / "s.toml").write_text('scenario = "tiny"\n[grid]\nmod = ["isolated"]')
    result = gridpipe("sweep", "s.toml", "--json", cwd=tmp_path)
    assert result.returncode == 2
    assert json.loads(result.stdout)["problems"] == [
        "s.toml: unknown setting 'mod' under [grid]. Did you mean mode?"
    ]
    assert not (tmp_path / "runs").exists()
