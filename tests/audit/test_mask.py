"""The mask's noise and arithmetic, its file, and what Bayes' rule can do against it."""

import math
from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest

import gridpipe
from gridpipe.cases.mask import STEPS, PriceMask, epsilon
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.errors import InputError
from gridpipe.logs.audit.inference.unmasking import Sighting, mask_factor
from gridpipe.models.power.costs import output_cost
from gridpipe.runtime.control import PartySpec
from gridpipe.runtime.driver import Driver
from gridpipe.runtime.launcher import AGENTS
from gridpipe.runtime.mask_file import take_mask
from gridpipe.scenarios.init import init_from_bundled
from gridpipe.transport.transport import Wiring
from tests.builders import agreement


def test_the_noise_is_discrete_laplace():
    """With a scale of two steps, each step from 0 is 2/3 as likely as the one before, and 0 has a fifth."""
    counts = Counter(PriceMask.drawn(str(seed), "gas", 2 / STEPS).steps for seed in range(20_000))
    for steps in range(-5, 6):
        expected = 20_000 / 5 * (2 / 3) ** abs(steps)
        assert counts[steps] == pytest.approx(expected, abs=4 * math.sqrt(expected))


def test_one_secret_gives_unrelated_masks_for_each_operator_and_scale():
    uses = [("gas", 0.01), ("power", 0.01), ("gas", 0.02)]
    draws = [[PriceMask.drawn(str(seed), *use).steps for seed in range(1000)] for use in uses]
    assert abs(np.corrcoef(draws) - np.eye(3)).max() < 0.1


def test_epsilon_is_the_log_of_the_change_over_the_scale_rounded_up_to_a_step():
    assert epsilon(0.1, 1.1) == epsilon(0.1, 1 / 1.1) == pytest.approx(0.96)


def test_each_price_has_a_factor_of_its_own_at_half_the_scale():
    mask = PriceMask.drawn("1", "gas", 0.05)
    prices = np.linspace(0.1, 0.2, 3000).reshape(1000, 3)
    own = np.log(mask("price", map(str, range(1000)), prices) / prices / mask.factor)
    assert abs(own).mean() == pytest.approx(0.025, rel=0.08) and abs(own.mean()) < 0.002


def test_a_steady_price_keeps_its_factor_and_no_last_digit_of_it_shows():
    mask, draw = PriceMask.drawn("1", "gas", 0.05), Random(1)
    steps = np.array([[draw.randint(-3000, 7000) for _ in range(50)]])
    first, second = (np.exp((steps + draw.uniform(-0.49, 0.49)) / STEPS) for _ in range(2))
    assert mask("price", "W", first).tobytes() == mask("price", "W", second[:, ::-1])[:, ::-1].tobytes()
    assert (mask("price", "W", first) != mask("price", "V", first)).mean() > 0.9
    assert (mask("price", "W", -first) == -mask("price", "W", first)).all()
    assert str(mask("price", "UVW", np.array([0.0, 1e-13, np.nan]))) == str(np.array([0.0, 0.0, np.nan]))


def town(folder, price, mask):
    points = [(0, 7), (20, 47), (35, 77.3), (50, 200)]
    units = f"""
    buses = [{{ name = "1", load_mw = 10 }}]
    costs = [{", ".join(f'{{ unit = "A", p_mw = {mw}, cost_per_h = {cost} }}' for mw, cost in points)}]
    startups = [{{ unit = "A", after_off_h = 3, cost = 400 }}]
    units = [
        {{ name = "A", bus = "1", p_max_mw = 50, cost_per_mwh = {price}, startup_cost = 399 }},
        {{ name = "works", bus = "1", p_min_mw = -5, p_max_mw = 0, cost_per_mwh = 80 }},
    ]
    """
    (folder / "case.toml").write_text(units)
    return read_power(CaseSource(folder / "case.toml"), agreement(hours=1), mask)


@pytest.mark.parametrize("seed", range(6))
def test_every_cost_of_a_unit_is_masked_and_keeps_its_shape_but_no_value_of_load(tmp_path, seed):
    mask = replace(PriceMask.drawn(str(seed), "power", 0.02), steps=round(math.log(2) * STEPS))
    true, units = town(tmp_path, 30, None).units, town(tmp_path, 30, mask).units
    for mw in np.full((6, 2, 1), np.linspace(0, 50, 6)[:, None, None]):
        assert output_cost(units, mw)[0] == pytest.approx(2 * output_cost(true, mw)[0], rel=0.08)
    pieces = units.pieces
    assert -np.diff(pieces.intercept_per_h) / np.diff(pieces.slope_per_mwh) == pytest.approx([20, 35])
    assert 740 < units.startup_cost[0] <= units.cold_starts.cost[0] < 860
    assert units.cost_per_mwh[1] == 80


def test_the_default_cost_of_shed_load_follows_the_masked_prices(tmp_path):
    case = town(tmp_path, 900, PriceMask.drawn("1", "power", 0.1))
    dearest = case.units.cost_per_mwh[0] + case.units.pieces.slope_per_mwh.max()
    assert (
        case.unserved_cost_per_mwh
        == pytest.approx(10 * dearest)
        != town(tmp_path, 900, None).unserved_cost_per_mwh
    )


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))

    def of(role, settings=(), name="tiny"):
        if not (tmp_path / name).exists():
            init_from_bundled(tmp_path / name, name)
        scenario = gridpipe.load(tmp_path / name).with_settings(
            {"defences.price_mask": 0.1, **dict(settings)}
        )
        side = "gas" if role == "gas" else "power"
        cases = {side: getattr(scenario, side)}
        return PartySpec(role, AGENTS[role], scenario.agreement, cases, tmp_path / "run", Wiring({}))

    return of


