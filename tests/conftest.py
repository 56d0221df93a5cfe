import fcntl
import os
import shutil
import signal

import pytest

# Test workers and the agents that they start already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts background jobs with Ctrl-C ignored, and the processes under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _own_masks(tmp_path_factory):
    """No test may read or make a price mask of the person who runs it."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """`finished(name, **settings)` is the folder of that run, made once for all workers. Do not alter it."""
    from gridpipe.scenarios.run import run
    from gridpipe.scenarios.scenario import load

    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def folder_of(name, *, in_process=False, **settings):
        folder = base / "-".join([name, str(in_process), *(f"{k}={v}" for k, v in sorted(settings.items()))])
        with (base / f"{folder.name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / "summary.json").exists():
                run(load(name).with_settings(settings), folder, in_process=in_process, overwrite=True)
        return folder

    return folder_of


@pytest.fixture(scope="session")
def tiny_run(finished):
    """A finished run of `tiny` in three processes."""
    return finished("tiny")


@pytest.fixture
def tiny_copy(tiny_run, tmp_path):
    """The same run, to alter at will."""
    return shutil.copytree(tiny_run, tmp_path / "run")
