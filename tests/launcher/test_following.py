"""Following a run from outside, and what a caller from Python is told."""

import threading

import pytest

import gridpipe
from gridpipe.cli import progress
from gridpipe.runtime.control import Progress
from gridpipe.solvers.journal import noted
from tests.launcher import scripted as parties
from tests.launcher.commands import command, files
from tests.transport.harness import lines, until


def test_a_file_is_told_what_the_run_is_doing_although_no_round_ends(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_S", 0.01)
    threads, said = threading.active_count(), []

    def heard(words):
        said.append(capsys.readouterr().err)
        return words in "".join(said)

    with progress.shown("tiny", quiet=False) as tell:
        until(lambda: heard("reading the cases"))
        tell(Progress("gas", waiting_for="power"))
        until(lambda: heard("gas: waiting for power"))
        tell(Progress("power", "committing units", round=3))
        until(lambda: heard("s  round 3; power: committing units\n"))
    assert threading.active_count() <= threads


def test_a_verbose_run_logs_each_solve_with_its_stage_and_only_in_its_partys_folder(
    scripted, tmp_path, monkeypatch
):
    def act(party, act=parties.Gas.act):
        party.announce("pricing")
        with noted("clarabel", 7, 9) as solve:
            solve.objective, solve.bound = 27182.818, float("-inf")
        act(party)

    monkeypatch.setattr(parties.Gas, "act", act)
    news = []
    gridpipe.run(scripted, tmp_path, in_process=True, verbose=True, on_progress=news.append)
    solves = lines(tmp_path / "gas/solves.jsonl")
    assert len(solves) == parties.ROUNDS + 1
    expected = {"stage": "pricing", "variables": 7, "constraints": 9, "objective": 27182.818, "bound": None}
    assert solves[0].items() >= expected.items() and solves[0]["seconds"] >= 0
    assert [name for name, text in files(tmp_path).items() if b"27182.818" in text] == ["gas/solves.jsonl"]
    assert "27182" not in repr(news)
    gridpipe.run(scripted, tmp_path, in_process=True, overwrite=True)
    assert not (tmp_path / "gas/solves.jsonl").exists()


def test_the_verbose_flag_logs_real_solves(tmp_path):
    assert command("run", "tiny", "-k", 0, "--out", tmp_path, "--verbose").exit_code == 0
    solves = lines(tmp_path / "power/solves.jsonl")
    assert {solve["party"] for solve in solves} == {"power"}
    assert all(solve["variables"] > 0 for solve in solves) and any(solve["stage"] for solve in solves)


def test_python_is_told_of_arguments_and_the_command_of_flags(tiny_copy):
    with pytest.raises(gridpipe.InputError) as refusal:
        gridpipe.run("tiny", tiny_copy)
    for text in (str(refusal.value), *refusal.value.problems):
        assert "overwrite=True" in text and " --" not in text
    assert "--overwrite" in command("run", "tiny", "--out", tiny_copy).stderr


def test_verify_audit_and_report_take_a_run(tiny_copy):
    run = gridpipe.Run(tiny_copy)
    assert gridpipe.verify(run).passed and gridpipe.audit(run).passed
    assert gridpipe.report(run) == tiny_copy / "report.html"


def test_the_package_and_the_command_state_one_version():
    assert command("--version").output == f"gridpipe {gridpipe.__version__}\n"
