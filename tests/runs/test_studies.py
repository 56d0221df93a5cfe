"""Decentralized against centralized, on the IEEE scenarios."""

import numpy as np
import pytest

import gridpipe
from tests.builders import all_in_cost, verified

slow = pytest.mark.slow
UNMASKED = {"defences.price_mask": 0}


def excess(finished, name, **settings):
    costs = (
        all_in_cost(verified(gridpipe.Run(finished(name, mode=mode, **UNMASKED, **settings))))
        for mode in ("decentralized", "centralized")
    )
    negotiated, central = costs
    print(f"{name} {settings}: {negotiated / central - 1:+.3%}")
    return abs(negotiated / central - 1)


@pytest.mark.parametrize("gas_model", ["dynamic", pytest.param("steady", marks=slow)])
@pytest.mark.parametrize("k", [0, pytest.param(1, marks=slow), pytest.param(2, marks=slow)])
def test_30_buses(finished, k, gas_model):
    assert excess(finished, "ieee30-gas10", k=k, gas_model=gas_model) < 0.001


@slow
def test_the_central_planner_does_not_go_back_to_a_commitment_that_was_cheap_without_margins(finished):
    scales = {"power.load": 1.266, "power.price": 1.185, "gas.load": 0.989, "gas.price": 0.918}
    settings = {f"{name}_scale": scale for name, scale in (scales | {"gas.supply": 0.962}).items()}
    assert excess(finished, "ieee30-gas10", k=1, **settings) < 0.003


@slow
@pytest.mark.parametrize(("name", "k"), [("ieee30-gas10", 2), ("ieee118-gas10", 1)])
def test_the_adversary_nominates_four_in_five_of_the_sets_that_matter(finished, name, k):
    secured = verified(gridpipe.Run(finished(name, k=k))).table("power/secured_outages")
    assert secured[secured.score >= secured.score.max() / 2].nominated.mean() >= 0.8


@slow
def test_118_buses(finished):
    assert excess(finished, "ieee118-gas10", k=0) < 0.003


@slow
def test_118_buses_with_three_outages(finished):
    assert verified(gridpipe.Run(finished("ieee118-gas10", k=3))).summary["worst_case"] == "best_found"


@slow
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("k", [0, 1], ids="k{}".format)
def test_varied_loads_prices_and_gas_limits(finished, k, seed):
    ranges = {
        "power.load_scale": (1.05, 1.3),
        "power.price_scale": (0.8, 1.25),
        "gas.load_scale": (0.9, 1.01),
        "gas.price_scale": (0.8, 1.25),
        "gas.supply_scale": (0.95, 1.1),
    }
    random = np.random.default_rng(seed)
    settings = {name: round(random.uniform(*limits), 3) for name, limits in ranges.items()}
    assert excess(finished, "ieee30-gas10", k=k, **settings) < 0.003
