"""A sweep's plot of cost against leakage, and the masks of its samples."""

from xml.etree.ElementTree import tostring

import gridpipe
from gridpipe.results.report.trade_off import ERROR, cost_against_leakage
from gridpipe.scenarios.sweep.design_file import read_design
from gridpipe.scenarios.sweep.inputs import Inputs

VARIED = ["defences.price_mask", "gas.price_scale"]


def row(mask, scale, cost, error):
    return {"defences.price_mask": mask, "gas.price_scale": scale, "cost": cost, ERROR: error}


ROWS = [row(0.0, 1, 100.0, 0.0), row(0.0, 2, 200.0, 0.0), row(0.1, 1, 101.0, 5.0), row(0.1, 2, 204.0, 9.0)]


def drawing(rows):
    (figure,) = cost_against_leakage(rows, VARIED)
    return tostring(figure.chart, encoding="unicode")


def test_each_run_is_set_against_the_same_run_with_no_defence():
    """The mask costs 1% and 2%."""
    mean = drawing(ROWS).partition("price_mask = 0.1, 2 runs")[2][:200]
    assert "7" in mean and "1.5" in mean and "Extra cost (%)" in mean


def test_without_such_runs_the_whole_cost_is_shown_and_one_defence_alone_gives_no_plot():
    assert "Total and security cost" in drawing([*ROWS[2:], row(0.2, 1, 103.0, 12.0)])
    assert not list(cost_against_leakage(ROWS[2:], VARIED))


def test_each_sample_of_a_sweep_has_masks_of_its_own(tmp_path):
    (path := tmp_path / "sweep.toml").write_text(
        'scenario = "tiny"\nsamples = 3\n[settings]\ndefences.price_mask = 0.1\n[grid]\nk = [0, 1]\n'
        "[random]\ngas.price_scale = { uniform = [0.8, 1.2] }\n"
    )
    design = read_design(path)
    seeds = [Inputs(design).job(point).noise_seeds["gas"] for point in design.points()]
    assert len(set(seeds)) == 3 and seeds[:3] == seeds[3:]


def test_a_sweeps_reports_plot_the_trade_off_and_state_each_guarantee(tmp_path):
    runs = [{"defences.price_mask": 0.2}, {"defences.round_cap": 3, "defences.price_mask": 0}]
    table = gridpipe.sweep("tiny", tmp_path, runs=runs, audit=True, settings={"k": 0})
    assert table.audit_guarantee.tolist() == ["seeded", "none"]
    assert "Cost against leakage" in gridpipe.report(tmp_path).read_text()
    masked, capped = (gridpipe.report(tmp_path / table.folder[n]).read_text() for n in (0, 1))
    assert "ε = 0.48" in masked and "if its seed cannot be guessed" in masked
    assert "no guarantee of privacy" in capped
