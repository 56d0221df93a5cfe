"""What the price mask costs and hides on `ieee30-gas10`: `python -m benchmarks.privacy DIR`.

Each seed draws the gas prices' true level within 20% of the bundled one, and a mask for each operator. Runs
that DIR already holds are used again.
"""

import argparse
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

import gridpipe
from gridpipe.cases.agreement_file import read_agreement
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.mask import STEPS, PriceMask
from gridpipe.cases.source import CaseSource
from gridpipe.logs.audit.inference.unmasking import Sighting, mask_factor

SCALE, WITHIN, DAYS = 0.1, 0.2, 10
ERROR = "audit_gas_price_error_pct"
OLDER = {"rounding_mw": 5, "noise_mw": 2, "sum_per_delivery_point": True, "round_cap": 5}


def checked_run(folder, k, settings):
    """Its folder, once it has passed `verify` and `audit`."""
    folder = folder / "_".join([f"k={k}", *(f"{key}={value}" for key, value in settings.items())])
    if not ((folder / "summary.json").exists() and gridpipe.Run(folder).converged):
        scenario = gridpipe.load("ieee30-gas10").with_settings(settings, k=k)
        gridpipe.run(scenario, folder, in_process=True, overwrite=True)
    assert gridpipe.verify(folder).passed and gridpipe.audit(folder).passed, folder
    return folder


def cost(folder):
    summary = gridpipe.Run(folder).summary
    return summary["total_cost"] + summary["security_cost"]


def true_scale(seed):
    return round(Random(seed).uniform(1 - WITHIN, 1 + WITHIN), 4)


def masked(seed):
    seeds = {"power.noise_seed": seed, "gas.noise_seed": seed}
    return {"defences.price_mask": SCALE, "gas.price_scale": true_scale(seed), **seeds}


def informed_error(seed, daily_scales):
    """Of an observer who is handed all that any number of days can show: the whole masked gas case.

    It also knows the true prices up to their level, so only the mask stands in its way, and no run is needed.
    """
    mask = PriceMask.drawn(str(seed), "gas", SCALE).steps / STEPS
    first, *others = (Sighting(np.log(scale) + mask, SCALE) for scale in daily_scales)
    return 100 * abs(np.exp(mask) / mask_factor(first, others, WITHIN) - 1)


def cost_line(folder, scale):
    """What a run's plan would cost at any `gas.price_scale`: the intercept and the slope."""
    wells = read_gas(
        CaseSource(folder / "gas/inputs/case.toml"), read_agreement(folder / "gas/agreement.toml")
    ).wells
    kg_s = (
        pd.read_csv(folder / "gas/wells.csv")
        .pivot(index="well", columns="hour", values="supply_kg_s")
        .loc[list(wells.names)]
        .values
    )
    paid = np.sum(3600 * wells.price_per_kg * kg_s) + np.sum(wells.cost_per_kg_s2_h @ kg_s**2)
    return cost(folder) - paid, paid / scale


def by_seed(folder, k, seeds, open_runs):
    """Prices change no limit, so every run's plan is feasible for every seed. Each is set against the
    cheapest of them all at its own true prices. The runs with no defence show how hard that is to meet."""
    scales = [1.0, *map(true_scale, seeds)][:open_runs]
    plain = {scale: checked_run(folder, k, {"gas.price_scale": scale}) for scale in scales}
    runs = {seed: checked_run(folder, k, masked(seed)) for seed in seeds}
    lines = [cost_line(run, scale) for scale, run in plain.items()]
    lines += [cost_line(run, true_scale(seed)) for seed, run in runs.items()]

    def extra_pct(run, scale):
        return 100 * (cost(run) / min(fixed + slope * scale for fixed, slope in lines) - 1)

    for scale, run in plain.items():
        error = gridpipe.audit(run).figures[ERROR]
        print(f"No defence at {scale}: extra cost {extra_pct(run, scale):.3f}%, error {error:.3f}%")
    for seed, run in runs.items():
        scale, draw = true_scale(seed), Random(f"days {seed}")
        scores = gridpipe.audit(run).scores.set_index("key")
        afresh = [draw.uniform(1 - WITHIN, 1 + WITHIN) for _ in range(DAYS - 1)]
        yield {
            "Seed": seed,
            "Rounds": gridpipe.Run(run).summary["rounds"],
            "Extra cost (%)": extra_pct(run, scale),
            "Gas price (%)": scores.best["gas_price"],
            "Its median (%)": scores.best["gas_price_level"],
            "No message (%)": scores.no_messages["gas_price"],
            "Informed, ten days (%)": informed_error(seed, [scale] * DAYS),
            "Informed, ten prices (%)": informed_error(seed, [scale, *afresh]),
            "Value of power (%)": scores.best["power_value"],
        }


def by_days(folder, k, seed):
    """Real days, whose loads are up to 5% lower, under one mask."""
    draw = Random(f"loads {seed}")
    loads = [
        {
            f"{side}.load_scale": round(usual * draw.uniform(0.95, 1.0), 3)
            for side, usual in (("power", 1.2), ("gas", 1))
        }
        for _ in range(DAYS - 1)
    ]
    first, *others = (checked_run(folder, k, masked(seed) | day) for day in ({}, *loads))
    for days in (1, 3, DAYS):
        yield {"Days": days, "Gas price (%)": gridpipe.audit(first, pool=others[: days - 1]).figures[ERROR]}


def by_older_defence(folder, k):
    plain = checked_run(folder, k, {"gas.price_scale": 1.0})
    for name, value in [(None, None), *OLDER.items()]:
        settings = {f"defences.{name}": value, "power.noise_seed": 1, "gas.noise_seed": 2}
        run = checked_run(folder, k, settings) if name else plain
        scores = gridpipe.audit(run).scores.set_index("key")
        yield {
            "Defence": f"{name} = {value}" if name else "none",
            "Rounds": gridpipe.Run(run).summary["rounds"],
            "Extra cost (%)": 100 * (cost(run) / cost(plain) - 1),
            "Gas price (%)": scores.best["gas_price"],
            "Its median (%)": scores.best["gas_price_level"],
            "Value of power (%)": scores.best["power_value"],
        }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.privacy", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("study", nargs="?", choices=("seeds", "days", "older"), default="seeds")
    parser.add_argument("--k", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--open-runs", type=int, default=2, help="how many runs have no defence")
    given = parser.parse_args()
    studies = {
        "seeds": by_seed(given.folder, given.k, range(1, given.seeds + 1), given.open_runs),
        "days": by_days(given.folder, given.k, 1),
        "older": by_older_defence(given.folder, given.k),
    }
    table = pd.DataFrame(studies[given.study])
    print(table.round(3).to_string(index=False))
    if given.study == "seeds":
        print(table.drop(columns="Seed").agg(["mean", "sem", "max"]).round(3).to_string())


if __name__ == "__main__":
    main()
