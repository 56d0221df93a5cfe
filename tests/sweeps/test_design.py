"""Which runs a sweep file stands for, and what is said about a bad one."""

import codecs
import math
import statistics
from pathlib import Path

import numpy as np
import pytest

from gridpipe.errors import InputError
from gridpipe.scenarios.sweep.design_file import design_of, read_design
from gridpipe.scenarios.sweep.inputs import Inputs

EXAMPLES = Path(__file__).parents[2] / "examples/sweeps"
TINY = 'scenario = "tiny"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, **replacements):
        (tmp_path / "study.toml").write_text(text)
        return read_design(tmp_path / "study.toml", replacements)

    return read


def rows(design):
    return [design.shown(point) for point in design.points()]


def drawn(distribution, samples=2000, seed=0):
    design = design_of("tiny", {"random": {"gas.load_scale": distribution}, "samples": samples, "seed": seed})
    return [row["gas.load_scale"] for row in rows(design)]


def test_a_grid_makes_every_combination_with_the_last_setting_changing_fastest(read):
    design = read(TINY + "[grid]\nk = [0, 1]\npower.load_scale = [0.9, 1.1]")
    assert [tuple(row.values()) for row in rows(design)] == [(0, 0.9), (0, 1.1), (1, 0.9), (1, 1.1)]
    assert design.varied == ["k", "power.load_scale"]


def test_a_listed_run_shows_the_scenarios_value_of_what_it_leaves_alone(read):
    design = read(TINY + '[[runs]]\nname = "base"\n[[runs]]\nname = "noisy"\nk = 0\ndefences.noise_mw = 2')
    assert rows(design) == [
        {"name": "base", "k": 1, "defences.noise_mw": 0},
        {"name": "noisy", "k": 0, "defences.noise_mw": 2},
    ]


def test_every_listed_run_and_grid_point_gets_the_same_samples(read):
    text = "samples = 3\n[[runs]]\nk = 0\n[[runs]]\nk = 1\n[grid]\nhours = [2, 3]\n"
    table = rows(read(TINY + text + "[random]\ngas.load_scale = { uniform = [0, 1] }"))
    assert [row["sample"] for row in table] == [1, 2, 3] * 4
    values = [row["gas.load_scale"] for row in table]
    assert values == values[:3] * 4 and len(set(values)) == 3


def test_a_varied_setting_wins_over_a_fixed_one_and_python_over_the_file(read):
    text = TINY + "seed = 4\n[settings]\nk = 2\nhours = 2\n[settings.gas]\nload_scale = 3\n[grid]\nk = [0]"
    design = read(text, seed=5, settings={"gas.load_scale": 2})
    scenario = design.scenario(design.points()[0])
    assert (design.seed, scenario.agreement.k, scenario.agreement.hours) == (5, 0, 2)
    assert scenario.gas.overrides["load_scale"] == 2


def test_arrays_and_ranges_make_the_same_runs_as_a_file(read):
    written = read(TINY + '[grid]\nagreement.k = [0, 1]\n"gas.load_scale" = [1, 1.5]')
    passed = design_of("tiny", {"grid": {"gas.load_scale": np.linspace(1, 1.5, 2), "k": range(2)}})
    assert {point.id for point in written.points()} == {point.id for point in passed.points()}


def test_a_seed_fixes_the_samples_and_more_samples_or_settings_keep_the_earlier_ones():
    uniform = {"uniform": [0, 1]}
    wider = design_of("tiny", {"random": {"k": [0, 1], "gas.load_scale": uniform}, "samples": 9, "seed": 7})
    assert drawn(uniform, 5, seed=7) == [row["gas.load_scale"] for row in rows(wider)][:5]
    assert not set(drawn(uniform, 5, seed=7)) & set(drawn(uniform, 5, seed=8))


@pytest.mark.parametrize(
    ("distribution", "mean", "deviation"),
    [
        ({"uniform": [2, 5]}, 3.5, 3 / math.sqrt(12)),
        ({"normal": [1, 0.1]}, 1, 0.1),
        ({"integers": [1, 6]}, 3.5, math.sqrt(35 / 12)),
        ({"log_uniform": [1, math.e]}, math.e - 1, math.sqrt((math.e**2 - 1) / 2 - (math.e - 1) ** 2)),
        ([0, 10], 5, 5),
    ],
)
def test_samples_have_their_distributions_mean_and_spread(distribution, mean, deviation):
    values = drawn(distribution)
    assert statistics.mean(values) == pytest.approx(mean, abs=4 * deviation / math.sqrt(len(values)))
    assert statistics.stdev(values) == pytest.approx(deviation, rel=0.06)


