"""A scenario made from a GasPowerModels link file. G1 burns 0.05 kg/s per MW; G2 costs 100 $/MWh."""

import json

import pytest

import gridpipe
from gridpipe.scenarios.init import init_from_networks
from tests.builders import verified
from tests.cases.support import written

GRID = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0; 2 0 0 100 -100 1 100 1 200 0];
mpc.branch = [1 2 0 0.05 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 0 0; 2 0 0 2 100 0];"""
NETWORK = """function mgc = 'a quoted name.json'
mgc.units = 'si'; mgc.sound_speed = 350; mgc.standard_density = 0.8; mgc.energy_factor = 2.5e-8;
mgc.junction = [1 4e6 7e6 5e6 0 1; 2 4e6 7e6 5e6 0 1];
mgc.pipe = [1 1 2 0.6 10000 0.01 4e6 7e6 1];
mgc.receipt = [1 1 0 100 0 1 1 0.05];
mgc.delivery = [1 2 0 2 0 1 1];"""


@pytest.mark.parametrize(("status", "cost"), [(1, 2 * 3600 * 0.05 + 60 * 100), (0, 100 * 100)])
def test_a_link_limits_its_generator_to_the_delivery_or_switches_it_off(tmp_path, status, cost):
    link = dict(
        delivery={"id": "1"}, gen={"id": "1"}, heat_rate_curve_coefficients=[0, 2.5e6, 0], status=status
    )
    links = json.dumps({"it": {"dep": {"delivery_gen": {"1": link}}}})
    files = (
        written(tmp_path / name, text)
        for name, text in (("grid.m", GRID), ("net.m", NETWORK), ("link.json", links))
    )
    init_from_networks(tmp_path / "study", *files, hours=1)
    scenario = gridpipe.load(tmp_path / "study").with_settings(k=0, mode="centralized")
    run = gridpipe.run(scenario, tmp_path / "run", in_process=True)
    assert verified(run).summary["total_cost"] == pytest.approx(cost, rel=1e-4)
