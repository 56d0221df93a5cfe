"""Each tuning rule switched off in turn

A rule's cases are tried from the cheapest up, until one shows that the rule pays: without it the case fails,
its answer is worse, or it takes longer. Tolerances and limits on iterations are not rules.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from math import inf
from multiprocessing import get_context
from time import process_time

import numpy as np

import gridpipe
from benchmarks import networks
from benchmarks.measuring import scratch
from gridpipe.algorithms import tuning
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.algorithms.gas.tuning import TUNING as GAS
from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.cases.gfus import Penalty, Schedule
from tests.builders import agreement, all_in_cost, gas_case, scenario
from tests.gas.networks import random_network, switchable_network
from tests.outages.plans import varied_30_bus_day, verdict
from tests.outages.test_exact_ac import meshed
from tests.power import textbook

WORSE, SLOWER, LEAST_S = 2e-4, 1.25, 1.0
MANY = 10**6


def cost_of(make, **settings):
    with scratch() as folder:
        chosen = make(folder).with_settings(settings | {"defences.price_mask": 0})
        run = gridpipe.run(chosen, folder / "run", in_process=True)
        return all_in_cost(run) if run.converged else inf


def fleet(seed, folder):
    units, load, cold = textbook.slow_fleet(seed, 5 + round(55 * seed / 39), 12)
    return scenario(
        folder, dict(buses=[dict(name="1", load_mw=load.tolist())], units=units, startups=cold), hours=12
    )


def scarce(seed, folder):
    power, gas, terms = textbook.scarce_gas(seed)
    return scenario(folder, power, gas, **terms)


def gas_answer(case, terms):
    """What the gas operator's answer to some prices costs it."""
    network, shape = GasScheduler(case, terms), (len(terms.gfus) * (1 + terms.backs_reserves), terms.hours)
    offer = Penalty(np.full(shape, -60.0), np.full(shape, 0.2), np.zeros(shape))
    plan = network.deliver(network.best_response(offer, None))
    return plan.cost - (60 * plan.schedule.mw - 0.1 * plan.schedule.mw**2).sum()


def firm_gas(seed, hours):
    terms, nothing = agreement(hours, k=0), np.zeros((0, hours))
    case = gas_case(terms, **switchable_network(seed, hours))
    return GasScheduler(case, terms).deliver(Schedule(nothing, nothing > 0)).cost


@cache
def searched_days():
    return [
        (case, terms.model_copy(update={"k": 3}), plan)
        for case, terms, plan in map(varied_30_bus_day, range(4))
    ]


def thirty(_):
    return gridpipe.load("ieee30-gas10")


def rts(folder):
    return networks.rts_day(folder, "07-06")


CASES = {  # each gives some costs; lower is better
    "meshed grids": lambda: [
        cost_of(partial(scenario, power=meshed(seed), hours=3), k=1) for seed in range(2)
    ],
    "fleets": lambda: [cost_of(partial(fleet, seed)) for seed in (1, 3, 9, 17)],
    "scarce gas": lambda: [cost_of(partial(scarce, seed)) for seed in range(3, 6)],
    "scarce gas, joint": lambda: [cost_of(partial(scarce, seed), mode="centralized") for seed in range(3, 6)],
    "30 buses": lambda: [cost_of(thirty, k=0)],
    "30 buses, 12 h, k = 1": lambda: [cost_of(thirty, k=1, hours=12, mode="isolated")],
    "RTS": lambda: [cost_of(rts)],
    "RTS, 12 h": lambda: [cost_of(rts, hours=12)],
    "RTS, 2 h, k = 1": lambda: [cost_of(rts, hours=2, k=1)],
    "searches, k = 3": lambda: [-verdict(*day, "search").ranking[0].score for day in searched_days()],
    "gas networks": lambda: [gas_answer(*random_network(seed)) for seed in range(8)],
    "gas stations": lambda: [
        firm_gas(seed, hours) for seed, hours in ((8, 1), (27, 1), (100, 4), (101, 12), (104, 6))
    ],
}
OUTAGES = "meshed grids", "RTS, 2 h, k = 1", "30 buses, 12 h, k = 1"
GRID = "meshed grids", "RTS, 12 h", "30 buses, 12 h, k = 1"
UNITS = "fleets", "30 buses, 12 h, k = 1", "RTS, 12 h"
FEW_UNITS = "fleets", "30 buses, 12 h, k = 1", "30 buses"
PRICES = "scarce gas", "scarce gas, joint", "30 buses"
SETS = ("searches, k = 3",)
PIPES = "gas networks", "gas stations"
MARGINS = "gas networks", "30 buses"

