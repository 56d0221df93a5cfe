"""The expected figures are worked out in the docstring of paper_run."""

import numpy as np
import pytest

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.errors import InputError
from gridpipe.logs.audit.inference.about_gas import GasSecrets
from gridpipe.logs.audit.inference.guessing import Guesses, Reading
from gridpipe.logs.audit.scoring import score_about_gas
from gridpipe.logs.audit.truth import Books
from gridpipe.scenarios.audit import audit
from tests.audit.paper_run import BASE, RISE, Wire, gas_price, terms, write_run

PAIR = [
    {"name": "A", "capacity_mw": 200, "delivery_point": "gate"},
    {"name": "B", "capacity_mw": 150, "kg_s_per_mw": 0.055, "delivery_point": "gate"},
]


class Stiffening(CoordinationRule):
    def adjust(self, mismatch, movement):
        self.price = self.price + 0.7 * self.weight * mismatch
        self.weight = 1.05 * self.weight


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("settled")
    write_run(folder, terms(), 120)
    return audit(folder)


def test_power_reads_the_gas_price_between_limits_and_only_a_bound_at_capacity(settled):
    about = settled.about_gas
    assert about.basis.tolist() == ["read", "read", "read", "bounded"]
    assert about.price_per_mwh[:3].tolist() == pytest.approx([21.6, 23.4, 54.0], rel=1e-4)
    assert about.price_per_kg[:3].tolist() == pytest.approx([0.12, 0.13, 0.3], rel=1e-4)
    assert "read the gas operator's marginal price in 3 of 4 GFU-hours: 0.12 to 0.3 $/kg" in str(settled)


def test_a_scarcity_price_shows_the_hour_of_congestion_and_its_limit(settled):
    about = settled.about_gas
    assert about.congested[:3].tolist() == [False, False, True]
    assert about.limit_mw.tolist() == pytest.approx([100, 100, 30, 100])


def test_every_point_traced_lies_on_the_supply_curve(settled):
    points = settled.supply_curve.query("hour != 3")
    assert len(points) > 4
    assert points.price_per_kg.tolist() == pytest.approx((BASE + RISE * points.fuel_kg_s).tolist(), rel=1e-6)


def test_gas_reads_what_power_is_worth(settled):
    about = settled.about_power.set_index("hour")
    assert about.value_per_mwh[[1, 2]].tolist() == pytest.approx([21.6, 23.4], rel=1e-4)
    assert about.basis[4] == "bounded"


def test_prices_are_read_before_the_negotiation_settles_and_through_a_bent_fuel_curve(tmp_path):
    bent = terms(gfus=[{"name": "G", "capacity_mw": 100, "no_load_kg_s": 0.3, "kg_s_per_mw2": 1e-4}])
    offers = write_run(tmp_path, bent, 2)
    assert audit(tmp_path).about_gas.price_per_kg[:2].tolist() == pytest.approx(
        gas_price(bent, offers[-1])[:2]
    )


def test_summing_per_delivery_point_does_not_hide_its_price(tmp_path):
    summed = terms(gfus=PAIR, defences={"sum_per_delivery_point": True})
    offers = write_run(tmp_path, summed, 30)
    read = audit(tmp_path).about_gas.query("hour == 2")
    assert read.price_per_kg.tolist() == pytest.approx([gas_price(summed, offers[-1])[1]] * 2)


def test_noise_is_averaged_away_over_the_rounds(tmp_path):
    write_run(tmp_path, terms(defences={"noise_mw": 2.0}), 200)
    # One round alone is off by weight × noise = 0.27 × 2 $/MWh, which is 2.5%.
    assert audit(tmp_path).about_gas.price_per_mwh[:2].tolist() == pytest.approx([21.6, 23.4], rel=0.006)


def test_a_rule_of_ones_own_is_replayed_if_it_is_given(tmp_path):
    custom = terms(coordination="custom")
    offers = write_run(tmp_path, custom, 6, Stiffening)
    read = audit(tmp_path, Stiffening).about_gas.price_per_kg[:2]
    assert read.tolist() == pytest.approx(gas_price(custom, offers[-1])[:2])
    without = audit(tmp_path)
    assert without.passed and set(without.about_gas.basis) == {"guessed"} and "rule=TheRule" in str(without)


def test_a_rule_that_the_run_did_not_use_is_refused(tmp_path):
    write_run(tmp_path, terms(), 1)
    with pytest.raises(InputError, match="Leave out rule"):
        audit(tmp_path, Stiffening)