def test_no_value_can_lead_a_run_out_of_its_folder():
    design = design_of("tiny", {"grid": {"power.load_profile": ["../../x", "/etc", "..", "é" * 500, ""]}})
    ids = [point.id for point in design.points()]
    assert len(set(ids)) == 5
    assert all(Path(run).name == run and not run.startswith(".") and len(run) < 64 for run in ids)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid]\nk = [0]", "no scenario is named"),
        ('scenario = "tinny"\n[grid]\nk = [0]', "no such file or bundled scenario. Did you mean tiny?"),
        ('scenario = ["tiny"]\n[grid]\nk = [0]', "a list of them under [grid]"),
        (TINY, "nothing is varied"),
        (TINY + "[grids]\nk = [0]", "unknown key 'grids'. Did you mean grid?"),
        (TINY + "k = 0\n[grid]\nhours = [1]", "k belongs to a run. Move it under [settings]"),
        (TINY + "[grid]\nk = [0]\naudit = true", "'audit' under [grid]. Move it above the first [heading]"),
        (TINY + "[grid]\nk = 0", "k under [grid] is '0'. Give a list"),
        (TINY + "[grid]\nk = []", "k under [grid] is '[]'. Give a list"),
        (TINY + "[grid]\ngas.load_scal = [1]", "Did you mean gas.load_scale?"),
        (TINY + "[grid]\nload_scale = [1]", "Did you mean power.load_scale or gas.load_scale?"),
        (TINY + "[grid]\ndefences = [1]", "Name one setting, as defences.NAME"),
        (TINY + "[grid]\nk = [0]\nagreement.k = [1]", "k stands twice under [grid]"),
        (TINY + "[grid]\nk = [0]\n[[runs]]\nk = 1", "k is varied under both [[runs]] and [grid]"),
        (TINY + "[runs]\nk = 1", "in double brackets"),
        (TINY + "[[runs]]\nk = 1\n[[runs]]\nmod = 1", "'mod' under [[runs]] entry 2. Did you mean mode?"),
        (TINY + "grid = 3", "[grid] is '3'. Give a table"),
        (TINY + "[random]\nk = [0, 1]", "needs a number of samples"),
        (TINY + "samples = 2\n[grid]\nk = [0]", "nothing is drawn"),
        (TINY + "samples = 0\n[random]\nk = [0]", "samples is '0'. Give a whole number of 1 or more"),
        (TINY + "samples = 2\n[random]\nk = 1", "Give a list to choose from, or a distribution"),
        (TINY + "samples = 2\n[random]\nk.unifrom = [0, 1]", "Did you mean uniform?"),
        (TINY + "samples = 2\n[random]\nk.uniform = [1, 0]", "Give two numbers, [lowest, highest]"),
        (TINY + "samples = 2\n[random]\nk.uniform = [0, inf]", "Give two numbers, [lowest, highest]"),
        (TINY + "samples = 2\n[random]\nk.integers = [0, 1.5]", "Give whole numbers"),
        (TINY + "samples = 2\n[random]\nk.log_uniform = [0, 1]", "Give numbers above 0"),
        (TINY + "samples = 2\n[random]\nk.normal = [1, 0]", "standard deviation"),
        (TINY + "samples = 1_000_000\n[random]\nk = [0]", "1,000,000 runs, over the limit"),
        (TINY + "timeout_s = -1\n[grid]\nk = [0]", "timeout_s is '-1'. Give a number of seconds"),
        (TINY + 'audit = "no"\n[grid]\nk = [0]', "Give true or false"),
        (TINY + "[grid]\nk = [0", "not valid TOML"),
        ("format_version = 2", "Upgrade gridpipe"),
        ("[agreement]\nk = 1", "this is a scenario"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_a_remedy(read, text, message):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert message in str(refusal.value)
    assert all("study.toml: " in problem for problem in refusal.value.problems)


def test_all_problems_are_told_at_once(read):
    with pytest.raises(InputError) as refusal:
        read(TINY + 'seed = "x"\n[grid]\nk = 0\nmod = [1]')
    assert len(refusal.value.problems) == 3


def test_a_file_saved_by_notepad_reads_the_same(tmp_path):
    text = TINY + '[[runs]]\nname = "Müller"\nk = 0\n'
    (tmp_path / "a.toml").write_bytes(codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"))
    assert rows(read_design(tmp_path / "a.toml")) == [{"name": "Müller", "k": 0}]


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a.toml").write_bytes((TINY + '[[runs]]\nname = "зима"\n').encode("cp1251"))
    with pytest.raises(InputError, match=r"a\.toml, line 3: this is not UTF-8"):
        read_design(tmp_path / "a.toml")


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_run_of_an_example_has_valid_inputs_of_its_own(path):
    design = read_design(path)
    inputs, points = Inputs(design), design.points()
    assert len({inputs.digest(inputs.job(point)) for point in points}) == len(points) > 1