RULES = [  # the owner, the value that switches each of its rules off, and the cases
    (tuning.INTERIOR_POINT, dict(toward_middle=0, other_optimum=0), OUTAGES),
    (
        tuning.Convergence,
        dict(barrier_damping=0.0, settling_damping=0.0, short_step=0.0, longest_step=inf),
        OUTAGES,
    ),
    (tuning.POWER_FLOW, dict(early_share=0, batches_per_task=1), OUTAGES[1:]),
    (
        tuning.POOL,
        dict(outage_cuts_per_hour=MANY, open_entries=MANY**2, contender_share=0, dust=0),
        OUTAGES[1:],
    ),
    (tuning.POOL, dict(most_duals=MANY, network_cuts_per_hour=MANY), GRID[1:]),
    (tuning.NETWORK, dict(refund=0, steepest=1, least_shift_factor=0, most_losses=MANY), GRID),
    (tuning.MONITORING, dict(suspect=0), GRID[1:]),
    (tuning.EXACT_AC, dict(settled_penalty=inf, patience=MANY), GRID),
    (tuning.COMMITMENT, dict(small=0), ("scarce gas", "meshed grids")),
    (tuning.COMMITMENT, dict(passes=1, heavy=inf, sure=1, waste_per_mwh=0), UNITS),
    (tuning.COMMITMENT, dict(too_heavy=inf, hopeless=inf, idle_rounds=MANY), OUTAGES[1:]),
    (
        CommitmentSearch,
        dict.fromkeys(("_dive", "_search_patterns", "_splice"), lambda *_: None),
        UNITS,
    ),
    (CommitmentSearch, dict(_search_neighbourhood=lambda *_: None), ("fleets", "RTS")),
    (tuning.PATTERNS, dict(weighted=0), OUTAGES[2:]),
    (tuning.PATTERNS, dict(useless=inf, deviation=0, most_subproblems=1), FEW_UNITS),
    (tuning.SUPPLY, dict(curvature=0, scarce=inf, refusal=0), PRICES),
    (tuning.REVIEW, dict(most_shifts=0, daily_up_to=0), PRICES[:2]),
    (tuning.REVIEW, dict(sketch_gaps=1), OUTAGES[1:]),
    (tuning.REVIEW, dict(large=MANY), ("RTS, 12 h",)),
    (tuning.NEGOTIATION, dict(most_open_rounds=MANY, price_jump=inf), PRICES),
    (tuning.NEGOTIATION, dict(joint_stalled_share=0), PRICES[1:2]),
    (tuning.ADVERSARY, dict(runner_up=1), OUTAGES[1:]),
    (
        tuning.SEARCH,
        dict(bottlenecks=0, followers=0, favoured=0, most_swap_rounds=0, confirmed=0, explained=inf),
        SETS,
    ),
    (GAS, dict(swing=MANY, most_pivots=0, most_proposals=0, switching_cost=0, least_fuel_price=0), PIPES),
    (GAS, dict(margin_gain=inf), MARGINS),
]
OFF = {name: (owner, value, cases) for owner, values, cases in RULES for name, value in values.items()}


def tried(case):
    began = process_time()
    try:
        costs = np.array(CASES[case]())
    except Exception:  # any failure shows that a rule is needed
        costs = np.array([inf])
    return costs, process_time() - began


def without(rule, usual):
    owner, value, cases = OFF[rule]
    name = rule
    if owner is tuning.Convergence:
        owner, name, value = tuning.INTERIOR_POINT, "convergence", owner(**{rule: value})
    setter, kept = setattr if isinstance(owner, type) else object.__setattr__, getattr(owner, name)
    setter(owner, name, value)
    seen = []
    for case in cases:
        (costs, seconds), (usual_costs, usual_s) = tried(case), usual[case]
        worse = ((costs - usual_costs) / abs(usual_costs)).max()
        pays = worse > WORSE or seconds > max(SLOWER * usual_s, usual_s + LEAST_S)
        seen.append(f"{case}: {worse:+.3%}, ×{seconds / usual_s:.2f}")
        if pays:
            break
    setter(owner, name, kept)
    return {"rule": rule, "pays": "yes" if pays else "no", "cost and time without it": "; ".join(seen)}


def rows(rules=OFF):
    cases = list(dict.fromkeys(case for rule in rules for case in OFF[rule][2]))
    cost_of(partial(scarce, 0))  # so that no case pays for the imports
    if SETS[0] in cases:
        searched_days()
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        usual = dict(zip(cases, pool.map(tried, cases), strict=True))
        for case, (costs, seconds) in usual.items():
            assert np.isfinite(costs).all(), f"{case} fails even with every rule on"
            yield {"case": case, "cost $": costs.sum(), "CPU s": seconds}
        yield from pool.map(partial(without, usual=usual), rules)
