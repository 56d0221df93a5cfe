"""Ten times the horizon and ten times the buses, decentralized with k = 0"""

import gridpipe
from benchmarks.measuring import scratch, whole_run
from benchmarks.networks import tiled_30_buses


def rows():
    with scratch() as folder:
        day = gridpipe.load("ieee30-gas10")
        sizes = {
            "30 buses, 24 hours": day,
            "30 buses, 240 hours": day.with_settings(hours=240),
            "300 buses, 24 hours": tiled_30_buses(folder / "tiled", 10),
        }
        usual = None
        for size, scenario in sizes.items():
            found = whole_run(scenario.with_settings(k=0), folder / size)
            usual = usual or found
            yield {
                "size": size,
                "s": found.seconds,
                "× time": found.seconds / usual.seconds,
                "MB": found.peak_mb,
                "× memory": found.peak_mb / usual.peak_mb,
                "gap %": 100 * found.result.summary["gap"],
            }
