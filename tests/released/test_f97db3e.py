"""Release f97db3e (0.2) wrote the files in `f97db3e/`, and they are never edited.

    gridpipe run scenarios/NAME --out runs/NAME

battery       After losing a line, a battery of 50 MWh gives 240 MWh
dual-fuel     A gas outage is the worst, and a GFU switches to its tank at no charge
reserve-call  A reserve call takes a pressure 5 bar below its limit inside the hour
masked        Both operators mask their prices. The secrets beside the scenario serve only these tests
"""

import json
import shutil
from pathlib import Path

import pytest

import gridpipe
from gridpipe.cases.mask import PriceMask
from tests.launcher.commands import command
from tests.results.edits import edit_table, restate

RELEASED = Path(__file__).with_name("f97db3e")
COSTS = {
    "battery": (9240, 4800),
    "dual-fuel": (10820, 3000),
    "reserve-call": (5277, 8402),
    "masked": (6538, 0),
}
RUNS = [f"runs/{name}" for name in COSTS]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "copy"))
    for path in Path().glob("scenarios/*/*.mask"):
        path.chmod(0o600)  # which git does not keep


@pytest.mark.parametrize("name", ["verify", "audit", "report"])
@pytest.mark.parametrize(
    "folder", [*RUNS, *(f"runs/dual-fuel/{own}" for own in ("power", "gas", "adversary"))]
)
def test_its_runs_pass(name, folder):
    result = command(name, folder)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("name", COSTS)
def test_its_runs_open_with_the_figures_that_they_stated(name):
    run = gridpipe.Run(f"runs/{name}")
    assert run.converged
    assert (round(run.summary["total_cost"]), round(run.summary["security_cost"])) == COSTS[name]
    assert all(len(run.table(table).columns) for table in run.tables)
    assert gridpipe.audit(run.folder).complete


def test_its_run_is_not_called_secure_since_it_never_showed_that():
    units = gridpipe.Run("runs/battery").table("power/outage_units")
    assert units[units.unit == "battery"].p_mw.sum() == pytest.approx(240, abs=0.01)
    assert "secure" not in gridpipe.Run("runs/battery/power").summary
    assert "is secure" not in gridpipe.report("runs/battery").read_text()


@pytest.mark.parametrize(
    ("name", "outage"),
    [("battery", "worst"), ("battery", "L2"), ("dual-fuel", "gas outage 1"), ("masked", "L1")],
)
def test_an_hour_after_its_outages_can_be_exported(name, outage):
    result = command("export", f"runs/{name}", "--hour", 2, "--outage", outage, "--out", "hour.m")
    assert result.exit_code == 0, result.output
    assert "out of balance" not in Path("hour.m").read_text()


@pytest.mark.parametrize(
    ("table", "unit", "change", "words"),
    [
        ("battery/power/outage_units.csv", "battery", {"p_mw": 41}, "rises further than it can"),
        ("dual-fuel/power/gas_outages.csv", "G", {"most_mw": 100}, "more fuel than gas and its tank have"),
        ("reserve-call/gas/gfus.csv", "G", {"ceiling_mw": 100}, "ceiling above what gas backs"),
        ("masked/power/dispatch.csv", "coal", {"p_mw": 1}, "does not balance"),
    ],
)
def test_its_runs_still_fail_verify_once_they_are_altered(table, unit, change, words):
    edit_table(Path("runs", table), {"unit": unit}, **change)
    assert words in str(gridpipe.verify(Path("runs", table).parents[1]))


def test_its_run_cannot_be_given_a_claim_that_it_did_not_make():
    restate(Path("runs/battery"), "power", secure=True)
    assert not gridpipe.verify("runs/battery").passed


@pytest.mark.parametrize(("operator", "factor"), [("power", 0.974335), ("gas", 0.935195)])
def test_its_masks_keep_their_factors(operator, factor):
    secret = json.loads(Path(f"scenarios/masked/{operator}.mask").read_text())["mask_secret"]
    assert PriceMask.drawn(secret, operator, 0.1).factor == pytest.approx(factor, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["battery", *(pytest.param(name, marks=pytest.mark.slow) for name in list(COSTS)[1:])]
)
def test_the_next_day_can_start_after_its_runs(name):
    run = gridpipe.run(f"scenarios/{name}", "next", after=f"runs/{name}", in_process=True)
    assert run.converged and gridpipe.verify(run).passed
    before, after = (
        json.loads((folder / "power/final_state.json").read_text())["units"]["coal"]["initial_on_h"]
        for folder in (Path("runs", name), run.folder)
    )
    on = run.dispatch[run.dispatch.unit == "coal"].on
    assert not on.all() or after == max(before, 0) + len(on)
    assert not [path for path in Path("scenarios").rglob("*.mask") if not (RELEASED / path).exists()]
