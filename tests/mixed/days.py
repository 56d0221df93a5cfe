"""Seeded small scenarios that mix everything that a case can hold.

Every price is stated, so that all can be scaled together.
"""

from dataclasses import dataclass

import numpy as np

OUTAGES = [
    [],
    [],
    [],
    ["lines"],
    ["lines"],
    ["units"],
    ["gas"],
    ["lines", "units"],
    ["lines", "units", "gas"],
]


@dataclass(frozen=True)
class Day:
    power: dict
    gas: dict
    terms: dict
    follows: bool  # whether it starts where a first such day ended


def mixed_day(seed):
    rng = np.random.default_rng(seed)
    hours, outages = int(rng.integers(3, 6)), OUTAGES[rng.integers(len(OUTAGES))]
    gfus = [
        dict(
            name=name,
            capacity_mw=_figure(rng, 80, 200),
            kg_s_per_mw=_figure(rng, 0.04, 0.06),
            no_load_kg_s=_figure(rng, 0.2, 0.6) * (rng.random() < 0.4),
            delivery_point=str(rng.choice(["hub", "city"])),
        )
        for name in ("G", "H")[: rng.integers(1, 3)]
    ]
    terms = dict(
        hours=hours,
        gfus=gfus,
        gas_model=str(rng.choice(["dynamic", "steady"])),
        contract_price_per_kg=0.15,
        k=int(bool(outages)),
        outages=outages or ["lines"],
    )
    day = Day(_power(rng, hours, gfus), _gas(rng, hours), terms, rng.random() < 0.2)
    coal = day.power["units"][0]
    if day.follows:  # or a day that ends at its peak could have no next day
        coal["shutdown_ramp_mw"] = coal["p_max_mw"]
    return day


def _figure(rng, least, most, size=None):
    """To three digits, as people type them."""
    figures = [float(f"{x:.3g}") for x in rng.uniform(least, most, size or 1)]
    return figures if size else figures[0]


def _power(rng, hours, gfus):
    """A ring, in which some lines are limited. A night's load can lie below the coal unit's minimum."""
    names, lossy = list("abcde"[: rng.integers(3, 6)]), rng.random() < 0.5
    shape = rng.uniform(0.3, 1.0, hours)
    buses = [dict(name=name) for name in names]
    for bus in rng.choice(buses[1:], 2, replace=False):
        bus["load_mw"] = list((shape * _figure(rng, 90, 180)).round(1))
    lines = []
    for one, other in zip(names, [*names[1:], names[0]], strict=True):
        x_pu = _figure(rng, 0.02, 0.08)
        rating = dict(rating_mva=_figure(rng, 90, 220)) if rng.random() < 0.5 else {}
        lines.append(
            dict(name=one + other, from_bus=one, to_bus=other, x_pu=x_pu, r_pu=lossy * x_pu / 10) | rating
        )
    power = dict(
        buses=buses,
        lines=lines,
        units=_units(rng, hours, gfus, names),
        unserved_cost_per_mwh=1500.0,
        trip_cost_per_mwh=100.0,
    )
    return power | _equipment(rng, names)


def _units(rng, hours, gfus, buses):
    def unit(name, p_max_mw, **more):
        moves = dict(redispatch_cost_per_mwh=_figure(rng, 5, 40))
        return dict(name=name, bus=str(rng.choice(buses)), p_max_mw=p_max_mw) | moves | more

    coal = dict(
        p_min_mw=_figure(rng, 30, 110), cost_per_mwh=_figure(rng, 12, 35), startup_cost=_figure(rng, 0, 1500)
    )
    slow = dict(ramp_up_mw=_figure(rng, 60, 120), min_down_h=2) if rng.random() < 0.4 else {}
    units = [
        unit("coal", _figure(rng, 150, 300), bus="a", **coal, **slow),
        unit(
            "oil",
            _figure(rng, 80, 200),
            cost_per_mwh=_figure(rng, 70, 140),
            no_load_cost_per_h=_figure(rng, 0, 200),
        ),
    ]
    for gfu in gfus:
        minimum = dict(p_min_mw=_figure(rng, 10, 50)) if rng.random() < 0.5 else {}
        units.append(unit(gfu["name"], gfu["capacity_mw"], cost_per_mwh=_figure(rng, 1, 5), **minimum))
    if rng.random() < 0.5:
        subsidy = _figure(rng, 10, 50) * (rng.random() < 0.6)
        units.append(
            unit("wind", 200, kind="wind", available_mw=_figure(rng, 0, 200, hours), cost_per_mwh=-subsidy)
        )
    return units


def _equipment(rng, buses):
    one, other = map(str, rng.choice(buses, 2, replace=False))
    moves = dict(redispatch_cost_per_mwh=10.0)
    battery = dict(
        name="battery", bus=one, discharge_mw=_figure(rng, 10, 50), energy_mwh=_figure(rng, 10, 120)
    )
    link = dict(name="cable", from_bus=one, to_bus=other, max_mw=_figure(rng, 30, 120), loss_fraction=0.02)
    oil = dict(unit="G", cost_per_mwh=_figure(rng, 60, 130), tank_mwh=_figure(rng, 30, 200))
    chances = dict(storage_units=(0.4, battery | moves), dc_links=(0.3, link | moves), dual_fuel=(0.25, oil))
    return {table: [row] for table, (chance, row) in chances.items() if rng.random() < chance}


def _gas(rng, hours):
    """A cheap field that may not suffice, and a dearer terminal near the city."""
    pumped = rng.random() < 0.35
    names = ["field", "hub", "city", *["outlet"] * pumped]
    nodes = [dict(name=name, p_min_bar=30, p_max_bar=70) for name in names]
    nodes[2]["load_kg_s"] = _figure(rng, 1, 4, hours)
    pipes = [
        dict(
            name=name,
            from_node=one,
            to_node=other,
            length_km=_figure(rng, 15, 45),
            diameter_m=_figure(rng, 0.28, 0.5),
        )
        for name, one, other in (("trunk", "field", "hub"), ("spur", "outlet" if pumped else "hub", "city"))
    ]
    wells = [
        dict(name="cheap", node="field", max_kg_s=_figure(rng, 5, 16), cost_per_kg=_figure(rng, 0.09, 0.16)),
        dict(name="dear", node="city", max_kg_s=_figure(rng, 1, 10), cost_per_kg=_figure(rng, 0.18, 0.35)),
    ]
    compressor = dict(name="C", from_node="hub", to_node="outlet", ratio_max=1.4, fuel_fraction=0.005)
    storage = dict(name="S", node="city", max_kg=4e4, fill_max_kg_s=2, cost_per_kg=0.002)
    return dict(
        nodes=nodes,
        pipes=pipes,
        wells=wells,
        stations=[compressor] * pumped,
        storages=[storage] * (rng.random() < 0.25),
        unserved_cost_per_kg=20.0,
    )
