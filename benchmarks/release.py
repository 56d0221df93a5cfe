"""The 30-bus day against gridpipe 0.1, which scores outages on the cone relaxation

That release is taken from the repository's history, and runs in the same environment.
"""

import subprocess
import sys
from pathlib import Path
from time import perf_counter

from benchmarks.measuring import default_run, scratch

RELEASE = "904c61f"


def rows():
    archive = subprocess.check_output(["git", "archive", RELEASE, "gridpipe"], cwd=Path(__file__).parents[1])
    with scratch() as folder:
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        for k in range(3):
            command = [sys.executable, "-m", "gridpipe", "run", "ieee30-gas10", f"-k{k}", f"--out=k{k}"]
            began = perf_counter()
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            theirs, ours = perf_counter() - began, default_run("30 buses", k).seconds
            yield {"k": k, "0.1, s": theirs, "ours s": ours, "× 0.1": ours / theirs}
