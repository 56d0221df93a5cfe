"""Whole runs: decentralized against centralized, ADMM against nested loops, and the overheads"""

from collections import Counter
from datetime import UTC, datetime
from functools import wraps
from time import perf_counter

import cvxpy as cp

import gridpipe
from benchmarks.measuring import default_run, measured, scratch, whole_run
from benchmarks.networks import tiled_30_buses
from gridpipe.algorithms.power.dispatch import Dispatcher
from gridpipe.algorithms.power.master import CutProgram
from gridpipe.logs.exchange import read_log
from gridpipe.runtime import checkpoint
from gridpipe.solvers import blocks
from gridpipe.solvers.linear import LinearProgram
from gridpipe.transport.link import Link
from tests.builders import all_in_cost

UNBUNDLED = "60 buses"
PAIRS = (*(("ieee30-gas10", k) for k in range(3)), (UNBUNDLED, 0), ("ieee118-gas10", 0))
OVERHEADS = {
    "building models": ((Dispatcher, "_model"), (CutProgram, "__init__")),
    "compiling models": (
        (cp.Problem, "get_problem_data"),
        (blocks._Joined, "__init__"),
        (LinearProgram, "__init__"),
    ),
    "messages, logs, checkpoints": ((Link, "send"), (Link, "receive"), (checkpoint, "save")),
}


def row(name, k, how, found, baseline):
    run = found.result
    rounds = run.table("power/rounds").groupby("iteration").size().max() if run.summary["rounds"] else None
    return {
        "case": name,
        "k": k,
        "run": how,
        "s": found.seconds,
        "× centralized": found.seconds / baseline.seconds,
        "cost $": all_in_cost(run),
        "gap %": 100 * run.summary["gap"],
        "rounds": run.summary["rounds"],
        "most in an iteration": rounds,
        "MB": found.peak_mb,
    }


def overheads(scenario, folder):
    """In one process, where each can be timed. With k = 0 little work overlaps, so the times add up."""
    spent = Counter()

    def timed(function, label):
        @wraps(function)
        def wrapper(*args, **keywords):
            began, before = perf_counter(), spent.total()
            try:
                return function(*args, **keywords)
            finally:
                inner = spent.total() - before  # already counted
                spent[label] += perf_counter() - began - inner

        return wrapper

    for label, places in OVERHEADS.items():
        for owner, name in places:
            setattr(owner, name, timed(getattr(owner, name), label))
    gridpipe.run(scenario, folder, in_process=True)
    return spent


def rows():
    with scratch() as folder:
        for name, k in PAIRS:
            scenario = tiled_30_buses(folder / name, 2) if name == UNBUNDLED else gridpipe.load(name)
            scenario, here = scenario.with_settings(k=k), folder / f"{name}-{k}"
            central = whole_run(scenario.with_settings(mode="centralized"), here / "central")
            yield row(name, k, "centralized", central, central)
            began = datetime.now(UTC)
            admm = (
                default_run("30 buses", k) if name == "ieee30-gas10" else whole_run(scenario, here / "admm")
            )
            yield row(name, k, "ADMM", admm, central)
            if name != "ieee118-gas10" and k < 2:
                nested = whole_run(scenario.with_settings(coordination="atc"), here / "atc")
                yield row(name, k, "nested loops", nested, central)
        first = datetime.fromisoformat(read_log(here / "admm/power/exchanges.jsonl").records[1]["time"])
        spent = {
            "start-up": (first - began).total_seconds(),
            **measured(overheads, scenario, here / "timed").result,
        }
        for label, seconds in (spent | {"all of these": sum(spent.values())}).items():
            yield {
                f"overhead in {name}, k = {k}": label,
                "s": seconds,
                "% of the run": 100 * seconds / admm.seconds,
            }
