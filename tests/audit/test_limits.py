"""What a run's schedules show of loads, line limits and wells' sizes."""

import numpy as np
import pytest

import gridpipe
from gridpipe.logs.audit.limits import HEADING
from tests.builders import scenario, verified
from tests.transport.harness import lines

POWER = dict(
    buses=[dict(name="a"), dict(name="b", load_mw=[118, 131, 164])],
    lines=[dict(name=name, from_bus="a", to_bus="b", x_pu=0.001, rating_mva=73) for name in ("L1", "L2")],
    units=[
        dict(name="coal", bus="a", p_max_mw=200, cost_per_mwh=31.7),
        dict(name="G", bus="b", p_max_mw=150),
    ],
)
GAS = dict(
    nodes=[dict(name="m", p_min_bar=30, p_max_bar=70)],
    wells=[
        dict(name="cheap", node="m", max_kg_s=3.1, cost_per_kg=0.137),
        dict(name="dear", node="m", max_kg_s=4.3, cost_per_kg=0.211),
    ],
)
GFUS = [dict(name="G", capacity_mw=150, kg_s_per_mw=0.05, delivery_point="m")]


@pytest.fixture(scope="module", params=[0, 0.05], ids="price_mask={}".format)
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    chosen = scenario(folder, POWER, GAS, hours=3, k=1, gfus=GFUS, defences=dict(price_mask=request.param))
    seeded = chosen.with_settings({"power.noise_seed": 1, "gas.noise_seed": 1})
    return verified(gridpipe.run(seeded, folder / "run", in_process=True))


def test_the_audit_names_what_the_final_schedule_tells_and_the_default_rounds_tell_no_more(run):
    """G burns all of the cheap well in hours 1 and 2, and gives what one line cannot bring in hour 3. Its
    first target is the whole load."""
    audit = gridpipe.audit(run)
    given = audit.limits.query("given_by != 'nothing'")
    told = {by: set(zip(rows.secret, rows.value, strict=True)) for by, rows in given.groupby("given_by")}
    assert told.pop("final schedule") == {("line limit", 91), ("well size", 3.1)}
    assert told == ({} if run.summary["price_mask"] else {"rounds": {("load", 118), ("load", 131)}})
    assert "the size of well cheap" in audit.findings[HEADING][0]
    assert run.summary["unserved_power_mwh"] < 1e-3 and run.summary["secure"]


def test_rounds_carry_one_digit_more_than_the_tolerance(run):
    payloads = [line["payload"] for line in lines(run.folder / "power/exchanges.jsonl")]
    mw = np.array([each["mw"] for each in payloads if each["phase"] in ("relaxed", "committed", "plan")])
    assert len(mw) > 6 and (mw == mw.round(2)).all()
