"""What counts as a change of a run's inputs."""

import shutil

import pytest

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.errors import GridpipeError, InputError
from gridpipe.scenarios.scenario import BUNDLED
from gridpipe.scenarios.sweep.design_file import design_of
from gridpipe.scenarios.sweep.inputs import Inputs
from gridpipe.scenarios.sweep.parcels import unpack
from tests.sweeps.support import edit


def job_and_digest(scenario="tiny", rule=None, settings=None, **options):
    design = design_of(scenario, {"runs": [settings or {}], **options})
    inputs = Inputs(design, rule)
    job = inputs.job(design.points()[0])
    return job, inputs.digest(job)


def digest(*args, **options):
    return job_and_digest(*args, **options)[1]


def rule_with(step):
    class Damped(CoordinationRule):
        def adjust(self, mismatch, movement):
            self.price = self.price + step * self.weight * mismatch

    return Damped


def test_a_moved_folder_or_a_comment_is_no_change_but_a_cell_is(tmp_path):
    folder = shutil.copytree(BUNDLED / "tiny", tmp_path / "mine")
    edit(folder / "power/case.toml", "base_mva", "# a remark\nbase_mva")
    assert digest(folder) == digest("tiny")
    edit(folder / "gas/wells.csv", "0.12", "0.1200001")
    assert digest(folder) != digest("tiny")


def test_every_kind_of_setting_is_a_change():
    changes = [{}, {"k": 0}, {"defences.rounding_mw": 1}, {"gas.segment_km": 2}, {"power.load_scale": 1.01}]
    changes += [{"power.excluded_lines": ["north"]}, {"power.spinning_reserve_fraction": 0.1}]
    assert len({digest(settings=change) for change in changes}) == len(changes)


def test_the_time_limit_and_the_audit_are_no_change():
    assert digest(timeout_s=5, audit=True) == digest()


def test_the_sweeps_seed_matters_only_to_runs_with_noise():
    noisy = {"defences.noise_mw": 1}
    assert digest(seed=1) == digest(seed=2)
    assert digest(settings=noisy, seed=1) == digest(settings=noisy, seed=1) != digest(settings=noisy, seed=2)
    assert job_and_digest(settings=noisy | {"gas.noise_seed": 5})[0].noise_seeds["gas"] == 5


def test_a_rules_constants_are_part_of_the_inputs():
    assert digest(rule=rule_with(0.5)) == digest(rule=rule_with(0.5)) != digest(rule=rule_with(0.6))


def test_a_rule_is_left_out_of_runs_that_ask_for_another():
    assert job_and_digest(rule=rule_with(1))[0].agreement.coordination == "custom"
    assert job_and_digest(rule=rule_with(1), settings={"coordination": "atc"})[0].rule is None
    with pytest.raises(InputError, match="needs a rule"):
        digest(settings={"coordination": "custom"})


def test_a_job_carries_its_cases_with_the_settings_applied(tmp_path):
    job, _ = job_and_digest(settings={"power.load_scale": 0.5})
    unpack(job.cases, tmp_path)
    case = read_power(CaseSource(tmp_path / "power/case.toml"), job.agreement)
    assert case.buses.load_mw.sum(axis=0).tolist() == [22.5, 60, 45]  # half of 120 MW times the profile


def test_a_parcel_cannot_write_outside_its_folder(tmp_path):
    with pytest.raises(GridpipeError, match="outside"):
        unpack({"../stray": b""}, tmp_path / "run")
    assert not (tmp_path / "stray").exists()
