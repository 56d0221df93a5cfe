"""The question for gas outages, under each version of the protocol."""

import pytest

from gridpipe.logs.audit.messages import Message
from gridpipe.logs.audit.rules import _unit_problems
from gridpipe.logs.schema import payload_problems
from tests.builders import agreement


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("schedules", [0, 1, 2])
def test_the_question_has_two_schedules_from_version_3_on_and_none_before(version, schedules):
    terms = agreement(1, [dict(name="G", capacity_mw=9)], outages=["gas"])
    payload = dict(version=version, run="ab" * 16, agreement=terms.digest, sender="power", seq=1, ack=0)
    payload |= dict(iteration=1, round=1, kind="gfu_schedule", phase="outages")
    payload |= dict(units=["G"] * schedules, mw=[[5.0]] * schedules, on=[[True]] * schedules)
    wrong = schedules != {1: 0, 2: 0, 3: 2}[version]
    assert bool(payload_problems(payload, "power", "gas", terms)) == (wrong or version < 3)
    assert any(_unit_problems(Message(1, "power", "gas", 0, payload), terms)) == wrong
