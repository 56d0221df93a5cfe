"""Plans and their responses to outages, against an independent model of the whole day."""

import numpy as np
import pytest

from tests.builders import all_in_cost, hourly, solved
from tests.outages.whole_day import WholeDay, seeded_day

# With these reactances, exact AC divides a flow among a loop's lines as DC does, to about 0.1% of a rating.
AC_MARGIN_MW = 0.05


def by_row(table, column):
    return {name: row.to_numpy() for name, row in hourly(table, column).iterrows()}


def stored_responses(run, p_mw, shape):
    """Each outage's name, outputs, shed load, and where its units are tripped."""
    with np.load(run.folder / "power/set_points.npz") as file:
        stored = dict(file)

    def filled(at, values, number, shape):
        array, (outage, element, hour) = np.zeros(shape), stored[at]
        np.add.at(array, (element, hour), (outage == number) * values)
        return array

    planned = np.array(list(p_mw.values()))
    for number, (name,) in enumerate(stored["names"].tolist()):
        x_mw = planned + filled("moved_mw_at", stored["moved_mw"], number, planned.shape)
        shed_mw = filled("shed_mw_at", stored["shed_mw"], number, shape)
        stopped = filled("stopped_at", 1, number, planned.shape)
        yield name, dict(zip(p_mw, x_mw, strict=True)), shed_mw, dict(zip(p_mw, stopped, strict=True))


def with_dark_buses(day, outage, shed_mw, stopped, on):
    """The stored shed load leaves out the buses of an island in which no unit runs."""
    lit = np.zeros(day.load.shape, dtype=bool)
    for unit in day.units:
        lit[day.buses.index(unit.bus)] |= (unit.name != outage) & (on[unit.name] > stopped[unit.name])
    for line in day.lines * len(day.buses):
        if line["name"] != outage:
            ends = [day.buses.index(line[end]) for end in ("from_bus", "to_bus")]
            lit[ends] = lit[ends].any(axis=0)
    return np.where(lit, shed_mw, day.load)


@pytest.mark.parametrize(
    "seed",
    [seed if seed in (0, 1, 2, 5) else pytest.param(seed, marks=pytest.mark.slow) for seed in range(20)],
)
def test_every_response_can_be_followed_and_no_plan_is_1_percent_cheaper(tmp_path, seed):
    power, terms = seeded_day(seed)
    run = solved(tmp_path, power, **terms)
    assert run.converged
    day, eased = WholeDay(power, terms), WholeDay(power, terms, AC_MARGIN_MW)
    on, p_mw = by_row(run.dispatch, "on"), by_row(run.dispatch, "p_mw")

    responses = list(stored_responses(run, p_mw, day.load.shape))
    assert sorted(name for name, *_ in responses) == sorted(day.outages)
    for name, x_mw, shed_mw, stopped in responses:
        shed_mw = with_dark_buses(day, name, shed_mw, stopped, on)
        assert eased.allows(on, p_mw, name, x_mw, shed_mw, stopped), name

    unavoidable_mw = by_row(run.table("power/outages_by_hour"), "unavoidable_mw")
    for name, claimed_mw in unavoidable_mw.items():
        assert (claimed_mw >= eased.unavoidable_mw(name) - 0.01).all(), name
        for hour in np.flatnonzero(claimed_mw > day.unavoidable_mw(name) + 0.01):
            assert claimed_mw[hour] <= day.least_shed_mw(name, hour) + AC_MARGIN_MW, (name, hour)

    cheapest = day.cheapest(unavoidable_mw).in_all
    print(f"seed {seed}: {all_in_cost(run) / cheapest - 1:+.3%}")
    assert all_in_cost(run) <= 1.01 * cheapest
    # No plan costs less than the cheapest, so this is the stricter floor.
    assert all_in_cost(run) >= eased.cost_of(on, p_mw, unavoidable_mw).in_all * (1 - 2e-4)


def behind_two_lines(load_mw, *units, **more):
    """Coal at $10/MWh feeds a town over two lines of 60 MW."""
    return more | dict(
        buses=[dict(name="a"), dict(name="b", load_mw=load_mw)],
        lines=[dict(name=name, from_bus="a", to_bus="b", x_pu=0.001, rating_mva=60) for name in ("L1", "L2")],
        units=[dict(name="coal", bus="a", p_max_mw=200, cost_per_mwh=10), *units],
    )


