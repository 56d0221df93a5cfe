"""Whether reading a network and auditing a log take time in step with their size"""

from time import perf_counter

import gridpipe
from benchmarks.measuring import scratch
from benchmarks.pglib import CASES
from gridpipe.scenarios.check import check
from tests.audit.paper_run import terms, write_run


def best_of_three(function, path):
    seconds = []
    for _ in range(3):
        began = perf_counter()
        function(path)
        seconds.append(perf_counter() - began)
    return min(seconds)


def compared(work, function, paths):
    times = {size: best_of_three(function, path) for size, path in paths.items()}
    smallest = min(times)
    for size, seconds in times.items():
        yield {
            "work": work.format(size),
            "s": seconds,
            "× size": size / smallest,
            "× time": seconds / times[smallest],
        }


def rows():
    grids = {2000: "case2000_goc", 10000: "case10000_goc"}
    yield from compared(
        "check, {:,} buses", check, {n: CASES / f"pglib_opf_{name}.m" for n, name in grids.items()}
    )
    with scratch() as folder:
        logs = {rounds: folder / str(rounds) for rounds in (50, 500)}
        for rounds, path in logs.items():
            write_run(path, terms(), rounds)
        yield from compared("audit, {} rounds", gridpipe.audit, logs)
