import shutil
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import gridpipe
from gridpipe.cli import app
from gridpipe.results.report.words import percent_at_most
from tests.builders import solved
from tests.results.browser import CHROMIUM, browser

needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
MARKUP = '<img src=x onerror="console.log(1)">&amp;</script>'


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


def opened(tab, folder):
    """The page's text, once it has loaded without a complaint or a request."""
    path = gridpipe.report(folder)
    tab.open(path)
    assert (tab.complaints, tab.requests) == ([], [path.as_uri()])
    return tab.evaluate("document.body.textContent")


@needs_chromium
def test_the_report_works_offline_and_its_hour_control_moves_the_networks(tab, finished, tmp_path):
    folder = shutil.copytree(finished("ieee30-gas10", k=1), tmp_path / "run")
    text, summary = opened(tab, folder), gridpipe.Run(folder).summary
    assert f"costs ${summary['total_cost']:,.0f} and serves all power load" in text
    assert all(words in text for words in ("Proven worst case", "Linepack", "Message timeline"))
    assert "The costliest in all" in text and "has a higher avoidable cost" in text
    drawing = "document.getElementById('hour').closest('figure').querySelector('svg').outerHTML"
    before = tab.evaluate(drawing)
    tab.evaluate("document.getElementById('hour').focus()")
    tab.press("Home", 36)
    assert tab.evaluate("document.querySelector('output[for=hour]').textContent") == "Hour 1 of 24"
    assert ">Hour 19: load" in before and ">Hour 1: load" in tab.evaluate(drawing)
    assert not tab.complaints


@needs_chromium
def test_names_from_a_users_file_stay_text(tab, tmp_path):
    power = dict(
        buses=[dict(name=MARKUP, load_mw=10), dict(name="2")],
        lines=[dict(name=f"{MARKUP}{n}", from_bus="2", to_bus=MARKUP, x_pu=0.1, rating_mva=8) for n in "12"],
        units=[
            dict(name=MARKUP, bus="2", p_max_mw=50),
            dict(name="B", bus=MARKUP, p_max_mw=9, cost_per_mwh=90),
        ],
    )
    assert MARKUP in opened(tab, solved(tmp_path, power, hours=1, k=1).folder)
    assert tab.evaluate("document.images.length") == 0


@needs_chromium
def test_a_sweep_gets_a_table_and_a_plot_for_each_setting(tab, tmp_path):
    grid = {"gas.price_scale": [1.0, 2.0, -1.0], "mode": ["decentralized", "isolated"]}
    gridpipe.sweep("tiny", tmp_path, grid=grid, settings={"k": 0}, audit=True)
    text = opened(tab, tmp_path)
    assert "4 of 6 runs converged" in text
    assert all(
        title in text for title in ("Cost against gas.price_scale", "Leakage against mode", "bad_input")
    )


@pytest.mark.parametrize(
    ("party", "shown", "secret"),
    [("power", "coal", "field"), ("gas", "field", "coal"), ("adversary", "north", "field")],
)
def test_one_party_makes_a_report_from_its_own_folder(tiny_copy, tmp_path, party, shown, secret):
    page = gridpipe.report((tiny_copy / party).rename(tmp_path / party)).read_text()
    assert shown in page and secret not in page


@pytest.mark.parametrize("mode", ["centralized", "isolated"])
def test_the_other_modes_have_reports_too(finished, tmp_path, mode):
    folder = shutil.copytree(finished("tiny", in_process=True, mode=mode, k=0), tmp_path / "run")
    assert "made a schedule that costs" in gridpipe.report(folder).read_text()


def test_charts_are_saved_as_figures(tiny_copy, tmp_path):
    result = CliRunner().invoke(app, ["report", str(tiny_copy), "--figures", str(tmp_path / "figures")])
    assert result.exit_code == 0
    labels = [
        text.text for text in ElementTree.parse(tmp_path / "figures/dispatch.svg").findall(".//{*}text")
    ]
    assert {"Power (MW)", "Hour", "coal"} <= set(labels)


def test_a_folder_without_results_is_bad_input(tmp_path):
    assert CliRunner().invoke(app, ["report", str(tmp_path)]).exit_code == 2


def test_a_gap_is_rounded_up_since_it_is_a_bound():
    assert [percent_at_most(gap) for gap in (0.1313, 0.13, 0.00101)] == ["14%", "13%", "0.11%"]
