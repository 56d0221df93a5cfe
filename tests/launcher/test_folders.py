"""What a run does to its folder. The parties are scripted, and share this process."""

import base64
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import gridpipe
from gridpipe.agents.coordination import Admm
from gridpipe.cases.gfus import Schedule
from gridpipe.errors import InputError
from gridpipe.results.files import write_json
from gridpipe.runtime import checkpoint, lock
from gridpipe.runtime.manifest import Manifest
from gridpipe.scenarios.scenario import BUNDLED, load
from tests.launcher.commands import files, interrupt, summary
from tests.transport.harness import TERMS, numbered


def run(scenario, out, **options):
    return gridpipe.run(scenario, out, in_process=True, **options)


@pytest.fixture
def crash(monkeypatch):
    def crash(scenario, out):
        with monkeypatch.context() as patch, pytest.raises(ValueError):
            patch.setenv("TROUBLE", "gas:crash")
            run(scenario, out)

    return crash


def test_a_finished_run_is_replaced_only_when_asked_and_other_files_stay(scripted, tmp_path):
    run(scripted, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "report.html").write_bytes(b"<!DOCTYPE html><title>old \xc2\xb7 gridpipe</title>")
    before = files(tmp_path)
    assert not [name for name in before if "checkpoint" in name or "errors" in name]
    with pytest.raises(InputError, match=r"finished run.*overwrite=True"):
        run(scripted, tmp_path)
    assert run(scripted, tmp_path, resume=True).converged
    assert files(tmp_path) == before
    run(scripted, tmp_path, overwrite=True)
    assert files(tmp_path).keys() == before.keys() - {"report.html"}
    assert files(tmp_path)["gas/exchanges.jsonl"] != before["gas/exchanges.jsonl"]


def test_an_unfinished_run_is_not_replaced_unasked(scripted, tmp_path, crash):
    crash(scripted, tmp_path)
    assert summary(tmp_path)["status"] == "failed"
    with pytest.raises(InputError, match=r"unfinished run.*resume=True"):
        run(scripted, tmp_path)


@pytest.mark.parametrize(("moment", "status"), [("publish", "interrupted"), ("tidy", "converged")])
def test_a_run_that_is_stopped_while_it_clears_up_loses_nothing(
    scripted, tmp_path, monkeypatch, moment, status
):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Manifest, moment, lambda *_: interrupt(None))
        run(scripted, tmp_path)
    assert summary(tmp_path)["status"] == status
    assert run(scripted, tmp_path, resume=True).summary["power_cost"] == 10.5
    assert not list(tmp_path.rglob("checkpoint.json"))


def test_bad_input_costs_no_older_run_and_blocks_no_later_one(scripted, tmp_path):
    bad = scripted.with_settings({"gas.load_scael": 2})
    with pytest.raises(InputError, match="load_scael"):
        run(bad, tmp_path)
    run(scripted, tmp_path)
    before = files(tmp_path)
    with pytest.raises(InputError, match="load_scael"):
        run(bad, tmp_path, overwrite=True)
    assert files(tmp_path) == before


def test_a_folder_of_the_users_own_files_is_never_replaced(scripted, tmp_path):
    shutil.copytree(BUNDLED / "tiny", tmp_path, dirs_exist_ok=True)
    before = files(tmp_path)
    with pytest.raises(InputError, match="holds no run"):
        run(scripted, tmp_path, overwrite=True)
    assert files(tmp_path) == before


def test_a_run_does_not_replace_its_own_inputs(scripted, tmp_path):
    run(scripted, tmp_path)
    shutil.copytree(BUNDLED / "tiny/gas", tmp_path / "gas/inputs")
    with pytest.raises(InputError, match="lies where this run would write"):
        run(scripted.with_settings({"gas.case": tmp_path / "gas/inputs/case.toml"}), tmp_path, overwrite=True)


def test_two_runs_cannot_share_a_folder(scripted, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "WAIT_S", 0)
    with pytest.raises(InputError, match="still going"):
        run(scripted, tmp_path, on_progress=lambda _: run(scripted, tmp_path, overwrite=True))


@pytest.mark.parametrize("change", [{"k": 2}, {"gas.load_scale": 0.99}, {"mode": "centralized"}])
def test_a_run_is_not_resumed_on_other_inputs(scripted, tmp_path, crash, change):
    crash(scripted, tmp_path)
    with pytest.raises(InputError, match=r"cannot be resumed.*(the same `after`|\. Start afresh)"):
        run(scripted.with_settings(change), tmp_path, resume=True)
    assert run(scripted, tmp_path, resume=True).summary["power_cost"] == 10.5


def test_a_run_resumes_after_it_and_its_inputs_have_moved(scripted, tmp_path, crash):
    crash(scripted, tmp_path / "old")
    moved = load(shutil.copytree(BUNDLED / "tiny", tmp_path / "inputs"))
    assert run(moved, (tmp_path / "old").rename(tmp_path / "new"), resume=True).summary["power_cost"] == 10.5


def test_noise_is_new_for_each_run_but_survives_a_resume_and_can_be_seeded(scripted, tmp_path, crash):
    def noise(scenario, name):
        run(scenario, tmp_path / name, resume=True)
        answers = numbered(tmp_path / name / "gas/exchanges.jsonl", "sent")[:-1]
        (drawn,) = {round(answer["mw"][0][0] - answer["round"] / 2, 9) for answer in answers}
        return drawn

    noisy = scripted.with_settings({"defences.noise_mw": 1.0})
    crash(noisy, tmp_path / "a")
    assert noise(noisy, "a") != noise(noisy, "b")
    seeded = noise(noisy.with_settings({"gas.noise_seed": 7}), "c")
    assert seeded == pytest.approx(np.random.default_rng(7).random())


def test_a_checkpoint_keeps_arrays_records_and_a_rule_that_no_import_can_find(tmp_path):
    class Mine(Admm):
        pass

    state = (
        Schedule(np.array([[np.pi]]), np.array([[True]])),
        Mine(TERMS),
        {(1, 2): np.float64(3)},
        frozenset({4}),
    )
    checkpoint.save(checkpoint.Checkpoint(5, 1, state), tmp_path / "c.json", Mine)
    schedule, rule, *rest = checkpoint.load(tmp_path / "c.json", Mine).snapshot
    assert (schedule.mw[0, 0], type(rule), rest) == (np.pi, Mine, [{(1, 2): 3}, {4}])


@pytest.mark.parametrize("function", [Path.touch, write_json, checkpoint.save])
def test_loading_a_checkpoint_calls_no_function_that_it_names(tmp_path, function):
    path = tmp_path / "c.json"
    path.write_text(
        json.dumps(
            {
                "checkpoint_version": checkpoint.CHECKPOINT_VERSION,
                "state": base64.b64encode(pickle.dumps(function)).decode(),
            }
        )
    )
    with pytest.raises(InputError, match="which a checkpoint may not"):
        checkpoint.load(path, None)
