"""What the price mask costs and hides on `ieee30-gas10`: `python -m benchmarks.privacy DIR`.

Each seed draws the wells' prices, within 20% of the bundled ones and typed to three digits, and a mask for
each operator. Runs that DIR already holds are used again.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

import gridpipe
from gridpipe.cases.agreement import Defences
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.mask import STEPS, PriceMask
from gridpipe.logs.audit.inference.unmasking import KNOWN_WITHIN, Sighting, mask_factor
from tests.builders import all_in_cost, verified

NAME, SCALE, DAYS = "ieee30-gas10", Defences().price_mask, 10
UNMASKED = {"defences.price_mask": 0}
OLDER = {"rounding_mw": 5, "noise_mw": 2, "sum_per_delivery_point": True, "round_cap": 5}


def checked_run(folder, k, settings):
    """The run and its audit, once both have passed."""
    if not ((folder / "summary.json").exists() and gridpipe.Run(folder).converged):
        scenario = gridpipe.load(NAME).with_settings(settings, k=k)
        gridpipe.run(scenario, folder, in_process=True, overwrite=True)
    audit = gridpipe.audit(folder)
    assert audit.passed, folder
    return verified(gridpipe.Run(folder)), audit


def typed_wells(folder, level):
    scenario = gridpipe.load(NAME)
    table = pd.read_csv(scenario.gas.path.with_name("wells.csv")).drop(columns="cost_per_kcf")
    prices = level * read_gas(scenario.gas, scenario.agreement).wells.cost_per_kg
    folder.mkdir(parents=True, exist_ok=True)
    table.assign(cost_per_kg=prices.round(3)).to_csv(folder / "wells.csv", index=False)
    return {"gas.wells": str(folder.absolute() / "wells.csv")}


def informed_error(seed, levels):
    """On the common factor, of an observer who is handed each day's level of prices under that alone."""
    mask = PriceMask.drawn(str(seed), "gas", SCALE).steps / STEPS
    first, *others = (Sighting(np.log(level) + mask, SCALE) for level in levels)
    return 100 * abs(np.exp(mask) / mask_factor(first, others, KNOWN_WITHIN) - 1)


def by_seed(folder, k, seed):
    draw, folder = Random(seed), folder / f"k={k}_seed={seed}"
    levels = [draw.uniform(1 - KNOWN_WITHIN, 1 + KNOWN_WITHIN) for _ in range(DAYS)]
    settings = typed_wells(folder, levels[0]) | {"power.noise_seed": seed, "gas.noise_seed": seed}
    plain, plain_audit = checked_run(folder / "plain", k, settings | UNMASKED)
    masked, audit = checked_run(folder / "masked", k, settings)
    row = {"Seed": seed, "Extra cost (%)": 100 * (all_in_cost(masked) / all_in_cost(plain) - 1)}
    for label, run, found in (("", masked, audit), (", no mask", plain, plain_audit)):
        row |= {
            f"Rounds{label}": run.summary["rounds"],
            f"Gas price (%){label}": found.figures["audit_gas_price_error_pct"],
            f"Value of power (%){label}": found.figures["audit_power_value_error_pct"],
            f"Limits in the rounds{label}": (found.limits.given_by == "rounds").sum(),
        }
    kept = sum("masked prices stands" in note for note in masked.summary["notes"])
    return row | {"Masked plans kept": kept, "Informed, ten prices (%)": informed_error(seed, levels)}


def by_older_defence(folder, k, name):
    settings = {f"defences.{name}": OLDER[name]} if name else {}
    run, audit = checked_run(folder / f"k={k}_{name}", k, settings | UNMASKED)
    scores = audit.scores.set_index("key").best
    return {
        "Defence": f"{name} = {OLDER[name]}" if name else "none",
        "Rounds": run.summary["rounds"],
        "Cost ($)": all_in_cost(run),
        "Gas price (%)": scores["gas_price"],
        "Its median (%)": scores["gas_price_level"],
        "Value of power (%)": scores["power_value"],
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.privacy", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("study", nargs="?", choices=("seeds", "older"), default="seeds")
    parser.add_argument("--k", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    studies = {"seeds": (by_seed, range(1, given.seeds + 1)), "older": (by_older_defence, [None, *OLDER])}
    row, cases = studies[given.study]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(partial(row, given.folder, given.k), cases))
    print(table.round(3).to_string(index=False))
    if given.study == "seeds":
        print(table.drop(columns="Seed").agg(["mean", "sem", "max"]).round(3).T.to_string())


if __name__ == "__main__":
    main()
