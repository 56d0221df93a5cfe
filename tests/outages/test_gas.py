"""Gas outages, against paper and pencil and against a brute force with both cases in hand."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridpipe
from tests.builders import hourly, solved, worst_only
from tests.gas.test_failures import GFUS, pipeline
from tests.results.known_plan import alter
from tests.transport.harness import lines


def town(**more):
    """G at $18/MWh serves 100 MW. Oil costs $80/MWh and $300 for each hour on."""
    units = [
        dict(name="G", bus="1", p_max_mw=100),
        dict(name="oil", bus="1", p_max_mw=100, cost_per_mwh=80, no_load_cost_per_h=300),
    ]
    gas = pipeline()
    gas["pipes"][0]["may_fail"] = False
    return dict(buses=[dict(name="1", load_mw=100)], units=units, **more), gas


TERMS = dict(hours=3, k=1, gfus=GFUS, outages=["gas"])


@pytest.mark.parametrize(
    "terms",
    [
        dict(mode="decentralized"),
        pytest.param(dict(mode="centralized", power_flow="relaxed"), marks=pytest.mark.slow),
        pytest.param(dict(mode="isolated", adversary_sees="dispatch"), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_unit_is_kept_on_for_the_hour_in_which_linepack_would_run_out(tmp_path, terms):
    run = worst_only(tmp_path, *town(), **TERMS | terms)
    assert list(hourly(run.dispatch, "on").loc["oil"]) == [0, 0, 1]
    assert (run.summary["worst_outages"], run.summary["worst_case"]) == (["gas outage 1"], "proven")
    assert run.summary["security_cost"] == pytest.approx(2 * 50 * 10, abs=10)
    assert list(run.table("gas/failures").iloc[0][:4]) == ["well", "zq well", 1, "gas outage 1"]
    for role in ("power", "adversary"):
        assert not any(
            b"zq well" in p.read_bytes() or b"zq main" in p.read_bytes()
            for p in (run.folder / role).rglob("*.*")
        )
    if terms["mode"] == "decentralized":
        assert_told(run)


def assert_told(run):
    assert "zq " not in (run.folder / "gas/exchanges.jsonl").read_text()
    audit = gridpipe.audit(run)
    assert audit.passed and "1 outage can cut G alone." in audit.findings["What the gas outages disclose"]
    assert "well zq well" in gridpipe.report(run).read_text()
    assert "zq " not in gridpipe.report(run.folder / "power").read_text()
    alter(run.folder / "gas/gas_outages.csv", 2, "gas_mw", lambda _: 60)
    assert "GFU G, hour 3: gets less fuel than it would burn" in str(gridpipe.verify(run))
    alter(run.folder / "power/gas_outages.csv", 2, "most_mw", lambda _: 60)
    assert "counts on more gas" in str(gridpipe.verify(run.folder / "power"))


@pytest.mark.parametrize(
    ("tank_mwh", "oil_on", "security_cost"), [(100, 0, 100 * 2), (70, 1, 70 * 2 + 2 * 30 * 10)]
)
def test_a_second_fuel_rides_out_a_gas_outage_as_far_as_its_tank_goes(
    tmp_path, tank_mwh, oil_on, security_cost
):
    """Gas is left for 50 MW in hour 3. All that G gives after a switch costs $2/MWh."""
    cases = town(dual_fuel=[dict(unit="G", cost_per_mwh=2, tank_mwh=tank_mwh, keep_mwh=tank_mwh)])
    run = worst_only(tmp_path, *cases, **TERMS, mode="centralized")
    assert hourly(run.dispatch, "on").loc["oil", 3] == oil_on
    assert run.summary["security_cost"] == pytest.approx(security_cost, abs=2)


@pytest.mark.slow
def test_under_a_price_mask_the_outages_are_those_of_the_plan_that_is_kept(tmp_path):
    run = solved(tmp_path, *town(), **TERMS, mode="isolated", defences=dict(price_mask=0.1))
    answers = [line["payload"] for line in lines(run.folder / "gas/exchanges.jsonl")]
    sent = [each["mw"] for each in answers if each["phase"] == "outages" and each["sender"] == "gas"]
    assert sent[-1][0] == pytest.approx([100, 100, 50], abs=0.3)


def brute_force(plan, ratings, load, lost=None, gas_mw=np.inf):
    """An hour's cheapest response on two buses, as a linear program: rises, falls, trips and shed load."""
    works, at_mine = (plan.index != lost).astype(float), (plan.index == "coal").astype(float)
    p, is_gfu = plan.p_mw.to_numpy() * works, (plan.index == "G").astype(float)

    def row(weights, shed=0):
        return [*weights, *-weights, *-weights, shed]

    most = [*plan.up_mw * works, *plan.down_mw * works, *(plan.p_mw - plan.down_mw) * works, load]
    answer = linprog(
        [10] * 2 * len(p) + [110] * len(p) + [1000],
        A_ub=[row(at_mine), row(is_gfu)],
        b_ub=[
            sum(mva for name, mva in ratings.items() if name != lost) - at_mine @ p,
            min(gas_mw, 1e3) - is_gfu @ p,
        ],
        A_eq=[row(np.ones(len(p)), 1)],
        b_eq=[load - p.sum()],
        bounds=[(0, max(mw, 0)) for mw in most],
    )
    return answer.fun


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_the_worst_of_line_unit_and_gas_outages_is_that_of_a_brute_force(tmp_path, seed):
    random = np.random.default_rng(seed)
    load, firm = random.uniform(70, 110, 2).round(), random.uniform(1, 3, 2).round(1)
    ratings = dict(zip(("north", "south"), random.uniform(25, 45, 2).round().tolist(), strict=True))
    wells = dict(zip(("zq east", "zq west"), random.uniform(3, 5, 2).round(1).tolist(), strict=True))
    power = dict(
        buses=[dict(name="mine"), dict(name="town", load_mw=load.tolist())],
        lines=[
            dict(name=n, from_bus="mine", to_bus="town", x_pu=0.01, rating_mva=mva)
            for n, mva in ratings.items()
        ],
        units=[
            dict(name="coal", bus="mine", p_max_mw=60, cost_per_mwh=25, corrective_up_mw=20),
            dict(name="G", bus="town", p_max_mw=100, corrective_down_mw=15, may_fail=bool(seed % 2)),
            dict(name="oil", bus="town", p_max_mw=120, cost_per_mwh=80, no_load_cost_per_h=50),
        ],
    )
    gas = dict(
        nodes=[dict(name="zq town", p_max_bar=60, load_kg_s=firm.tolist())],
        wells=[
            dict(name=name, node="zq town", max_kg_s=kg_s, cost_per_kg=0.05) for name, kg_s in wells.items()
        ],
    )
    run = worst_only(tmp_path, power, gas, **TERMS | dict(hours=2, outages=["lines", "units", "gas"]))
    plans = [run.dispatch.query(f"hour == {hour}").set_index("unit") for hour in (1, 2)]
    names = [*ratings, "coal", "oil", *["G"] * (seed % 2)]
    costs = {name: sum(brute_force(plans[h], ratings, load[h], name) for h in (0, 1)) for name in names}
    for well, first in ((well, first) for well in wells for first in (0, 1)):
        left_mw = (sum(wells.values()) - wells[well] - firm).clip(0) / 0.05
        costs[well, first] = sum(
            brute_force(plans[h], ratings, load[h], None, left_mw[h]) for h in range(first, 2)
        )
    ranking = run.table("power/outages").set_index("outage")
    assert ranking.cost[names].to_dict() == pytest.approx({name: costs[name] for name in names}, abs=2)
    for sent in run.table("gas/failures").query("outage != ''").itertuples():
        assert ranking.cost[sent.outage] == pytest.approx(costs[sent.element, sent.from_hour - 1], abs=2)
    assert ranking.cost.max() == pytest.approx(max(costs.values()), abs=2)
    assert ranking.cost.filter(like="gas").max() > 100
