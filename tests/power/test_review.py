"""A commitment of many units, when more becomes known of outages or of gas."""

from dataclasses import replace

import numpy as np
import pytest

import gridpipe
from gridpipe.algorithms.outages.assessment import aftermaths
from gridpipe.algorithms.power import commitment
from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.review import Review, reviewed
from gridpipe.algorithms.power.supply import Quote, Supply
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import COMMITMENT
from gridpipe.cases.power.outages import Contingency
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.fuel import Priced

OUTAGES = [["23-25", "25-27", "100-103"], ["100-103", "100-104", "100-106"], ["8-5", "30-17", "38-37"]]


def grid(k=3, hours=2):
    scenario = gridpipe.load("ieee118-gas10").with_settings(k=k, hours=hours)
    return PowerSystem.of(read_power(scenario.power, scenario.agreement), scenario.agreement)


def secured(system):
    system.security.secure(Contingency.named(system.case, names) for names in OUTAGES)
    return system


def worst_score(system, draft):
    return max(
        each.score for each in aftermaths(system.security.scorer, draft.dispatch, system.security.outages)
    )


def test_a_repair_only_adds_units_and_takes_most_of_the_damage_away():
    system = grid()
    first = reviewed(Review(), system, None).chosen
    search = CommitmentSearch(
        Master(secured(system), OnRange.of(system.case.units), Priced.by_contract(system.agreement))
    )
    search.repair(first.on)
    assert (search.result.on >= first.on).all() and (search.result.on > first.on).any()
    assert worst_score(system, search.best) < worst_score(system, first.draft) / 5


def test_outages_that_come_late_cost_as_much_as_if_they_had_been_known():
    system = grid()
    review = reviewed(Review(), system, None)
    late, known = reviewed(review, secured(system), None), reviewed(Review(), secured(grid()), None)
    assert late.chosen.draft.cost == pytest.approx(known.chosen.draft.cost, rel=0.005)


def test_a_program_that_is_too_heavy_to_branch_on_is_committed_nearly_as_well_by_dives(monkeypatch):
    branched = reviewed(Review(), secured(grid()), None).chosen
    monkeypatch.setattr(commitment, "COMMITMENT", replace(COMMITMENT, too_heavy=0, heavy=0))
    monkeypatch.delattr(Master, "integral")
    dived = reviewed(Review(), secured(grid()), None).chosen
    assert dived.draft.cost == pytest.approx(branched.draft.cost, rel=0.01)


def quoted(system, per_mwh):
    each = np.ones((len(system.agreement.gfus), system.case.hours))
    slope = np.vstack([per_mwh * each, 0 * each])
    return Supply.quoted(None, Quote(0 * slope, slope, slope), system.agreement)


@pytest.mark.parametrize(("second_cost", "goes_back"), [(2e5, True), (0.5e5, False), (None, False)])
def test_a_commitment_that_the_joint_model_finds_dearer_gives_way_to_the_earlier(second_cost, goes_back):
    system = grid(k=0, hours=3)
    cheap, dear = quoted(system, 1.0), quoted(system, 500.0)
    first = reviewed(Review(), system, cheap)
    second = reviewed(first, system, dear, 1e5)
    assert (first.chosen.on != second.chosen.on).any()
    third = reviewed(second, system, dear, second_cost)
    assert np.array_equal(third.chosen.on, (first if goes_back else second).chosen.on)


@pytest.mark.parametrize(("margins", "goes_back"), [(0, True), (1, False)])
def test_an_earlier_commitment_is_charged_what_new_margins_cost(margins, goes_back):
    system = grid(k=0, hours=3)
    cheap, dear = quoted(system, 1.0), quoted(system, 500.0)
    first = reviewed(Review(), system, cheap)
    second = reviewed(reviewed(first, system, dear, 1e5), system, dear, 0.9e5)
    third = reviewed(second, system, dear, 2e5, margins)
    assert np.array_equal(third.chosen.on, first.chosen.on) == goes_back
