"""Sweeps on real Dask clusters, which these tests start on loopback."""

import os
import signal
import socket
import time

import psutil
import pytest

from gridpipe.errors import GridpipeError, InputError
from gridpipe.results.checker import verify
from gridpipe.scenarios.sweep import cluster as dask_pool
from gridpipe.scenarios.sweep.api import sweep
from tests.sweeps.support import (
    QUICK,
    cluster,
    family,
    finished_runs,
    gridpipe,
    lives,
    started,
    table,
    until,
    without_times,
)

pytest.importorskip("distributed")

HUNDRED = """
scenario = "tiny"
samples = 10
seed = 3
audit = true

[settings]
mode = "centralized"
k = 0

[[runs]]
[[runs]]
gas_model = "steady"
[[runs]]
power_flow = "relaxed"
[[runs]]
gas.price_scale = 2
[[runs]]
gas.supply_scale = 0.7
[[runs]]
k = 1
[[runs]]
mode = "isolated"
[[runs]]
mode = "decentralized"
defences.noise_mw = 0.2
[[runs]]
power.price_scale = 0.5
[[runs]]
k = -1

[random]
power.load_scale = { uniform = [0.8, 1.1] }
gas.load_scale = { uniform = [0.7, 1.05] }
"""


def is_busy(worker):
    return len(family(worker)) >= 4  # its server, a launcher, the supervisor and a party


def test_a_cluster_sends_back_the_same_runs_and_is_left_without_processes(tmp_path):
    options = {"grid": {"gas.load_scale": [1, -1]}, "settings": QUICK}
    with cluster(tmp_path, workers=1) as dask:
        here = sweep("tiny", tmp_path / "here", **options)
        there = sweep("tiny", tmp_path / "there", scheduler=dask.address, **options)
        until(lambda: not family(dask.workers[0]), seconds=30)
    assert list(there.status) == ["converged", "bad_input"]
    assert without_times(table(tmp_path / "there")) == without_times(table(tmp_path / "here"))
    assert verify(tmp_path / "there" / here.folder[0]).passed
    assert not [*(tmp_path / "worker0").rglob("case.toml")]
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "there").glob("runs/*/**/*"))


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_S", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(GridpipeError, match=f"No Dask scheduler answers at {address}"):
            sweep("tiny", tmp_path, grid={"k": [0]}, scheduler=address)
        with pytest.raises(InputError, match="`cores` is for this machine"):
            sweep("tiny", tmp_path, grid={"k": [0]}, scheduler=address, cores=1)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["sweep", "scheduler"])
def test_runs_on_a_cluster_stop_when_their_sweep_is_interrupted_or_the_scheduler_dies(tmp_path, victim):
    (tmp_path / "s.toml").write_text(
        'scenario = "ieee118-gas10"\n[grid]\nk = [1]'
    )  # far longer than the test
    with (
        cluster(tmp_path, workers=1) as dask,
        started("gridpipe", "sweep", "s.toml", "--scheduler", dask.address, cwd=tmp_path) as process,
    ):
        until(lambda: is_busy(dask.workers[0]))
        children = family(dask.workers[0])
        if victim == "sweep":
            os.killpg(process.pid, signal.SIGINT)
        else:
            dask.scheduler.kill()
        errors = process.communicate(timeout=120)[1]
        until(lambda: not any(map(lives, children)), seconds=30)
    assert process.returncode == {"sweep": 130, "scheduler": 1}[victim]
    assert "continue" in errors and "Traceback" not in errors
    assert [row["status"] for row in table(tmp_path / "runs/s")] == ["pending"]


@pytest.mark.slow
def test_a_hundred_runs_give_one_table_when_interrupted_and_on_a_cluster_that_loses_a_worker(tmp_path):
    (tmp_path / "s.toml").write_text(HUNDRED)
    command = ("sweep", "s.toml", "--json", "--out")
    here = tmp_path / "here"
    there = tmp_path / "there"

    with started("gridpipe", *command, here, cwd=tmp_path) as process:
        until(lambda: len(finished_runs(here)) >= 10, seconds=1800)
        children = family(process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    until(lambda: not any(map(lives, children)), seconds=15)
    before = finished_runs(here)
    with (tmp_path / "log").open("w") as log:
        with started("gridpipe", *command, here, cwd=tmp_path, output=log) as process:
            assert_flat(memory_by_runs(process, here, [process]))
        assert before.items() < finished_runs(here).items()

        with (
            cluster(tmp_path, workers=2) as dask,
            started(
                "gridpipe", *command, there, "--scheduler", dask.address, cwd=tmp_path, output=log
            ) as process,
        ):
            doomed, survivor = dask.workers
            until(lambda: len(finished_runs(there)) >= 10 and is_busy(doomed), seconds=1800)
            orphans = family(doomed)
            doomed.kill()
            assert_flat(memory_by_runs(process, there, [process, survivor]))
            assert not any(map(lives, orphans))

    rows = table(here)
    assert [row["status"] for row in rows] == ["converged"] * 90 + ["bad_input"] * 10
    assert without_times(table(there)) == without_times(rows)
    assert all(verify(there / row["folder"]).passed for row in rows[:90])
    assert gridpipe(*command, there, cwd=tmp_path).returncode == 0 and len(finished_runs(there)) == 90


def memory_by_runs(sweeping, out, parents):
    """MiB and open files of the processes that last, the parents and their servers, as runs finish."""
    readings = {}
    while sweeping.poll() is None:
        try:
            lasting = [psutil.Process(parent.pid) for parent in parents]
            lasting += [child for parent in lasting for child in parent.children()]
            reading = sum(p.memory_info().rss for p in lasting) / 2**20, sum(p.num_fds() for p in lasting)
            readings[len(finished_runs(out))] = reading
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.5)
    assert sweeping.returncode == 0
    return readings


def assert_flat(readings):
    early, late = (
        [use for runs, use in readings.items() if first <= runs < first + 15] for first in (20, 74)
    )
    (early_mib, early_files), (late_mib, late_files) = (
        map(max, zip(*part, strict=True)) for part in (early, late)
    )
    print(f"{early_mib:.1f} MiB and {early_files} files early, {late_mib:.1f} MiB and {late_files} late")
    assert late_mib < 1.05 * early_mib
    assert late_files < early_files + 10
