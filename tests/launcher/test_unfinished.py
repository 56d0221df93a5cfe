"""What the commands say of a folder whose run is unfinished or damaged, or is one host's part."""

import json
import re
import shutil

import pytest

import gridpipe
from gridpipe.errors import InputError
from tests.launcher.commands import command, interrupt, run_tiny, summary
from tests.sweeps.support import QUICK

EDITS = ("gone", None, "text", [1], {"a": 1}, -1.5)


@pytest.fixture(scope="module", params=[{"k": 0}, QUICK], ids=["decentralized", "centralized"])
def stopped(request, tmp_path_factory):
    out = tmp_path_factory.mktemp("stopped")
    with pytest.raises(KeyboardInterrupt):
        run_tiny(out, request.param, on_progress=interrupt)
    return out, request.param


def test_an_interrupted_run_gets_one_line_that_says_how_to_go_on(stopped):
    out, _ = stopped
    for folder in (out, *out.glob("gas")):
        for args in (["verify"], ["report"], ["export", "--hour", 1, "--out", out / "x.m"]):
            result = command(*args, folder)
            assert result.exit_code != 0
            (line,) = result.output.splitlines()
            assert "was interrupted" in line and "--resume" in line
    assert re.search(
        "did not finish|stopped before its first message|was interrupted", command("audit", out).output
    )
    assert "resume=True" in str(gridpipe.verify(out))


@pytest.mark.parametrize("flag", ["resume", "overwrite"])
def test_a_damaged_summary_is_named_and_the_run_goes_on(stopped, tmp_path, flag):
    out = shutil.copytree(stopped[0], tmp_path / "run")
    (out / "summary.json").write_text('{"format_version": 1, "sta')
    assert "did not finish" in command("verify", out).output
    with pytest.warns(UserWarning, match=r"summary\.json is damaged"):
        assert gridpipe.verify(run_tiny(out, stopped[1], **{flag: True})).passed


def test_resuming_a_finished_run_mends_its_summary_without_solving(tiny_copy):
    before, news = summary(tiny_copy), []
    (tiny_copy / "summary.json").write_text("")
    assert "summary.json: the file is not valid JSON" in command("verify", tiny_copy).output
    with pytest.warns(UserWarning, match="is damaged"):
        mended = run_tiny(tiny_copy, {}, resume=True, on_progress=news.append).summary
    assert mended | {"seconds": 0} == before | {"seconds": 0}
    assert not news


def test_a_run_that_never_began_says_so(tmp_path):
    with pytest.raises(gridpipe.GridpipeError, match="time limit"):
        run_tiny(tmp_path, timeout_s=0)
    for name in ("verify", "audit", "report"):
        assert "was stopped at its time limit" in command(name, tmp_path).output


@pytest.mark.parametrize("name", ["summary.json", "power/summary.json", "gas/summary.json"])
@pytest.mark.parametrize("edits", [EDITS[:1], pytest.param(EDITS[1:], marks=pytest.mark.slow)])
def test_no_edit_of_a_summary_ends_in_a_traceback(tiny_copy, name, edits):
    path = tiny_copy / name
    whole = json.loads(path.read_text())
    for key in whole:
        for edit in edits:
            kept = {other: value for other, value in whole.items() if other != key}
            path.write_text(json.dumps(kept if edit == "gone" else kept | {key: edit}))
            for check in ("verify", "report"):
                assert command(check, path.parent).exit_code in (0, 1, 2)


@pytest.mark.slow
def test_no_missing_or_cut_file_ends_in_a_traceback(tiny_copy):
    for path in [path for path in tiny_copy.rglob("*") if path.is_file()]:
        whole = path.read_bytes()
        for damaged in (None, whole[: len(whole) // 2]):
            path.unlink() if damaged is None else path.write_bytes(damaged)
            for args in (
                ["verify"],
                ["audit"],
                ["report"],
                ["export", "--hour", 1, "--out", tiny_copy / "x.m"],
            ):
                assert command(*args, tiny_copy).exit_code in (0, 1, 2)
        path.write_bytes(whole)


def test_a_sweep_is_not_taken_for_a_run(tmp_path):
    (tmp_path / "sweep.json").write_text("{}")
    with pytest.raises(InputError, match="holds a sweep"):
        gridpipe.verify(tmp_path)
