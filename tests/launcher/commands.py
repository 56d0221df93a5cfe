"""Starting the gridpipe command as a user would, and looking at what it leaves."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from typer.testing import CliRunner

from gridpipe.cli import app
from gridpipe.scenarios.run import run
from gridpipe.scenarios.scenario import BUNDLED, load
from gridpipe.transport.keys import make_keys
from tests.sweeps.support import QUICK
from tests.transport.harness import free_port, lines, numbered, until

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests/released/904c61f"
ROLES = ("power", "gas", "adversary")
SCRIPTED = "tests.launcher.scripted"


@contextmanager
def started(*args, module="gridpipe", cwd=ROOT, env=None, **options):
    env = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"} | (env or {})
    command = [sys.executable, "-m", module, *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=cwd, env=env, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def ended(process):
    output, errors = process.communicate(timeout=300)
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def gridpipe(*args, **options):
    with started(*args, **options) as process:
        return ended(process)


def pid_of(folder, role):
    return until(lambda: lines(folder / role / "exchanges.jsonl"))[-1]["pid"]


def until_gone(processes):
    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    until(lambda: not any(map(lives, processes)))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def files(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def assert_each_message_logged_once_at_both_ends(folders):
    logs = {role: folders[role] / "exchanges.jsonl" for role in ROLES}
    sent, received = (
        sorted(json.dumps(payload) for log in logs.values() for payload in numbered(log, direction))
        for direction in ("sent", "received")
    )
    assert sent == received
    for peer in ("gas", "adversary"):
        for direction in ("sent", "received"):
            numbers = [payload["seq"] for payload in numbered(logs[peer], direction)]
            assert numbers == list(range(1, len(numbers) + 1)) != []


def three_hosts(root, seeded=ROLES):
    """A folder for each party with its own case, the agreement and its keys. Returns the link options."""
    _, heading, rest = (BUNDLED / "tiny/scenario.toml").read_text().partition("[agreement]")
    agreement = heading + rest
    for role, case in zip(ROLES, ("power", "gas", "power"), strict=True):
        shutil.copytree(BUNDLED / "tiny" / case, root / role / case)
        seed = "mask_seed = 2027\n" * (role in seeded)
        (root / role / "scenario.toml").write_text(f'{agreement}[{case}]\ncase = "{case}/case.toml"\n{seed}')
        make_keys(role, root / role / "keys")
    for peer in ("gas", "adversary"):
        shutil.copy(root / peer / f"keys/{peer}.public", root / "power/keys")
        shutil.copy(root / "power/keys/power.public", root / peer / "keys")
    return "--gas-link", f"localhost:{free_port()}", "--adversary-link", f"127.0.0.1:{free_port()}"


def command(*args):
    """The gridpipe command in this process."""
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)


def run_tiny(out, settings=QUICK, **options):
    return run(load("tiny").with_settings(settings), out, in_process=True, **options)


def interrupt(news):
    """As `on_progress`, it stands for Ctrl-C."""
    raise KeyboardInterrupt
