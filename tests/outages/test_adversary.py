import pytest
from distributed import LocalCluster

import gridpipe
from gridpipe.algorithms.outages.adversary import OutageFinder
from gridpipe.algorithms.outages.assessment import aftermaths
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.outages import Contingency, fallible
from gridpipe.cases.power.read import read_power
from tests.builders import hourly, scenario, solved, worst_only
from tests.outages.plans import cheapest, scores, small_grid, varied_30_bus_day, verdict


@pytest.mark.parametrize(
    ("seed", "k"),
    [(0, 1), (3, 2), *(pytest.param(*case, marks=pytest.mark.slow) for case in ((1, 1), (2, 2)))],
)
def test_the_conic_dual_and_enumeration_find_the_same_worst_cost_islands_included(seed, k):
    case, terms, dispatch = small_grid(seed, k, power_flow="relaxed")
    dual, enumerated = (verdict(case, terms, dispatch, method) for method in ("dual", "enumerate"))
    assert dual.proven and enumerated.proven
    assert dual.ranking[0].score == pytest.approx(enumerated.ranking[0].score, rel=1e-3)
    assert enumerated.ranking[0].score > 100


@pytest.mark.parametrize("solver", [pytest.param("scip", marks=pytest.mark.slow), "gurobi"])
def test_a_run_with_the_papers_adversary_ends_at_the_same_worst_case(finished, solver):
    dual = gridpipe.Run(finished("tiny", in_process=True, adversary="dual", solver=solver)).summary
    usual = gridpipe.Run(finished("tiny")).summary
    assert (dual["worst_outages"], dual["worst_case"]) == (usual["worst_outages"], "proven")
    assert dual["security_cost"] == pytest.approx(usual["security_cost"], rel=0.01)


@pytest.mark.slow
def test_the_search_finds_enumerations_worst_pair_in_19_of_20_days():
    found = 0
    for seed in range(20):
        day = varied_30_bus_day(seed)
        searched, enumerated = (verdict(*day, method) for method in ("search", "enumerate"))
        assert not searched.proven
        found += searched.ranking[0].outage == enumerated.ranking[0].outage
    print(f"found in {found} of 20")
    assert found >= 19


def test_the_adversary_and_the_power_operator_give_a_secured_outage_the_same_score_to_the_bit():
    case, terms, dispatch = small_grid(1, 2)
    scorer, secured = PowerSystem.of(case, terms).security.scorer, list(fallible(case, terms).subsets(1))
    finder = OutageFinder(scorer, terms)
    finder.judge(dispatch, (), thorough=True)
    theirs = dict(scores(finder.judge(dispatch, secured, thorough=True)))
    assert [
        (each.outage, each.score)
        for each in aftermaths(scorer, dispatch, secured)
        if each.score != theirs[each.outage]
    ] == []


def test_a_cluster_gives_the_same_verdict():
    day = small_grid(0, 2)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        spread = verdict(*day, "enumerate", scheduler=cluster.scheduler_address)
    assert scores(spread) == scores(verdict(*day, "enumerate"))


def town(lines, *, local=(), **settings):
    """A at $10/MWh feeds a town of 80 MW, whose own unit B costs $35/MWh."""
    return dict(
        buses=[dict(name="1"), dict(name="2", load_mw=80)],
        lines=[
            dict(name=f"L{n}", from_bus="1", to_bus="2", x_pu=0.01) | line for n, line in enumerate(lines, 1)
        ],
        units=[
            dict(name="A", bus="1", p_max_mw=100, cost_per_mwh=10),
            dict(name="B", bus="2", p_max_mw=100, cost_per_mwh=35) | dict(local),
        ],
        **settings,
    )


TWO = [dict(rating_mva=50), dict(rating_mva=50)]


@pytest.mark.parametrize(
    ("power", "k", "from_a", "security_cost"),
    [
        (town(TWO), 1, 80, 30 * 20),
        (town(TWO, local=dict(corrective_up_mw=10)), 1, 60, 10 * 20),
        (town(TWO, local=dict(redispatch_cost_per_mwh=1)), 1, 80, 30 * 11),
        (town(TWO, emergency_rating_factor=1.4), 1, 80, 10 * 20),
        (town(TWO, local=dict(corrective_up_mw=10)), 2, 10, 10 * 20),
        (town(TWO, excluded_lines=["L1", "L2"]), 1, 80, 0),
        (town([dict(rating_mva=60), dict(rating_mva=50)], candidate_lines=["L2"]), 1, 80, 20 * 20),
    ],
)
def test_the_plan_and_its_security_cost_are_as_worked_out(tmp_path, power, k, from_a, security_cost):
    run = worst_only(tmp_path, power, hours=1, k=k)
    assert hourly(run.dispatch, "p_mw").loc["A", 1] == pytest.approx(from_a, abs=0.05)
    assert run.summary["security_cost"] == pytest.approx(security_cost, abs=1.5)
    assert run.summary["worst_case"] == "proven"


def test_output_that_cannot_ramp_down_trips_at_a_higher_cost(tmp_path):
    power = town(TWO)
    power["units"][0]["corrective_down_mw"] = 5
    assert hourly(worst_only(tmp_path, power, hours=1, k=1).dispatch, "p_mw").loc["A", 1] == pytest.approx(
        55, abs=0.05
    )


def test_load_on_a_single_line_is_reported_apart_and_hides_no_other_outage(tmp_path):
    power = town([*TWO, dict(from_bus="1", to_bus="3")])
    power["buses"].append(dict(name="3", load_mw=5))
    summary = worst_only(tmp_path, power, hours=1, k=1).summary
    assert summary["worst_outages"] in (["L1"], ["L2"])
    assert summary["unavoidable_mwh"] == pytest.approx(5)


def test_the_worst_pair_is_found_although_neither_of_its_lines_is_bad_alone(tmp_path):
    power = town([{}, {}, dict(to_bus="3", rating_mva=8), dict(to_bus="3", rating_mva=8)])
    power["buses"].append(dict(name="3", load_mw=10))
    power["units"].append(dict(name="C", bus="3", p_max_mw=20, cost_per_mwh=90))
    summary = solved(tmp_path, power, hours=1, k=2, adversary="search").summary
    assert summary["worst_outages"] == ["L1", "L2"]


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_a_run_that_is_stopped_before_its_outages_are_secured_says_so_and_counts_them(tmp_path, mode):
    power = town(TWO, local=dict(corrective_up_mw=10))
    limited = scenario(tmp_path, power, hours=1, k=1, max_outage_iterations=1, mode=mode)
    summary = gridpipe.run(limited, tmp_path / "run", in_process=True).summary
    assert (summary["status"], summary["worst_case"]) == ("outage_limit", "best_found")
    assert summary["security_cost"] == pytest.approx(20 * 1000 + 30 * 10 + 10 * 35, rel=1e-3)


def test_the_search_finds_three_lines_that_only_leave_a_voltage_too_high():
    """Without them nothing near absorbs the charging of line 8-9. No flow points to the third."""
    scenario = gridpipe.load("ieee118-gas10").with_settings(k=3, hours=1)
    case, terms = read_power(scenario.power, scenario.agreement), scenario.agreement
    secured = [Contingency.named(case, ["8-5", "9-10", "38-37"])]
    finder = OutageFinder(PowerSystem.of(case, terms).security.scorer, terms)
    worst = finder.judge(cheapest(case, terms, secured=secured), secured, thorough=False).ranking[0]
    assert worst.outage.title == "8-5 + 9-10 + 30-17" and not worst.day.found.any()
