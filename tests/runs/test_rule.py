"""The built-in coordination rule, against costs that are a line of algebra."""

import numpy as np
import pytest

from gridpipe.agents.coordination import Admm, AdmmBefore3
from tests.builders import agreement


@pytest.mark.parametrize(("kind", "settles"), [(Admm, True), (AdmmBefore3, False)])
def test_a_mismatch_that_swings_where_gas_gets_cheaper_by_the_mw_is_damped(kind, settles):
    """Power must have 50 MW. With a cost that bends by half of the weight, gas overshoots for ever."""
    rule, target = kind(agreement(1, [dict(name="G", capacity_mw=100)], k=0)), np.array([[50.0]])
    bend = rule.weight / 2
    for _ in range(25):
        rule.update(target, target + (rule.price - 26) / (rule.weight - bend))
    assert (rule.mismatch_mw < 0.1) == settles
