"""The run of `make demo`, in three processes."""

import json

import pytest

import gridpipe
from tests.builders import hourly, verified
from tests.launcher.commands import ROLES
from tests.transport.harness import lines

GFUS = ["GFU1", "GFU2", "GFU3"]


@pytest.fixture
def run(finished):
    return verified(gridpipe.Run(finished("ieee30-gas10", k=1)))


def test_the_operators_agree_on_a_day_with_a_proven_worst_case(run):
    summary = json.loads((run.folder / "summary.json").read_text())
    assert (summary["status"], summary["worst_case"], len(summary["worst_outages"])) == (
        "converged",
        "proven",
        1,
    )
    assert summary["total_cost"] == pytest.approx(summary["power_cost"] + summary["gas_cost"])
    assert 0 <= summary["gap_of_relaxation"] <= summary["gap"] < 0.1
    ours, theirs = (hourly(run.table(f"{party}/gfus"), "p_mw") for party in ("power", "gas"))
    assert (ours - theirs).abs().max(axis=None) <= 0.1
    assert len(run.table("power/rounds")) == summary["rounds"]


def test_the_logs_show_three_processes_two_kinds_of_message_and_only_gfus(run):
    logs = {role: lines(run.folder / role / "exchanges.jsonl") for role in ROLES}
    everything = [line for log in logs.values() for line in log]
    assert len({line["pid"] for line in everything}) == 3
    assert {line["kind"] for line in everything} == {"gfu_schedule", "contingency_set"}
    assert {line["kind"] for line in logs["gas"]} == {"gfu_schedule"}
    assert {unit for line in everything for unit in line["payload"].get("units", ())} == set(GFUS)


def test_the_audit_passes_and_states_the_guarantee(run):
    audit = gridpipe.audit(run.folder)
    assert audit.passed and audit.complete
    assert (audit.figures["audit_guarantee"], audit.figures["audit_epsilon"]) == ("seeded", 1.92)


def test_the_adversary_has_nominated_the_outages_that_matter(run):
    secured = run.table("power/secured_outages")
    assert secured[secured.score >= secured.score.max() / 2].nominated.mean() >= 0.8
