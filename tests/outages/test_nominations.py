"""The adversary proposes, and what power claims holds of its own case whatever the adversary has."""

import shutil

import pytest

import gridpipe
from gridpipe.agents import adversary
from gridpipe.cases.power.prices import unpriced
from gridpipe.errors import SolveError
from tests.builders import agreement, hourly, power_case, solved
from tests.outages.test_whole_day import behind_two_lines
from tests.transport.harness import lines

BACKUP = dict(name="backup", bus="b", p_max_mw=50, cost_per_mwh=50, no_load_cost_per_h=100)
TOWN = behind_two_lines(100, BACKUP)


def with_lines(**changes):
    return TOWN | dict(lines=[line | changes for line in TOWN["lines"]])


def run_against(folder, monkeypatch, theirs, **terms):
    monkeypatch.setattr(adversary, "read_power", lambda _, agreement, mask: power_case(agreement, **theirs))
    return solved(folder, TOWN, hours=4, k=1, **terms)


def assert_backup_runs(run):
    assert list(hourly(run.dispatch, "on").loc["backup"]) == [1] * 4
    assert (run.summary["worst_case"], run.summary["secure"]) == ("proven", True)


@pytest.mark.parametrize("sees", ["gfus", "dispatch"])
def test_an_adversary_with_stale_ratings_cannot_make_power_overlook_an_outage(tmp_path, monkeypatch, sees):
    run = run_against(tmp_path, monkeypatch, with_lines(rating_mva=120), adversary_sees=sees)
    assert_backup_runs(run)
    assert not run.table("power/secured_outages").nominated.any()


def test_a_set_that_cannot_happen_in_powers_case_is_passed_over_and_named(tmp_path, monkeypatch):
    renamed = TOWN | dict(lines=[line | dict(name=f"old {line['name']}") for line in TOWN["lines"]])
    run = run_against(tmp_path, monkeypatch, renamed)
    assert_backup_runs(run)
    assert "The adversary has another case: it named old L1, old L2" in run.summary["notes"][0]


def test_an_adversary_whose_model_fails_nominates_nothing(tmp_path, monkeypatch):
    def fail(*_):
        raise SolveError("no dispatch")

    monkeypatch.setattr(adversary.Adversary, "_own", fail)
    assert_backup_runs(solved(tmp_path, TOWN, hours=4, k=1))


def test_the_adversary_nominates_from_its_own_plan_and_hears_no_round(tiny_run):
    run = gridpipe.Run(tiny_run)
    assert run.table("power/secured_outages").nominated.all()
    assert set(run.table("adversary/nominations").outage) == {"north", "south"}
    phases = {line["payload"]["phase"] for line in lines(tiny_run / "adversary/exchanges.jsonl")}
    assert phases == {"hello", "plan", "reserve", "sketch", "search", "worse", "done"}


def test_power_verifies_its_claim_alone(tiny_run, tmp_path):
    alone = shutil.copytree(tiny_run / "power", tmp_path / "power")
    assert gridpipe.verify(alone).passed
    (alone / "set_points.npz").unlink()
    assert "set_points.npz" in str(gridpipe.verify(alone))


def test_without_the_mask_the_adversarys_case_is_the_same_whatever_the_prices():
    def priced(factor):
        units = [unit | dict(cost_per_mwh=factor * unit["cost_per_mwh"]) for unit in TOWN["units"]]
        store = dict(name="S", bus="b", discharge_mw=5, energy_mwh=9, charge_cost_per_mwh=factor)
        units[1] |= dict(startup_cost=factor, redispatch_cost_per_mwh=factor)
        return repr(unpriced(power_case(agreement(), **TOWN | dict(units=units, storage_units=[store]))))

    assert priced(1) == priced(7)
