"""Profiles as markets and meters publish them."""

from datetime import date, datetime, timedelta

import pytest

from gridpipe.scenarios.check import check
from tests.builders import gas_case, power_case, scenario
from tests.cases.support import noticed, problems, written

GRID = dict(buses=[dict(name=1, load_mw="p")], units=[dict(name="G", bus=1, p_max_mw=400)])
PIPES = dict(nodes=[dict(name="a", p_max_bar=60, load_kg_s="p")], wells=[dict(name="W", node="a")])


@pytest.fixture
def read(tmp_path):
    def case(text, hours=3, **settings):
        return power_case(hours=hours, profiles=str(written(tmp_path / "p.csv", text)), **GRID, **settings)

    return case


def loads(case):
    return case.buses.load_mw[0].tolist()


def table(header, labels):
    """The profile counts the rows from 1."""
    return f"{header},p\n" + "".join(f"{label},{row}\n" for row, label in enumerate(labels, start=1))


def days(form, first=datetime(2030, 7, 5), hours=72, minutes=60):
    """`form` may use the step's beginning `t` and its `end`, and its number `n` in the day, from 1."""
    step = timedelta(minutes=minutes)
    moments = (first + step * count for count in range(hours * 60 // minutes))
    return [form.format(t=t, end=t + step, n=(t.hour * 60 + t.minute) // minutes + 1) for t in moments]


FORMS = {
    "time": "{t:%Y-%m-%d %H:%M}",
    "Time (UTC)": "{t:%Y-%m-%dT%H:%M:%SZ}",
    "date,hour": "{t:%Y-%m-%d},{n}",
    "Date,Hour": "{t:%Y%m%d},{t.hour}",
    "Date,Time": "{t:%d/%m/%Y},{t:%H:%M}",
    "Delivery Date,Hour Ending": "{t:%m/%d/%Y},{n:02}:00",
    "Market Day,HE": "{t:%d-%b-%y},HE{n:02}",
    "date,hr": "{t:%d.%m.%Y},{n:02}00",
    "timestamp": "{t:%Y-%m-%d} {n:02}:00",
    "datetime": "{end:%Y-%m-%d %H:%M}",
    "Date": "{t:%m/%d/%Y %I:%M:%S %p}",
    "MTU (CET/CEST)": "{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M} (CET)",
    "Datum,Hours": "{t:%d.%m.%Y},{t:%H}-{n:02}",
    "date,interval": "{t:%Y/%m/%d},{t:%H:%M}–{end:%H:%M}",
    "Timestamp": "{t:%Y-%m-%d %H:%M}-{end:%H:%M}",
    "Interval End,Interval Start": "{end:%Y-%m-%d %H:%M}+02:00,{t:%Y-%m-%d %H:%M}+02:00",
    "Year,Month,Day,Period": "{t.year},{t.month},{t.day},{n}",
    "TIME": "{t:%Y%m%d%H%M}",
}


@pytest.mark.parametrize("header", FORMS)
@pytest.mark.parametrize("newest_first", [False, True])
def test_start_picks_the_same_hours_from_every_form(read, header, newest_first):
    first, *rows = table(header, days(FORMS[header])).splitlines(keepends=True)
    text = first + "".join(rows[:: -1 if newest_first else 1])
    assert loads(read(text)) == [1, 2, 3]
    assert loads(read(text, start=date(2030, 7, 6))) == [25, 26, 27]
    assert loads(read(text, start="2030-07-06 23:00")) == [48, 49, 50]


def test_hours_may_run_on_beside_their_dates_and_a_day_may_end_at_its_own_midnight(read):
    running = [f"{day},{hour}" for hour, day in enumerate(days("{t:%Y-%m-%d}"), start=4441)]
    for header, labels in {"date,hour": running, "date,time": days("{t:%Y-%m-%d},{end:%H:%M}")}.items():
        assert loads(read(table(header, labels), start="2030-07-06 23:00")) == [48, 49, 50]


@pytest.mark.parametrize(
    ("header", "form", "minutes", "means"),
    [
        ("Year,Month,Day,Period", "{t.year},{t.month},{t.day},{n}", 5, [294.5, 306.5]),
        ("Settlement Date,Settlement Period", "{t:%d/%m/%Y},{n}", 30, [49.5, 51.5]),
        ("date,hour,minute", "{t:%Y-%m-%d},{t.hour},{t.minute}", 15, [98.5, 102.5]),
    ],
)
def test_shorter_steps_are_averaged_with_a_notice(read, header, form, minutes, means):
    case = read(table(header, days(form, hours=48, minutes=minutes)), hours=2, start="2030-07-06")
    assert loads(case) == pytest.approx(means)
    assert noticed(case, f"steps of {minutes} minutes are averaged")


@pytest.mark.parametrize(
    "labels", [("0100", "0200", "0300"), (100, 200, 300), ("00:00", "01:00", "02:00"), ("0-1", "1-2", "2-3")]
)
def test_an_hour_column_may_hold_clock_times(read, labels):
    assert loads(read(table("hour", labels))) == [1, 2, 3]


def test_clock_times_that_fall_are_read_from_the_bottom_up(read):
    assert loads(read(table("time", ["01:00", "00:00", "23:00"]))) == [3, 2, 1]


def test_dates_that_were_sorted_as_text_are_put_in_order(read):
    labels = sorted(days("{t:%d/%m/%Y %H:%M}", datetime(2030, 1, 31), hours=48))
    assert loads(read(table("time", labels))) == [25, 26, 27]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("time", [f"2030-03-31 {hour:02}:00" for hour in (0, 1, *range(3, 24))]),
        ("time", [f"2030-10-27 {hour:02}:00" for hour in (0, 1, 2, *range(2, 24))]),
        ("date,he", [f"2030-11-03,{hour}" for hour in (1, 2, "2*", *range(3, 25))]),
        ("date,hour", [f"2030-10-27,{hour}" for hour in range(1, 26)]),
        ("date,hour", [f"2030-03-31,{hour}" for hour in range(1, 24)]),
    ],
)
def test_a_daylight_saving_day_has_the_hours_that_really_pass(read, header, labels):
    monday = datetime.fromisoformat(labels[0][:10]) + timedelta(days=1)
    form = "{t:%Y-%m-%d %H:%M}" if header == "time" else "{t:%Y-%m-%d},{n}"
    text = table(header, labels + days(form, monday, hours=24))
    case = read(text, hours=30)
    assert loads(case) == list(range(1, 31))
    assert noticed(case, "daylight saving")
    assert loads(read(text, hours=1, start=monday + timedelta(hours=1))) == [len(labels) + 2]


def test_an_empty_row_for_the_skipped_hour_is_passed_over(read):
    text = "time,p\n" + "".join(f"2030-03-31 0{hour}:00,{p}\n" for hour, p in enumerate([5, 6, "-", 7]))
    assert loads(read(text)) == [5, 6, 7]


def test_gaps_matter_only_within_the_horizon(read):
    text = (
        table("time", days("{t:%Y-%m-%d %H:%M}")).replace("2030-07-05 02:00,3\n", "").replace(",70", ",n/a")
    )
    assert loads(read(text, start="2030-07-06")) == [25, 26, 27]
    assert "row 4: this row comes 120 minutes after" in problems(read, text)[0]
    assert "p is 'n/a'" in problems(read, text, start="2030-07-07 20:00")[0]


def test_a_gap_of_days_is_refused_whichever_way_the_dates_are_read(read):
    text = table("time", ["01/02/2030 23:00", "09/02/2030 00:00", "09/02/2030 01:00"])
    assert "row 3: this row comes 10,140 minutes after" in problems(read, text)[0]


def test_start_may_be_an_hours_number_a_time_of_day_or_in_another_zone(read):
    assert loads(read(table("hour", range(1, 73)), start=25)) == [25, 26, 27]
    assert loads(read(table("time", days("{t:%H:%M}", hours=24)), start="23:00")) == [24, 1, 2]
    utc = table("time", days("{t:%Y-%m-%dT%H:%MZ}"))
    assert loads(read(utc, start="2030-07-06T00:00+02:00")) == [23, 24, 25]
    assert loads(read(utc, start="2030-07-05 00:30")) == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("2030-08-01", "The series runs from 2030-07-05 00:00 to 2030-07-08 00:00"),
        ("2030-07-07 22:00", "covers 2 hours but the horizon has 3"),
        ("06/07/2030", "no plain date or time"),
        ("soon", "no plain date or time"),
    ],
)
def test_a_start_that_picks_no_whole_horizon_is_refused(read, start, cause):
    assert cause in problems(read, table("time", days("{t:%Y-%m-%d %H:%M}")), start=start)[0]


def test_gas_takes_start_too_and_check_says_when_the_two_days_differ(tmp_path):
    path = str(written(tmp_path / "p.csv", table("time", days("{t:%Y-%m-%d %H:%M}"))))
    assert gas_case(profiles=path, start="2030-07-05 06:00", **PIPES).nodes.load_kg_s[0, 0] == 7
    scenario(tmp_path, GRID | {"profiles": path}, PIPES | {"profiles": path, "start": "06:00"}, hours=3)

    def differ(**settings):
        return [notice for notice in check(tmp_path, settings).findings.notices if "line them up" in notice]

    assert "begins at 2030-07-05 06:00 here, but at 2030-07-05 00:00" in differ()[0]
    assert differ(power={"start": "2030-07-05 06:00"}) == []


def test_columns_and_rows_that_are_not_used_are_named(read):
    case = read("hour,p,wind,flag\n1,5,1,N\n2,6,1,N\n3,7,1,Y\n4,8,1,N\n")
    assert all(
        noticed(case, words)
        for words in ("nothing names, left out (wind)", "flag holds no number", "first 3 of its 4 hours")
    )
