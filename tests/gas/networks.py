"""Seeded random networks: meshed, with every kind of element, and often short of gas or of pressure."""

import numpy as np

from tests.builders import agreement, gas_case


def random_network(seed):
    """A case and its agreement. Nothing forces gas in, so shedding all load is always a way out."""
    rng = np.random.default_rng(seed)
    size, hours = int(rng.integers(3, 13)), int(rng.integers(2, 9))

    def node():
        return f"n{rng.integers(size)}"

    gfus = [_gfu(rng, f"G{number}", node()) for number in range(rng.integers(1, 4))]
    terms = agreement(
        hours,
        gfus,
        k=int(rng.integers(2)),
        gas_model=str(rng.choice(["dynamic", "dynamic", "steady"])),
        reserve_hours=float(rng.choice([0.5, 1, 2])),
    )
    tree = [(rng.integers(later), later) for later in range(1, size)]
    loops = [rng.choice(size, 2, replace=False) for _ in range(rng.integers(size // 2 + 1))]
    links = [dict(from_node=f"n{one}", to_node=f"n{other}") for one, other in tree + loops]
    is_station = rng.random(len(links)) < 0.2
    case = gas_case(
        terms,
        nodes=[_node(rng, f"n{number}", hours) for number in range(size)],
        pipes=[link | _pipe(rng) for link, station in zip(links, is_station, strict=True) if not station],
        stations=[link | _station(rng) for link, station in zip(links, is_station, strict=True) if station],
        wells=[_well(rng, f"W{number}", node() if number else "n0") for number in range(rng.integers(1, 4))],
        storages=[_storage(rng, node()) for _ in range(rng.integers(2))],
        steps_per_hour=int(rng.choice([1, 1, 2])),
    )
    return case, terms


def _gfu(rng, name, node):
    return dict(
        name=name,
        delivery_point=node,
        capacity_mw=rng.uniform(50, 400),
        no_load_kg_s=rng.choice([0, 0.5]),
        kg_s_per_mw2=rng.choice([0, 2e-5]),
    )


def _node(rng, name, hours):
    load_kg_s = rng.choice([0, 5, 20]) * rng.uniform(0.3, 1, hours)
    return dict(
        name=name, p_min_bar=rng.uniform(25, 45), p_max_bar=rng.uniform(50, 70), load_kg_s=list(load_kg_s)
    )


def _pipe(rng):
    return dict(length_km=10 ** rng.uniform(0, 2.1), diameter_m=rng.uniform(0.25, 0.9))


def _station(rng):
    kinds = [
        dict(kind="compressor", ratio_max=1.4, fuel_fraction=0.01),
        dict(kind="compressor", ratio_max=1.4, fuel_fraction=0.01, flow_min_kg_s=-100),
        dict(kind="regulator"),
        dict(kind="valve"),
    ]
    return kinds[rng.integers(len(kinds))]


def _well(rng, name, node):
    costs = dict(cost_per_kg=rng.uniform(0.1, 0.25), cost_per_kg_s2_h=rng.choice([0, 1.0]))
    return dict(name=name, node=node, max_kg_s=rng.uniform(20, 120), **costs)


def _storage(rng, node):
    least = rng.choice([0, 0, 2.0])
    return dict(name="S", node=node, max_kg=2e5, fill_max_kg_s=8, fill_min_kg_s=least, draw_min_kg_s=least)


def switchable_network(seed, hours=1):
    """The tables of a small meshed network with three stations, each of which may lie beside a pipe."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(5, 9))
    tree = [(rng.integers(later), later) for later in range(1, size)]
    ends = tree + [rng.choice(size, 2, replace=False) for _ in range(rng.integers(2, 4))]
    links = [dict(from_node=f"n{one}", to_node=f"n{other}") for one, other in rng.permutation(ends)]
    kinds = [
        dict(kind="compressor", ratio_max=1.5, fuel_fraction=0.02, bypass="both", flow_min_kg_s=-200),
        dict(kind="compressor", ratio_min=1.1, ratio_max=1.6, drive_efficiency=0.3, power_max_mw=1.5),
        dict(kind="regulator", flow_min_kg_s=-200),
        dict(kind="regulator", ratio_max=0.9),
        dict(kind="valve", mode="auto"),
    ]
    wells = [0, *rng.choice(range(1, size), 2, replace=False)]
    return dict(
        nodes=[
            dict(
                name=f"n{number}",
                p_min_bar=rng.uniform(20, 42),
                p_max_bar=rng.uniform(45, 75),
                load_kg_s=list(rng.choice([0, 10, 25]) * rng.uniform(0.4, 1, hours)),
            )
            for number in range(size)
        ],
        pipes=[
            link | dict(length_km=rng.uniform(10, 50), diameter_m=rng.uniform(0.25, 0.5))
            for link in links[3:]
        ],
        stations=[link | kinds[rng.integers(len(kinds))] for link in links[:3]],
        wells=[
            dict(
                name=f"W{node}",
                node=f"n{node}",
                max_kg_s=rng.uniform(40, 120),
                cost_per_kg=rng.uniform(0.1, 0.4),
            )
            for node in wells
        ],
    )
