"""Real processes, with scripted parties. Undisturbed, power adds up the answers (1 + ... + 6) / 2 = 10.5."""

import json
import resource
import signal
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from gridpipe.errors import GridpipeError, InputError
from gridpipe.scenarios.run import run
from tests.launcher.commands import (
    ROLES,
    SCRIPTED,
    assert_each_message_logged_once_at_both_ends,
    ended,
    files,
    gridpipe,
    pid_of,
    started,
    summary,
    three_hosts,
    until_gone,
)
from tests.launcher.scripted import SECRET
from tests.transport.harness import lines, numbered, until


def keepers_of_the_secret(folder):
    return [name for name, content in files(folder).items() if SECRET.encode() in content]


def until_round_three(gas_folder):
    until(lambda: len(numbered(gas_folder / "exchanges.jsonl", "received")) == 3)


@pytest.mark.parametrize(
    ("victim", "blow", "exit_status", "status", "words"),
    [
        ("adversary", signal.SIGKILL, 1, "failed", "The adversary was ended by signal 9"),
        ("adversary", signal.SIGSTOP, 1, "failed", "The adversary was frozen"),
        ("supervisor", signal.SIGKILL, 1, "failed", "The parent process of the agents was ended"),
        ("launcher", signal.SIGINT, 130, "interrupted", "nterrupted."),
        ("launcher", signal.SIGKILL, -9, "unfinished", "The launcher is gone"),
    ],
)
def test_a_fault_ends_every_process_even_one_that_holds_the_gil_and_the_run_resumes(
    scripted, tmp_path, victim, blow, exit_status, status, words
):
    with started("run", "tiny", "--out", tmp_path, module=SCRIPTED, env={"TROUBLE": "gas:hog600"}) as process:
        until_round_three(tmp_path / "gas")
        launcher = psutil.Process(process.pid)
        family = launcher.children(recursive=True)
        adversary = psutil.Process(pid_of(tmp_path, "adversary"))
        doors = [door for member in family for door in member.net_connections("all") if door.laddr]
        (scratch,) = {Path(door.laddr).parent for door in doors}  # Unix sockets, and no TCP port
        assert scratch.stat().st_mode & 0o777 == 0o700
        {"launcher": launcher, "supervisor": adversary.parent(), "adversary": adversary}[victim].send_signal(
            blow
        )
        result = ended(process)
    until_gone(family)
    assert (result.returncode, summary(tmp_path)["status"]) == (exit_status, status)
    assert words in result.stderr
    assert "Traceback" not in result.stderr
    assert words in (tmp_path / "power/errors.log").read_text()
    assert not scratch.exists()

    resumed = run(scripted, tmp_path, resume=True, in_process=True)
    assert resumed.summary["power_cost"] == 10.5
    assert list(resumed.table("power/rounds")["round"]) == [1, 2, 3, 4, 5, 6]
    assert_each_message_logged_once_at_both_ends({role: tmp_path / role for role in ROLES})


def test_a_long_solve_that_holds_the_gil_is_not_taken_for_a_dead_peer(scripted, tmp_path, monkeypatch):
    monkeypatch.setenv("TROUBLE", "gas:hog5")  # longer than a connection may be silent
    news = []
    assert run(scripted, tmp_path, on_progress=news.append).summary["power_cost"] == 10.5
    sent = [
        line["payload"] for line in lines(tmp_path / "gas/exchanges.jsonl") if line["direction"] == "sent"
    ]
    assert [payload["phase"] for payload in sent].count("hello") == 1
    assert {item.round for item in news if item.role == "power"} - {None} == {1, 2, 3, 4, 5, 6}
    assert any((item.role, item.waiting_for) == ("power", "gas") for item in news)
    assert SECRET not in repr(news)
    assert keepers_of_the_secret(tmp_path) == ["power/rounds.csv"]


def test_a_crash_tells_its_story_only_in_the_partys_own_folder(tmp_path):
    result = gridpipe(
        "run", "tiny", "--out", tmp_path, "--json", module=SCRIPTED, env={"TROUBLE": "gas:crash"}
    )
    assert result.returncode == 1
    assert "The gas operator crashed" in json.loads(result.stdout)["error"]
    assert SECRET not in result.stdout + result.stderr
    assert keepers_of_the_secret(tmp_path) == ["gas/errors.log"]


def test_a_refused_input_is_shown_but_stored_only_in_the_partys_own_folder(scripted, tmp_path, monkeypatch):
    monkeypatch.setenv("TROUBLE", "gas:refuse")
    with pytest.raises(InputError, match=SECRET):
        run(scripted, tmp_path)
    assert "gas operator refused its input" in summary(tmp_path)["reason"]
    assert keepers_of_the_secret(tmp_path) == ["gas/errors.log"]


def test_a_solver_that_brings_its_process_down_leaves_a_trace_there(scripted, tmp_path, monkeypatch):
    monkeypatch.setenv("TROUBLE", "gas:segfault")
    with pytest.raises(GridpipeError, match="gas operator was ended by signal 11"):
        run(scripted, tmp_path)
    assert "in misbehave" in (tmp_path / "gas/errors.log").read_text()


@pytest.mark.parametrize("how", ["greed", "abort"])
def test_a_party_that_is_refused_memory_is_said_to_be(scripted, tmp_path, monkeypatch, how):
    monkeypatch.setenv("TROUBLE", f"gas:{how}")
    with pytest.raises(GridpipeError, match="The gas operator ran out of memory"):
        run(scripted, tmp_path)
    assert "out of memory" in summary(tmp_path)["reason"]


def test_a_run_is_stopped_at_its_time_limit(scripted, tmp_path, monkeypatch):
    monkeypatch.setenv("TROUBLE", "gas:solve")
    before = set(psutil.Process().children())
    with pytest.raises(GridpipeError, match="time limit"):
        run(scripted, tmp_path, timeout_s=0.5)
    assert summary(tmp_path)["status"] == "timed_out"
    assert set(psutil.Process().children()) <= before


def test_running_out_of_room_is_a_plain_error_and_the_run_resumes(scripted, tmp_path):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    env = {"PYTHONDONTWRITEBYTECODE": "1"}
    result = gridpipe("run", "tiny", "--out", tmp_path, module=SCRIPTED, env=env, preexec_fn=little_room)
    assert result.returncode == 1
    assert "exchanges.jsonl cannot be written" in result.stderr
    assert "Traceback" not in result.stderr
    assert run(scripted, tmp_path, resume=True, in_process=True).summary["power_cost"] == 10.5


def test_on_separate_hosts_a_lost_party_is_named_by_the_others_even_in_a_long_solve(tmp_path):
    options = (*three_hosts(tmp_path), "--out", "out", "--patience", 1)
    with ExitStack() as stack:
        agents = {
            role: stack.enter_context(
                started(
                    "agent",
                    role,
                    ".",
                    *options,
                    module=SCRIPTED,
                    cwd=tmp_path / role,
                    env={"TROUBLE": "gas:solve"},
                )
            )
            for role in ROLES
        }
        until_round_three(tmp_path / "gas/out/gas")
        until(lambda: len(lines(tmp_path / "adversary/out/adversary/exchanges.jsonl")) == 2)
        psutil.Process(pid_of(tmp_path / "adversary/out", "adversary")).kill()
        results = {role: ended(process) for role, process in agents.items()}
    assert [result.returncode for result in results.values()] == [1, 1, 1]
    assert "The adversary stopped answering" in results["power"].stderr
    assert "it lost the adversary" in results["gas"].stderr
