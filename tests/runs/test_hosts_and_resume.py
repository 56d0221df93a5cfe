"""The real agents: on separate hosts, and killed at random."""

import os
import random
import signal
from contextlib import ExitStack, suppress

import pytest

import gridpipe
from tests.builders import all_in_cost, verified
from tests.launcher.commands import ROLES, ended, pid_of, started, three_hosts
from tests.launcher.commands import gridpipe as command
from tests.transport.harness import lines, until


def test_three_agents_started_apart_finish_over_encrypted_tcp(tmp_path, tiny_run):
    options = (*three_hosts(tmp_path), "--out", "out")
    with ExitStack() as stack:
        order = ("gas", "adversary", "power")
        agents = [
            stack.enter_context(started("agent", role, ".", *options, cwd=tmp_path / role)) for role in order
        ]
        assert [ended(agent).returncode for agent in agents] == [0, 0, 0]
    for role in ROLES:
        for folder in (tmp_path / role / "out", tmp_path / role / "out" / role):
            alone = gridpipe.Run(folder)
            assert alone.converged and gridpipe.verify(alone).passed and gridpipe.audit(alone).passed
            assert gridpipe.report(alone).exists()
    (tmp_path / "all").mkdir()
    for role in ROLES:
        (tmp_path / role / "out" / role).rename(tmp_path / "all" / role)
    run = verified(gridpipe.Run(tmp_path / "all"))
    assert all_in_cost(run) == pytest.approx(all_in_cost(gridpipe.Run(tiny_run)), rel=1e-9)
    assert gridpipe.audit(run.folder).passed


def test_an_adversary_with_another_grid_and_no_mask_changes_nothing_that_power_claims(tmp_path, tiny_run):
    options = (*three_hosts(tmp_path, seeded=("power", "gas")), "--out", "out")
    other = dict(power=(), gas=(), adversary=("--set", "power.load_scale=0.5"))
    with ExitStack() as stack:
        agents = [
            stack.enter_context(started("agent", role, ".", *options, *other[role], cwd=tmp_path / role))
            for role in ROLES
        ]
        assert "planned without prices" in " ".join([ended(agent) for agent in agents][-1].stderr.split())
    ours, usual = verified(gridpipe.Run(tmp_path / "power/out")).summary, gridpipe.Run(tiny_run).summary
    assert (ours["worst_case"], ours["secure"]) == ("proven", True)
    assert ours["power_cost"] == pytest.approx(usual["power_cost"], rel=5e-3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 30))])
def test_a_run_that_is_killed_at_a_random_moment_resumes_to_the_same_cost(tmp_path, tiny_run, seed):
    draw, log = random.Random(seed), "power/exchanges.jsonl"
    victim = [*ROLES, "launcher"][seed % 4]
    moment = draw.randrange(4, len(lines(tiny_run / log)) - 6)
    with started("run", "tiny", "--out", tmp_path) as process:
        until(lambda: len(lines(tmp_path / log)) >= moment)
        with suppress(ProcessLookupError):
            os.kill(process.pid if victim == "launcher" else pid_of(tmp_path, victim), signal.SIGKILL)
        assert ended(process).returncode != 0
    resumed = command("run", "tiny", "--out", tmp_path, "--resume")
    assert resumed.returncode == 0, resumed.stderr
    assert all_in_cost(verified(gridpipe.Run(tmp_path))) == pytest.approx(
        all_in_cost(gridpipe.Run(tiny_run)), rel=1e-4
    )
    audit = gridpipe.audit(tmp_path)
    assert audit.passed and audit.complete