def test_a_cut_final_schedule_shows_the_delivery_limit_without_any_round(tmp_path):
    wire = Wire(tmp_path, terms(mode="isolated"))
    wire.schedule("power", "gas", "final", [[40.0, 60.0, 90.0, 100.0]])
    wire.schedule("gas", "power", "final", [[40.0, 60.0, 30.0, 100.0]])
    result = audit(tmp_path)
    assert result.about_gas.limit_mw.tolist() == [100, 100, 30, 100]
    assert "delivery limits outright: G in hour 3" in str(result) and "no negotiation" in str(result)


def test_a_gap_is_filled_from_the_delivery_point_then_the_hour_then_the_hours_around():
    three = terms(gfus=[*PAIR, {"name": "C", "capacity_mw": 10}])
    nan = np.nan
    reading = Reading(np.array([[1, nan, nan, nan], [nan, nan, nan, nan], [7, 3, nan, 5]]), high=4.5)
    assert reading.completed(three, 0.0).tolist() == [[1, 3, 4, 4.5], [1, 3, 4, 4.5], [7, 3, 4, 5]]


def test_scores_are_the_errors_that_their_names_say():
    def secrets(price, congested, limit, cost):
        return GasSecrets(*map(np.array, ([price], [congested], [limit], cost)))

    truth = secrets([1.0, 3.0], [False, True], [100.0, 30.0], [40.0, 0.0])
    guess = secrets([1.1, 2.0], [False, False], [100.0, 100.0], [30.0, 0.0])
    scores = score_about_gas(Guesses(guess, None, truth), Books(None, truth, np.array([[True, False]]), []))
    assert {score.key: score.no_messages for score in scores} == pytest.approx(
        {
            "gas_price_worst": 10,
            "gas_price_between": 10,
            "gas_price": 100 * 1.1 / 4,
            "gas_price_level": 100 * (2 - 1.55) / 2,
            "congestion": 50,
            "delivery_limit": 35,
            "supply_curve": 25,
        }
    )
    assert all(score.all_messages == 0 and np.isnan(score.final_schedule) for score in scores)


def test_the_fitted_curve_has_the_true_slope_and_the_limit(settled):
    """Of the four hours, only the third meets a limit: 30 MW, which is 1.5 kg/s."""
    curve = settled.fitted_supply
    assert curve.rise_all_day.tolist() == pytest.approx([RISE] * 4, rel=0.05)
    assert curve.limit_kg_s.tolist() == pytest.approx([np.nan, np.nan, 1.5, np.nan], nan_ok=True)


def test_the_curve_gives_the_price_at_a_final_schedule_that_no_round_came_near(tmp_path):
    final = np.array([[25.0, 75.0, 30.0, 100.0]])
    write_run(tmp_path, terms(), 30, final=final)
    guess = audit(tmp_path).about_gas.price_per_kg[:2]
    assert guess.tolist() == pytest.approx(gas_price(terms(), final)[:2], rel=0.02)


def test_pooled_runs_average_away_noise_that_one_run_cannot(tmp_path):
    noisy, runs = terms(defences={"noise_mw": 4.0}), [tmp_path / str(seed) for seed in range(8)]
    for number, run in enumerate(runs):
        write_run(run, noisy, 6, seed=10 * number, final=[[40.0, 60.0, 30.0, 100.0]])

    def error(pool):
        guesses = [audit(run, pool=pool).about_gas.price_per_kg[:2] for run in runs[:4]]
        return abs(np.array(guesses) - [0.12, 0.13]).mean()

    assert error(runs) < 0.8 * error([])


def test_runs_of_another_system_are_not_pooled(tmp_path):
    write_run(tmp_path / "ours", terms(), 1)
    write_run(tmp_path / "theirs", terms(gfus=PAIR), 1)
    with pytest.raises(InputError, match="Pool runs of one system"):
        audit(tmp_path / "ours", pool=[tmp_path / "theirs"])


def test_the_audit_says_which_guarantee_a_run_had_and_what_pooling_leaves_of_it(tmp_path):
    for scale in (0, 0.1, 0.2):
        write_run(tmp_path / str(scale), terms(defences={"price_mask": scale, "noise_mw": 1}), 1)
    plain, masked = audit(tmp_path / "0"), audit(tmp_path / "0.1")
    assert "no guarantee" in plain.findings["Guarantee"][0]
    assert (plain.figures["audit_guarantee"], plain.figures["audit_epsilon"]) == ("none", None)
    assert (masked.figures["audit_guarantee"], masked.figures["audit_epsilon"]) == ("price_mask", 0.96)
    assert "only ε = 1.4" in str(audit(tmp_path / "0.1", pool=[tmp_path / "0.2"]))
    assert "together have no guarantee" in str(audit(tmp_path / "0.1", pool=[tmp_path / "0"]))
