"""The largest runs, with all lines open to failure"""

from benchmarks.measuring import default_run
from tests.builders import all_in_cost


def rows():
    for name, k in (("118 buses", 1), ("500 buses", 1), ("118 buses", 3)):
        found = default_run(name, k)
        summary = found.result.summary
        yield {
            "case": name,
            "k": k,
            "s": found.seconds,
            "× the first": found.seconds / default_run("118 buses", 1).seconds,
            "MB in all": found.total_mb,
            "status": summary["status"],
            "worst case": summary["worst_case"],
            "cost $": all_in_cost(found.result),
            "gap %": 100 * summary["gap"],
        }