@pytest.fixture
def path(spec, tmp_path):
    """Of the gas operator's kept mask."""
    take_mask(spec("gas"), resuming=False)
    (kept,) = (tmp_path / "state/gridpipe").iterdir()
    return kept


def test_the_adversary_has_the_power_operators_mask_and_each_system_has_its_own(spec, path):
    (mask, notices), (again, none) = (
        take_mask(spec(role), resuming=False) for role in ("power", "adversary")
    )
    assert (mask, len(notices), none) == (again, 1, ())
    take_mask(spec("gas", name="ieee30-gas10"), resuming=False)
    assert [each.stat().st_mode & 0o777 for each in path.parent.iterdir()] == [0o600] * 3


def test_a_named_file_or_a_seed_takes_the_place_of_the_usual_file(spec, tmp_path):
    take_mask(spec("gas", {"gas.mask_seed": 3, "gas.mask_file": str(tmp_path / "ours.mask")}), resuming=False)
    seeded, _ = take_mask(spec("gas", {"gas.noise_seed": 3}), resuming=False)
    assert seeded == PriceMask.drawn("3", "gas", 0.1, "seed")
    assert [path.name for path in tmp_path.rglob("*.mask")] == ["ours.mask"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("{"), "not valid JSON"),
        (lambda path: path.write_text('{"mask_secret": "12"}'), "does not hold a price mask"),
        (lambda path: path.chmod(0o644), "chmod 600"),
    ],
)
def test_a_spoilt_file_is_refused_and_never_replaced(spec, path, spoil, words):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        take_mask(spec("gas"), resuming=False)
    assert path.read_bytes() == before


def test_a_named_file_that_cannot_be_written_is_refused(spec, tmp_path):
    (tmp_path / "state").write_text("not a folder")
    with pytest.raises(InputError, match=r"Set mask_file under \[gas\]"):
        take_mask(spec("gas", {"gas.mask_file": str(tmp_path / "state/ours.mask")}), resuming=False)


def test_a_run_is_resumed_only_under_its_own_mask(spec, path):
    def keep(secret):
        path.write_text(f'{{"mask_secret": "{secret * 64}"}}')

    resumed = replace(spec("gas"), resume=True)
    keep("a")
    Driver(spec("gas"), print).settle_in()
    Driver(resumed, print)
    keep("b")
    with pytest.raises(InputError, match="its price mask"):
        Driver(resumed, print)
    path.unlink()
    with pytest.raises(InputError, match="its price mask"):
        Driver(resumed, print)
    assert not path.exists()


def test_an_adversary_on_its_own_host_takes_only_a_mask_that_is_named(spec, tmp_path):
    take_mask(spec("power"), resuming=False)  # which may be left from another run
    mask, (notice,) = take_mask(replace(spec("adversary"), alone=True), resuming=False)
    assert mask is None and "planned without prices" in notice
    with pytest.raises(InputError, match="Copy the power operator's file here"):
        take_mask(replace(spec("adversary", {"power.mask_file": "ours.mask"}), alone=True), resuming=False)


def typed_errors(own_scale):
    """Of an observer who reads three prices exactly, and knows that they were typed to three digits."""
    draw, errors = np.random.default_rng(1), []
    for _ in range(40):
        true, mask = draw.integers(125, 176, 3) / 1000, draw.laplace(0, 0.05)
        seen = true * np.exp(mask + draw.laplace(0, own_scale, 3))
        sighting = Sighting(np.log(np.median(seen) / 0.15), 0.05, seen, own_scale)
        errors.append(abs(seen / mask_factor(sighting, (), 0.2) / true - 1).mean())
    return errors


def test_typed_prices_undo_a_common_factor_but_not_one_for_each_price():
    assert np.median(typed_errors(0.0)) < 1e-3
    assert np.mean(typed_errors(0.025)) > 0.03


def mean_error(days):
    """`days(level, mask, draw)` gives what the observer sees of a true level, the first day's first."""
    draw, errors = np.random.default_rng(1), []
    for _ in range(120):
        level, mask = np.log(draw.uniform(0.8, 1.2)), draw.laplace(0, 0.1)
        first, *others = (Sighting(seen, 0.1) for seen in days(level, mask, draw))
        errors.append(abs(np.exp(mask) / mask_factor(first, others, 0.2) - 1))
    return np.mean(errors)


def test_public_knowledge_helps_and_pooling_beats_only_a_mask_that_is_not_kept():
    """Masked prices at face value miss by 10%. The least that any guess can is 6.5%, by quadrature."""
    alone = mean_error(lambda level, mask, draw: [level + mask])
    kept = mean_error(lambda level, mask, draw: [level + mask] * 10)
    afresh = mean_error(lambda level, mask, draw: [level + mask, *(level + draw.laplace(0, 0.1, 9))])
    assert alone == pytest.approx(0.065, abs=0.012)
    assert kept == pytest.approx(alone, abs=0.002) and afresh < 0.6 * alone


def test_prices_that_swing_over_a_known_range_give_even_a_kept_mask_away():
    extremes = [
        Sighting(math.log(scale) + 0.15, 0.1) for scale in (0.801, 1.199, 0.9, 1.1, 0.85, 1.15, 0.82, 1.18)
    ]
    assert mask_factor(Sighting(0.15, 0.1), extremes, 0.2) == pytest.approx(math.exp(0.15), rel=0.02)
