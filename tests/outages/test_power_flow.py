"""The power flow that spares harmless outages their optimisation."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gridpipe.algorithms.outages import adversary, workers
from gridpipe.algorithms.outages.appraisal import Appraiser, Request
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.outages import fallible
from gridpipe.solvers import threads
from tests.builders import agreement, power_case, worst_only
from tests.outages.plans import cheapest, scores, small_grid, verdict
from tests.outages.test_exact_ac import meshed


def days(case, terms, size, enough):
    scorer = PowerSystem.of(case, terms).security.scorer
    requests = [
        Request(each, tuple(range(case.hours)), enough) for each in fallible(case, terms).subsets(size)
    ]
    found = Appraiser(scorer, cheapest(case, terms), power_flows=True)(requests)
    parts = ("cost", "optimised", "islanded", "lost_mw")
    return SimpleNamespace(**{part: np.array([getattr(each.day, part) for each in found]) for part in parts})


def roomy(seed):
    power = meshed(seed)
    for line in power["lines"]:
        line["rating_mva"] *= 3
    return power


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 1), (2, 2), (3, 3)])
def test_a_power_flow_stands_only_where_it_is_cheap_and_it_never_beats_the_optimum(seed, size):
    terms = agreement(3, k=size)
    case = power_case(terms, **roomy(seed))
    quick, optimal = days(case, terms, size, 20.0), days(case, terms, size, 0.0)
    passed = ~quick.optimised
    assert passed.any() and optimal.optimised.all()
    assert (quick.cost[passed] < 20).all() and not (quick.islanded | (quick.lost_mw > 0))[passed].any()
    assert (quick.cost >= optimal.cost - 0.1).all()
    assert quick.cost[~passed] == pytest.approx(optimal.cost[~passed], abs=0.1)


def test_its_states_pass_the_checker_in_a_grid_of_two_islands(tmp_path, monkeypatch):
    """The second island has a line whose loss is dear, which makes the first one's outages harmless."""
    power = roomy(0)
    power["buses"] += [dict(name="a"), dict(name="b", load_mw=80)]
    power["lines"] += [dict(from_bus="a", to_bus="b", x_pu=0.01, rating_mva=50)] * 2
    power["units"] += [
        dict(name=bus, bus=bus, p_max_mw=100, cost_per_mwh=cost, redispatch_cost_per_mwh=40)
        for bus, cost in (("a", 10), ("b", 200))
    ]
    monkeypatch.setattr(adversary, "ADVERSARY", replace(adversary.ADVERSARY, kept_leaders=1))
    hours = worst_only(tmp_path, power, hours=3, k=1).table("power/outages_by_hour")
    assert (hours.optimised == 0).any()
    assert (hours[hours.cost > 1000].optimised == 1).all()


def test_a_lone_bus_whose_voltage_nothing_holds_leaves_every_hour_to_be_optimised():
    terms, power = agreement(3, k=1), roomy(0)
    power["buses"].append(dict(name="lone", load_mw=10, load_mvar=0))
    power["units"].append(dict(name="lone", bus="lone", p_max_mw=20, q_min_mvar=0, q_max_mvar=0))
    assert days(power_case(terms, **power), terms, 1, 20.0).optimised.all()


def test_any_number_of_cores_gives_the_same_bits(monkeypatch):
    day, found = small_grid(0, 3), []
    monkeypatch.setattr(workers, "in_tasks", lambda _, requests: [[request] for request in requests])
    for cores in (1, 3):
        monkeypatch.setattr(threads, "granted_cores", lambda cores=cores: cores)
        found.append(scores(verdict(*day, "enumerate")))
    assert found[0] == found[1]
