"""Starting sweeps and clusters as a user would, and watching their processes."""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil

ROOT = Path(__file__).parents[2]
QUICK = {"mode": "centralized", "k": 0}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


@contextmanager
def started(*args, cwd, output=subprocess.PIPE):
    """`python -m ARGS` in a process group of its own, as a shell would start it."""
    command = [sys.executable, "-m", *map(str, args)]
    env = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    streams = {"stdout": output, "stderr": output, "text": True}
    with subprocess.Popen(command, cwd=cwd, env=env, process_group=0, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def gridpipe(*args, cwd):
    with started("gridpipe", *args, cwd=cwd) as process:
        output, errors = process.communicate(timeout=3600)
    return subprocess.CompletedProcess(args, process.returncode, output, errors)


def family(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def table(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def without_times(rows):
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]


def finished_runs(folder):
    """When each finished run's summary was written, by the name of its folder."""
    return {
        record.parent.name: record.with_name("summary.json").stat().st_mtime_ns
        for record in folder.glob("runs/*/row.json")
        if json.loads(record.read_text())["outcome"]["status"] == "finished"
    }


@contextmanager
def cluster(root, workers):
    """A scheduler and its workers on loopback, each a process with a folder of its own."""
    quiet, home = {"output": subprocess.DEVNULL}, root / "scheduler"
    home.mkdir(parents=True)
    local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
    with ExitStack() as stack:
        options = (*local, "--port", 0, "--scheduler-file", "address.json")
        scheduler = stack.enter_context(
            started("distributed.cli.dask_scheduler", *options, cwd=home, **quiet)
        )
        address = until(lambda: _address(home / "address.json"))
        processes = []
        for number in range(workers):
            (home := root / f"worker{number}").mkdir()
            options = (address, *local, "--nthreads", 1, "--no-nanny", "--local-directory", home)
            processes.append(
                stack.enter_context(started("distributed.cli.dask_worker", *options, cwd=home, **quiet))
            )
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=processes)


def _address(path):
    with suppress(OSError, ValueError):
        return json.loads(path.read_text())["address"]
