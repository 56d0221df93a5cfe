"""Whether the day is secure: the parties' summaries as one, and the sentence that says so."""

import re

import pytest

import gridpipe
from gridpipe.cli.closing import close
from gridpipe.results.security import joint_security, security_sentence
from gridpipe.scenarios.sweep.job import JobResult
from gridpipe.scenarios.sweep.table import results_of
from tests.builders import solved


def finding(examined, *shedding, **others):
    counts = dict(outages_examined=examined, outages_shedding=len(shedding))
    return dict(secure=not shedding, shedding_outages=list(shedding), **counts, **others)


def sentence(settings=(), **parts):
    run = dict(status="converged", k=1, power_flow="ac", worst_case="proven", parties=list(parts))
    return security_sentence(run | parts.get("gas", {}) | joint_security(parts) | dict(settings))


CAUSES = {"gas outage 1": "well W", "gas outage 2": "well W"}
GAS = finding(3, "station C1", "well W", outage_firm_gas_kg=97969.2, gas_outage_causes=CAUSES)
POWER = finding(6, "gas outage 2", "L1", "gas outage 1")


def test_an_element_counts_once_however_many_parties_and_hours_name_it():
    power, gas = POWER | dict(expected_outage_cost=5), GAS | dict(expected_outage_cost=2)
    joint = joint_security(dict(power=power, gas=gas))
    assert joint["shedding_outages"] == ["well W", "L1", "station C1"]
    assert (joint["outages_shedding"], joint["outages_examined"]) == (3, 6 - 2 + 3)
    assert (joint["secure"], joint["expected_outage_cost"]) == (False, 7)


def test_summaries_that_say_nothing_of_it_gain_nothing():
    assert joint_security(dict(power=dict(security_cost=5), gas={})) == {}
    assert sentence(power={}, gas={}) is None


def test_a_city_that_is_cut_off_makes_the_day_insecure_though_the_grid_is_secure():
    assert sentence(power=finding(4), gas=GAS) == (
        "The day is not secure: 2 of the 5 outages examined (k = 1, under exact AC) shed load or firm gas, "
        "namely station C1, well W; losing station C1 leaves 97,969 kg of firm gas unserved."
    )


@pytest.mark.parametrize(
    ("settings", "parts", "words"),
    [
        ({}, dict(power=finding(4), gas={}), "The day is secure against the 4 outages examined"),
        ({}, dict(power=finding(4)), "The grid is secure against"),
        ({}, dict(power=POWER), "namely gas outage 2, L1, gas outage 1."),
        ({}, dict(gas=finding(1)), "The gas network is secure against the 1 outage examined"),
        ({}, dict(power=finding(9, *"abcdef")), "namely a, b, c, d and 2 more."),
        ({}, dict(power=finding(0), gas={}), "nothing in it may fail"),
        ({}, dict(gas=finding(2) | dict(secure=False)), "is not shown to be secure: no gas flows were found"),
        (dict(power_flow="relaxed"), dict(power=finding(4)), "(k = 1, on the relaxation)"),
        (dict(k=2), dict(power=finding(10)), "none sheds load."),
        (dict(k=2, worst_case="best_found"), dict(power=finding(7)), "other sets may."),
        (dict(status="round_limit"), dict(power=POWER), "The last plan is not secure"),
    ],
)
def test_the_sentence_goes_only_as_far_as_was_shown(settings, parts, words):
    assert words in sentence(settings, **parts)


def test_a_run_that_did_not_converge_is_never_called_secure():
    assert sentence(dict(status="no_power_flow"), power=finding(4)) is None


def test_firm_gas_that_is_lost_leads_the_terminal_and_the_report_but_stays_in_gass_folder(tmp_path, capsys):
    """Without its only well, a town that takes 2 kg/s loses 14,400 kg in two hours. No GFU is cut."""
    power = dict(buses=[dict(name="1", load_mw=10)], units=[dict(name="coal", bus="1", p_max_mw=20)])
    gas = dict(
        nodes=[dict(name="town", p_max_bar=60, load_kg_s=2)],
        wells=[dict(name="<b>deep", node="town", cost_per_kg=0.1)],
    )
    run = solved(tmp_path, power, gas, hours=2, k=1, outages=["gas"])
    close("town", run.summary, run.folder, as_json=False)
    terminal, page = capsys.readouterr().out, gridpipe.report(run).read_text()
    headline = re.search("<h1>(.*)</h1>", page)[1]
    assert headline.startswith("The day is not secure") and "well &lt;b&gt;deep leaves 14,400 kg" in headline
    assert "The day is not secure" in terminal and "well <b>deep leaves 14,400 kg" in terminal
    assert '<td>well &lt;b&gt;deep</td><td class="number">1</td><td class="number">14,400</td>' in page
    assert "The gas network is not secure" in gridpipe.report(run.folder / "gas").read_text()
    assert "deep" not in gridpipe.report(run.folder / "power").read_text()
    row = results_of(JobResult("finished"), run.summary)
    assert (row["secure"], row["outages_shedding"], round(row["outage_firm_gas_kg"])) == (False, 1, 14400)
    assert not {"shedding_outages", "firm_gas_outages", "gas_outage_causes"} & row.keys()
