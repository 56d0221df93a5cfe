"""The mask's noise and arithmetic, its file, and what Bayes' rule can do against it."""

import math
from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest

import gridpipe
from gridpipe.cases.mask import STEPS, PriceMask, epsilon
from gridpipe.cases.power.prices import masked_power
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.errors import InputError
from gridpipe.logs.audit.inference.unmasking import Sighting, mask_factor
from gridpipe.runtime.control import PartySpec
from gridpipe.runtime.driver import Driver
from gridpipe.runtime.launcher import AGENTS
from gridpipe.runtime.mask_file import mask_path, take_mask
from gridpipe.scenarios.run import run_party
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


def test_no_bit_of_the_masked_prices_tells_two_true_levels_apart():
    draw = Random(1)
    for _ in range(200):
        prices = np.array([0.0, *(round(draw.uniform(-10, 900), 2) for _ in range(20))])
        steps, shift = draw.randint(-300, 300), draw.randint(-300, 300)
        others = prices * math.exp(shift / STEPS)
        others[0] = 1e-13  # what rounding may leave of a zero
        first, second = PriceMask(steps).fitted([prices]), PriceMask(steps - shift).fitted([others])
        assert first(prices).tobytes() == second(others).tobytes()
        assert first(prices) == pytest.approx(prices * math.exp(steps / STEPS), rel=0.51 / STEPS)


def town(folder, price, **defences):
    units = f"""
    buses = [{{ name = "1", load_mw = 10 }}]
    costs = [{{ unit = "A", p_mw = 0, cost_per_h = 7 }}, {{ unit = "A", p_mw = 50, cost_per_h = 107 }}]
    startups = [{{ unit = "A", after_off_h = 3, cost = 400 }}]
    units = [
        {{ name = "A", bus = "1", p_max_mw = 50, cost_per_mwh = {price} }},
        {{ name = "works", bus = "1", p_min_mw = -5, p_max_mw = 0, cost_per_mwh = 80 }},
    ]
    """
    (folder / "case.toml").write_text(units)
    return read_power(CaseSource(folder / "case.toml"), agreement(hours=1, defences=defences))


def test_every_cost_of_a_unit_is_masked_and_no_value_of_load(tmp_path):
    masked, _ = masked_power(town(tmp_path, 30), PriceMask(round(math.log(2) * STEPS)))
    units = masked.units
    costs = [units.cost_per_mwh[0], *units.pieces.slope_per_mwh, *units.pieces.intercept_per_h]
    assert [*costs, *units.cold_starts.cost] == pytest.approx([60, 4, 14, 800], rel=1e-3)
    assert (units.cost_per_mwh[1], masked.unserved_cost_per_mwh) == (80, 1000)


def test_under_a_mask_the_cost_of_shed_load_does_not_follow_the_prices(tmp_path):
    assert town(tmp_path, 198).unserved_cost_per_mwh == 2000
    case = town(tmp_path, 198, price_mask=0.1)
    assert case.unserved_cost_per_mwh == 1000 and "Set unserved_cost_per_mwh" in "".join(case.notices)
    with pytest.raises(InputError, match="Set unserved_cost_per_mwh"):
        town(tmp_path, 900, price_mask=0.1)


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))

    def of(role, settings=(), name="tiny"):
        scenario = gridpipe.load(name).with_settings({"defences.price_mask": 0.1, **dict(settings)})
        side = "gas" if role == "gas" else "power"
        cases = {side: getattr(scenario, side)}
        return PartySpec(role, AGENTS[role], scenario.agreement, cases, tmp_path / "run", Wiring({}))

    return of


def test_the_adversary_has_the_power_operators_mask_and_each_system_has_its_own(spec):
    (mask, notices), (again, none) = (
        take_mask(spec(role), resuming=False) for role in ("power", "adversary")
    )
    assert (mask, len(notices), none) == (again, 1, ())
    assert (
        len({mask_path(each) for each in (spec("power"), spec("gas"), spec("gas", name="ieee30-gas10"))}) == 3
    )
    assert mask_path(spec("power")).stat().st_mode & 0o777 == 0o600


def test_a_named_file_or_a_seed_takes_the_place_of_the_usual_file(spec, tmp_path):
    take_mask(spec("gas", {"gas.mask_file": str(tmp_path / "ours.mask")}), resuming=False)
    seeded, _ = take_mask(spec("gas", {"gas.noise_seed": 3}), resuming=False)
    assert seeded == PriceMask.drawn("3", "gas", 0.1, seeded=True)
    assert [path.name for path in tmp_path.iterdir()] == ["ours.mask"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("{"), "not valid JSON"),
        (lambda path: path.write_text('{"mask_secret": "12"}'), "does not hold a price mask"),
        (lambda path: path.chmod(0o644), "chmod 600"),
    ],
)
def test_a_spoilt_file_is_refused_and_never_replaced(spec, spoil, words):
    take_mask(spec("gas"), resuming=False)
    spoil(path := mask_path(spec("gas")))
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        take_mask(spec("gas"), resuming=False)
    assert path.read_bytes() == before


def test_a_mask_that_cannot_be_kept_is_refused(spec, tmp_path):
    (tmp_path / "state").write_text("not a folder")
    with pytest.raises(InputError, match=r"Set mask_file under \[gas\]"):
        take_mask(spec("gas"), resuming=False)


def test_a_run_is_resumed_only_under_its_own_mask(spec):
    def keep(secret):
        path.write_text(f'{{"mask_secret": "{secret * 64}"}}')

    path, resumed = mask_path(spec("gas")), replace(spec("gas"), resume=True)
    take_mask(spec("gas"), resuming=False)
    keep("a")
    Driver(spec("gas"), print).settle_in()
    Driver(resumed, print)
    keep("b")
    with pytest.raises(InputError, match="its price mask"):
        Driver(resumed, print)
    path.unlink()
    with pytest.raises(InputError, match="Put the original back"):
        Driver(resumed, print)
    assert not path.exists()


def test_an_adversary_on_its_own_host_asks_for_the_file_and_draws_no_mask(spec, tmp_path):
    scenario = gridpipe.load("tiny").with_settings({"defences.price_mask": 0.1})
    with pytest.raises(InputError, match="Copy that operator's file here"):
        run_party("adversary", scenario, tmp_path / "run", Wiring({}))
    assert not list(tmp_path.iterdir())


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
