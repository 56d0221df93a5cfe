"""Decentralized against centralized, on seeded days that mix everything."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import gridpipe
from tests.builders import all_in_cost, scenario
from tests.mixed.days import mixed_day

SEEDS, SAME = range(2000, 2100), 0.002


def compared(seed):
    day = mixed_day(seed)
    with TemporaryDirectory() as place:

        def run(name, after=None, **terms):
            loaded = scenario(Path(place, name), day.power, day.gas, **day.terms | terms)
            return gridpipe.run(loaded, Path(place, name, "run"), in_process=True, after=after)

        after = run("before", k=0) if day.follows else None
        negotiated, central = (run(mode, after, mode=mode) for mode in ("decentralized", "centralized"))
        outages = day.terms["outages"] if day.terms["k"] else []
        return dict(
            seed=seed,
            kind="With gas" if "gas" in outages else "Of the grid" if outages else "None",
            verified=gridpipe.verify(negotiated).passed and gridpipe.verify(central).passed,
            excess=(all_in_cost(negotiated) - all_in_cost(central)) / abs(all_in_cost(central)),
            more_shed_mwh=negotiated.summary["unserved_power_mwh"] - central.summary["unserved_power_mwh"],
        )


def rows():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(compared, SEEDS))
    for kind, days in table.groupby("kind"):
        same = days.excess.abs() <= SAME
        yield {
            "Outages": kind,
            "Days": len(days),
            "Both verify": days.verified.sum(),
            "Within 0.2%": same.sum(),
            "Least excess, %": 100 * days.excess.min(),
            "Most, %": 100 * days.excess.max(),
            "Shed more, at a higher cost": (
                ~same & (days.excess * days.more_shed_mwh > 0) & (days.more_shed_mwh.abs() > 0.1)
            ).sum(),
            "Seeds apart": ", ".join(map(str, days.seed[~(same & days.verified)])),
        }
