"""Small cases for tests, read by the real readers from lists of dicts.

Keys are the columns and settings of docs/inputs.md, with their units and defaults. A value by hour can be a
list. For what the input checks would refuse, change the result with `dataclasses.replace`.

    terms = agreement(hours=2, gfus=[dict(name="G", capacity_mw=100)])
    power = power_case(
        terms,
        buses=[dict(name="1"), dict(name="2", load_mw=[40, 80])],
        lines=[dict(from_bus="1", to_bus="2", x_pu=0.1, rating_mva=100)],
        units=[dict(name="G", bus="1", p_max_mw=100, cost_per_mwh=2)],
    )
    gas = gas_case(
        terms,
        nodes=[dict(name="a", p_max_bar=60), dict(name="b", p_min_bar=30, p_max_bar=60, load_kg_s=10)],
        pipes=[dict(from_node="a", to_node="b", length_km=40, diameter_m=0.5)],
        wells=[dict(name="W", node="a", max_kg_s=50, cost_per_kg=0.1)],
        gfus=[dict(name="G", node="b")],
    )
"""

from pathlib import Path

import tomli_w

import gridpipe
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gas.read import gas_from_document
from gridpipe.cases.power.read import power_from_document

UNMASKED = dict(price_mask=0)


def agreement(hours=1, gfus=(), **settings):
    """GFUs burn 0.05 kg/s per MW, and no price is masked, unless it says otherwise."""
    settings["defences"] = UNMASKED | settings.get("defences", {})
    return Agreement(hours=hours, gfus=[{"kg_s_per_mw": 0.05, **gfu} for gfu in gfus], **settings)


def power_case(terms=None, *, hours=1, **document):
    """`hours` applies if no agreement is given."""
    return power_from_document(document, {}, Path("power.toml"), terms or agreement(hours))


def gas_case(terms=None, *, hours=1, **document):
    return gas_from_document(document, {}, Path("gas.toml"), terms or agreement(hours))


AMPLE_GAS = dict(nodes=[dict(name="hub", p_max_bar=60)], wells=[dict(name="W", node="hub", cost_per_kg=0.1)])


def scenario(folder, power, gas=AMPLE_GAS, **terms):
    """Writes a scenario, with k = 0 and no price mask unless told."""
    terms["defences"] = UNMASKED | terms.get("defences", {})
    folder.mkdir(parents=True, exist_ok=True)
    cases = {"power": {"case": "power.toml"}, "gas": {"case": "gas.toml"}}
    for name, document in dict(
        power=power, gas=gas, scenario=cases | {"agreement": {"k": 0} | terms}
    ).items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(document))
    return gridpipe.load(folder)


def solved(folder, *cases, **terms):
    """A run of such a scenario, which has passed the checker."""
    return verified(gridpipe.run(scenario(folder, *cases, **terms), folder / "run", in_process=True))


def verified(run):
    verification = gridpipe.verify(run.folder)
    assert verification.passed, str(verification)
    return run


def hourly(table, column, element=None):
    """A result table's column as element by hour, in the table's own order."""
    element = element or table.columns[0]
    return table.pivot(index=element, columns="hour", values=column).loc[table[element].unique()]


def flat_priced(power):
    """With each MWh that a unit moves after an outage at $10, unless it says otherwise."""
    return power | dict(units=[dict(redispatch_cost_per_mwh=10) | unit for unit in power["units"]])


def worst_only(folder, power, *gas, **terms):
    """A run at those prices in which only the worst outage counts."""
    return solved(folder, flat_priced(power), *gas, outage_weight=0, **terms)


def all_in_cost(run):
    return sum(run.summary[key] for key in ("total_cost", "security_cost", "expected_outage_cost"))
