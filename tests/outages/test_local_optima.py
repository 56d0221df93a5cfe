"""Outages that leave the 345 kV lines of the 118-bus grid with more charging than the units can absorb.

Only a heavy flow takes it up. Without any flow, a little more does nothing, so there the surplus looks final.
"""

import gridpipe
from gridpipe.algorithms.outages.assessment import aftermaths
from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.outages import Contingency
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.fuel import Priced

OUTAGES = [
    *(["8-5", "30-17", third] for third in ("9-10", "38-37", "30-38", "26-30")),
    ["8-5", "9-10", "38-37"],
    ["8-9", "26-25", "26-30"],
    ["100-103", "100-104", "100-106"],
]


def night():
    scenario = gridpipe.load("ieee118-gas10").with_settings(k=3, hours=6)
    system = PowerSystem.of(read_power(scenario.power, scenario.agreement), scenario.agreement)
    system.security.secure(Contingency.named(system.case, names) for names in OUTAGES)
    return system


def test_a_blackout_that_a_heavy_flow_prevents_is_not_written_off_as_unavoidable():
    assert night().security.secured.solved.unavoidable.max() < 1


def test_the_commitment_finds_the_flows_that_leave_a_state_in_every_hour():
    system = night()
    allowed = OnRange.of(system.case.units)
    search = CommitmentSearch(Master(system, allowed, Priced.by_contract(system.agreement)))
    relaxed_cost = search.relaxation.cost
    search.repair(allowed.must)
    for day in aftermaths(system.security.scorer, search.best.dispatch, system.security.outages):
        assert day.hours.responses.found.all(), day.outage.title
    assert search.best.cost < 1.2 * relaxed_cost
