"""A user's files among the results outlive every command."""

import json
import random
import shutil
from contextlib import suppress

import pytest

import gridpipe
from gridpipe.results.checker import verify
from gridpipe.runtime.manifest import MANIFEST, STAGING
from gridpipe.scenarios.init import init_from_bundled
from tests.launcher.commands import RELEASED, command, files, interrupt, run_tiny
from tests.sweeps.support import QUICK

OWN_NAMES = ("notes.txt", "analysis.xlsx", "mine.csv", ".mine.csv.20260101", "plots/a.svg", "hour.m")
RESULT_NAMES = ("report.html", "secured_outages.csv", "errors.log", "solves.jsonl", "rounds.csv", "inputs")

pytestmark = pytest.mark.filterwarnings("ignore::gridpipe.wording.Notice")


def some_command(dice, out):
    settings = dice.choice([QUICK, QUICK, QUICK | {"k": 1}, {"k": 0, "mode": "isolated"}])
    flags = dice.choice([{}, {"resume": True}, {"overwrite": True}, {"overwrite": True, "verbose": True}])
    where = dice.choice([out, out, out / "power", out / "gas"])
    return dice.choice(
        [
            lambda: run_tiny(out, settings, **flags),
            lambda: run_tiny(out, settings, **flags),
            lambda: run_tiny(out, settings, on_progress=interrupt, **flags),
            lambda: run_tiny(out, settings | {"power.load_scal": 1}, **flags),
            lambda: run_tiny(out, settings, timeout_s=0, **flags),
            lambda: command("report", where, "--figures", out / "plots"),
            lambda: command(dice.choice(["verify", "audit"]), where),
            lambda: command("export", out, "--hour", 1, "--out", where / "hour.m"),
            lambda: command("init", out),
        ]
    )


@pytest.mark.parametrize(
    "seed", [1, 3, 6, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(7, 40))]
)
def test_no_order_of_commands_loses_a_file_of_the_users(tmp_path, seed):
    dice, out, own = random.Random(seed), tmp_path / "out", {}
    if start := [None, "run", "interrupted", None][seed % 4]:
        shutil.copytree(RELEASED / start, out)
    else:
        run_tiny(out, {"k": 0, "mode": "isolated"} if seed % 4 else QUICK)
    for step in range(16):
        places = [out, *sorted(p for p in out.rglob("*") if p.is_dir() and STAGING not in p.parts)]
        for number in range(3):
            # The earlier release kept no list, so there a file under a result's name passes for that result.
            is_listed = any(out.rglob(MANIFEST))
            path = dice.choice(places) / dice.choice(OWN_NAMES + RESULT_NAMES * is_listed)
            if not path.exists():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content := f"mine {step} {number}".encode())
                own[content] = path
        with suppress(gridpipe.GridpipeError, KeyboardInterrupt):
            some_command(dice, out)()
        assert own.keys() <= set(files(out).values()), f"step {step}"
        assert all(path.read_bytes() == text for text, path in own.items() if path.name not in RESULT_NAMES)


def test_a_refused_run_leaves_nothing_so_a_later_one_does_not_take_the_folder_for_its_own(tmp_path):
    out = tmp_path / "studies/proj"
    assert command("run", "tiny", "--out", out, "--set", "power.load_scal=1").exit_code == 2
    assert not any(tmp_path.iterdir())
    init_from_bundled(out, "tiny")
    before = files(out)
    with pytest.raises(gridpipe.InputError, match="holds no run, and one would replace its power"):
        run_tiny(out)
    assert files(out) == before


def test_the_summary_that_the_earlier_release_left_of_a_refused_run_marks_no_folder(tmp_path):
    init_from_bundled(tmp_path, "tiny")
    shutil.copy(RELEASED / "interrupted/summary.json", tmp_path)
    before = files(tmp_path)
    with pytest.raises(gridpipe.InputError, match="holds no run"):
        run_tiny(tmp_path, overwrite=True)
    assert files(tmp_path) == before


def test_a_table_among_the_results_is_refused_as_an_input_and_the_old_run_stays(tmp_path):
    run_tiny(tmp_path)
    (profile := tmp_path / "power/new-profile.csv").write_text("hour,day\n1,.5\n2,.9\n3,.7\n")
    before = files(tmp_path)
    with pytest.raises(gridpipe.InputError, match=r"new-profile\.csv lies where this run would write"):
        run_tiny(tmp_path, QUICK | {"power.profiles": str(profile)}, overwrite=True)
    assert files(tmp_path) == before


def test_a_copied_run_is_replaced_whole_but_for_an_edited_result_which_is_kept(finished, tmp_path):
    out = shutil.copytree(finished("tiny"), tmp_path / "copy", copy_function=shutil.copy)
    edited = (out / "power/lines.csv").read_text().replace("north", "North")
    (out / "power/lines.csv").write_text(edited)
    with pytest.warns(UserWarning, match=r"lines\.csv .* kept as lines\.kept-1\.csv"):
        run_tiny(out, overwrite=True)
    assert (out / "power/lines.kept-1.csv").read_text() == edited
    fresh = files(run_tiny(tmp_path / "fresh").folder).keys()
    assert files(out).keys() - fresh == {"power/lines.kept-1.csv", f"power/{MANIFEST}"}
    assert verify(out).passed


def test_a_run_of_the_earlier_release_is_replaced_whole(tmp_path):
    out = shutil.copytree(RELEASED / "run", tmp_path / "old")
    gridpipe.report(out)
    assert (
        files(run_tiny(out, overwrite=True).folder).keys()
        == files(run_tiny(tmp_path / "fresh").folder).keys()
    )


def test_a_manifest_cannot_name_a_file_outside_its_folder(tmp_path):
    (mine := tmp_path / "mine.txt").write_text("mine")
    manifest = run_tiny(tmp_path / "out").folder / MANIFEST
    (tmp_path / "out/link").symlink_to(tmp_path)
    content = json.loads(manifest.read_text())
    content["files"] |= dict.fromkeys(["../mine.txt", str(mine), "link/mine.txt"])
    manifest.write_text(json.dumps(content))
    run_tiny(tmp_path / "out", overwrite=True)
    assert mine.read_text() == "mine"


def test_a_report_replaces_its_own_page_and_charts_but_no_others(tiny_copy, tmp_path):
    for _ in range(2):
        gridpipe.report(tiny_copy, figures=tmp_path / "plots")
    for path in (next((tmp_path / "plots").iterdir()), tiny_copy / "report.html"):
        path.write_text("<svg>mine</svg>")
        with pytest.raises(gridpipe.InputError, match=f"{path.name} is not gridpipe's"):
            gridpipe.report(tiny_copy, figures=tmp_path / "plots")
        assert path.read_text() == "<svg>mine</svg>"
