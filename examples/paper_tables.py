"""Our version of the paper's Tables 1 to 6, as Markdown.

    python examples/paper_tables.py [paper-30] [paper-118] [paper-118-k3]

Each name is a sweep in examples/sweeps. Finished runs are kept under runs/, so a second start goes on.
"""

import sys
import tomllib
from pathlib import Path

import pandas as pd

import gridpipe
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.gas.read import read_gas

FIRST_TABLE = {"paper-30": 1, "paper-118": 5, "paper-118-k3": 6}
COLUMNS = {
    "gas_model": ("Gas", "{}"),
    "mode": ("Mode", "{}"),
    "power_cost": ("Power $", "{:,.0f}"),
    "gas_cost": ("Gas $", "{:,.0f}"),
    "security_cost": ("Security $", "{:,.0f}"),
    "expected_outage_cost": ("Expected $", "{:,.0f}"),
    "all_in": ("All $", "{:,.0f}"),
    "above": ("Above centralized", "{:+.3%}"),
    "of_open": ("Of the cost beyond firm gas", "{:+.2%}"),
    "unserved_gas_kg": ("Gas shed kg", "{:,.0f}"),
    "unserved_power_mwh": ("Power shed MWh", "{:,.1f}"),
    "rounds": ("Rounds", "{:.0f}"),
}


def print_table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def firm_gas_cost(name, gas_model):
    """Of the gas network without any GFU, which no schedule changes."""
    scenario = gridpipe.load(name).with_settings(gas_model=gas_model, k=0)
    return GasScheduler(read_gas(scenario.gas, scenario.agreement), scenario.agreement).firm.cost


def print_costs(number, k, runs, firm):
    runs = runs.assign(all_in=runs.total_cost + runs.security_cost + runs.expected_outage_cost)
    central = runs[runs["mode"] == "centralized"].set_index("gas_model").all_in
    runs["above"] = runs.all_in / runs.gas_model.map(central) - 1
    runs["of_open"] = (runs.all_in - runs.gas_model.map(central)) / runs.gas_model.map(
        central - pd.Series(firm)
    )
    rows = (
        [form.format(run[key]) for key, (_, form) in COLUMNS.items()]
        if run.status == "converged"
        else [run.gas_model, run["mode"], run.status]
        for _, run in runs.iterrows()
    )
    print_table(f"Table {number}: k = {k}", [heading for heading, _ in COLUMNS.values()], rows)


def print_worst_outages(runs):
    runs = runs[(runs.k > 0) & (runs.status == "converged")]
    names = runs.assign(lines=runs.worst_outages.map(" + ".join))
    worst = (
        names.pivot(index=["k", "gas_model"], columns="mode", values="lines")
        .fillna("–")
        .reset_index()
        .astype(str)
    )
    print_table("Table 4: the worst outage", list(worst.columns), worst.to_numpy())


def main(names):
    for name in names:
        path = Path(__file__).parent / f"sweeps/{name}.toml"
        runs, scenario = gridpipe.sweep(path, f"runs/{name}"), tomllib.loads(path.read_text())["scenario"]
        firm = {model: firm_gas_cost(scenario, model) for model in runs.gas_model.unique()}
        for number, (k, group) in enumerate(runs.groupby("k"), start=FIRST_TABLE[name]):
            print_costs(number, k, group, firm)
        if name == "paper-30":
            print_worst_outages(runs)


if __name__ == "__main__":
    main(sys.argv[1:] or FIRST_TABLE)