def local(**fields):
    return dict(name="local", bus="b", p_max_mw=50, cost_per_mwh=50) | fields


BATTERY = dict(name="battery", bus="b", discharge_mw=40, energy_mwh=50, initial_mwh=50)
HIGH_MINIMUM = dict(name="coal", bus="a", p_min_mw=80, p_max_mw=200, cost_per_mwh=10)


@pytest.mark.parametrize(
    ("power", "cost"),
    [
        # 80 MWh come down at $10 and go up at $50, or at the $7 that the case gives.
        (behind_two_lines([100, 100], local()), 80 * 60),
        (behind_two_lines([100, 100], local(redispatch_cost_per_mwh=7)), 80 * 17),
        # The battery gives 47.5 of the 120 MWh.
        (behind_two_lines([100] * 3, storage_units=[BATTERY]), 120 * 10 + 47.5 * 10 + 72.5 * 1000),
        # Half full, it gives 23.75 MWh. It takes 20 between the peaks, and gives 20 x 0.95 x 0.95 more.
        (
            behind_two_lines([100, 40, 100], storage_units=[BATTERY | dict(initial_mwh=25)]),
            80 * 10 + 20 * 20 + 41.8 * 10 + 38.2 * 1000,
        ),
        # To give 40 MW in hour 2, the local unit gives 30 MW before. After it, a trip is instant.
        (behind_two_lines([50, 100, 50], local(ramp_up_mw=10, corrective_up_mw=50)), 70 * 60),
        # Coal trips, 80 MW of it beyond its room.
        (behind_two_lines([100]) | dict(units=[HIGH_MINIMUM]), 100 * 10 + 80 * 100 + 100 * 1000),
    ],
)
def test_the_model_prices_a_given_plan_as_paper_and_pencil_do(power, cost):
    load_mw = np.array(power["buses"][1]["load_mw"])
    day = WholeDay(power, dict(hours=len(load_mw)))
    p_mw = {unit.name: load_mw * (unit.name == "coal") for unit in day.units}
    solution = day.cost_of(dict.fromkeys(p_mw, 1), p_mw, tolerance_mw=0)
    assert solution.outage_cost == pytest.approx(dict(L1=cost, L2=cost), rel=2e-4)


@pytest.mark.parametrize(
    ("fields", "local_mw", "allowed"),
    [
        (dict(), [20, 30, 40, 30], True),
        (dict(), [20, 31, 40, 30], False),  # too fast up
        (dict(), [20, 30, 40, 29], False),  # too fast down
        (dict(), [19, 20, 20, 20], False),  # below its minimum
        (dict(), [45, 0, 0, 20], True),  # a corrective move, a trip, and back
        (dict(), [46, 40, 40, 40], False),  # beyond its room
        (dict(), [45, 0, 20, 20], False),  # back too soon
        (dict(), [45, 0, 0, 21], False),  # back too high
        (dict(initial_on_h=-5), [21, 20, 20, 20], False),  # starts too high
    ],
)
def test_the_model_allows_only_paths_that_a_unit_can_follow(fields, local_mw, allowed):
    slow = local(p_min_mw=20, ramp_up_mw=10, corrective_up_mw=25, min_down_h=2, **fields)
    day = WholeDay(behind_two_lines(60, slow), dict(hours=4))
    x_mw = dict(coal=60 - np.array(local_mw), local=np.array(local_mw))
    assert day.allows(dict(coal=1, local=1), dict(coal=40, local=20), "L1", x_mw, 0) == allowed


def test_the_model_runs_a_unit_ahead_of_an_outage_only_where_the_weights_make_that_pay():
    """Each of the 40 MW costs $40 more in the plan, or $25 to move after either outage."""
    power = behind_two_lines(100, local(redispatch_cost_per_mwh=15))
    assert WholeDay(power, dict(hours=1, outage_weight=0)).cheapest().in_all == pytest.approx(1000 + 40 * 25)
    assert WholeDay(power, dict(hours=1)).cheapest().in_all == pytest.approx(1000 + 40 * 40)
