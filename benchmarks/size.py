"""The largest runs, against 118 buses with k = 1"""

from benchmarks.measuring import KEPT, default_run, scratch, whole_run
from benchmarks.networks import grid_of_500_buses
from tests.builders import all_in_cost


def row(name, k, found):
    summary = found.result.summary
    return {
        "case": name,
        "k": k,
        "s": found.seconds,
        "× 118 buses": found.seconds / default_run("ieee118-gas10", 1).seconds,
        "MB in all": found.total_mb,
        "status": summary["status"],
        "worst case": summary["worst_case"],
        "cost $": all_in_cost(found.result),
        "gap %": 100 * summary["gap"],
    }


def rows():
    yield row("118 buses", 1, default_run("ieee118-gas10", 1))
    with scratch() as folder:
        yield row("500 buses", 1, whole_run(grid_of_500_buses(folder).with_settings(k=1), KEPT / "500"))
    yield row("118 buses", 3, default_run("ieee118-gas10", 3))
