import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gridpipe.cli import app
from gridpipe.errors import InputError
from gridpipe.results.summary import ALWAYS_PRESENT
from gridpipe.transport.keys import make_keys, read_keyring


def gridpipe(*args):
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["run", "tinny"], "tiny"),
        (["run"], "SCENARIO"),
        (["run", "tiny", "--mode", "joint"], "centralized"),
        (["run", "tiny", "--set", "k"], "KEY=VALUE"),
        (["run", "tiny", "--set", "tolerence_mw=1"], "tolerance_mw"),
        (["run", "tiny", "--set", "coordination=custom"], "needs a rule"),
        (["run", "tiny", "--resume", "--overwrite"], "Choose one"),
        (["run", "tiny", "--out", "/dev/null/x"], "cannot be used as a folder"),
        (["agent", "gas", "tiny"], "gridpipe keys gas"),
        (["agent", "gas", "tiny", "--gas-link", "5701"], "HOST:PORT"),
    ],
)
def test_a_mistake_gives_status_2_a_remedy_and_one_json_object(args, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = gridpipe(*args, "--json")
    assert result.exit_code == 2
    assert words in json.loads(result.stdout)["error"]
    assert words in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_flags_reach_the_scenario_and_a_run_without_agreement_gives_status_1(monkeypatch):
    class Outcome:
        def __init__(self, scenario, out, **options):
            asked.extend([scenario, out])
            self.summary = ALWAYS_PRESENT | {"status": "round_limit", "seconds": 1.0, "notes": ["[b]ad pipe"]}

    asked = []
    monkeypatch.setattr("gridpipe.scenarios.run.run", Outcome)
    flags = "-k 0 --gas steady --no-gas-reserves --set power.load_scale=1.1 --set mode=isolated"
    result = gridpipe("run", "tiny", *flags.split())
    scenario, out = asked
    terms = scenario.agreement
    assert (terms.k, terms.gas_model, terms.gas_reserves, terms.mode) == (0, "steady", False, "isolated")
    assert (scenario.power.overrides["load_scale"], out.as_posix()) == (1.1, "runs/tiny")
    assert result.exit_code == 1
    assert "did not converge (round limit)" in result.stdout
    assert "[b]ad pipe" in result.stdout


def test_the_commands_and_the_launcher_load_no_heavy_library():
    code = "import sys, gridpipe.cli, gridpipe.scenarios.run; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"cvxpy", "mesa", "pandas"} & set(loaded)


def test_keys_are_for_their_owner_only_and_are_never_replaced(tmp_path):
    made = json.loads(gridpipe("keys", "gas", "--out", tmp_path / "keys", "--json").stdout)
    secret = tmp_path / "keys/gas.secret"
    before = secret.read_bytes()
    assert made["secret"] == str(secret)
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.rglob("*"))
    assert gridpipe("keys", "gas", "--out", tmp_path / "keys").exit_code == 2
    assert secret.read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda keys: (keys / "gas.secret").chmod(0o644), "chmod 600"),
        (lambda keys: (keys / "power.public").unlink(), "no public key for power"),
        (lambda keys: (keys / "power.public").write_text("hello"), "does not hold a public key"),
        (
            lambda keys: (keys / "power.public").write_text('{"role": "power", "public_key": "~~~~~"}'),
            "does not hold",
        ),
        (lambda keys: (keys / "power.secret").rename(keys / "power.public"), "does not hold a public key"),
        (lambda keys: make_keys("power", keys / "new")[1].rename(keys / "new.public"), "several public keys"),
    ],
)
def test_a_faulty_key_folder_is_explained(tmp_path, spoil, words):
    make_keys("gas", tmp_path)
    _, public = make_keys("power", tmp_path)
    assert read_keyring("gas", tmp_path).allowed == {
        "power": (json.loads(public.read_text())["public_key"].encode(),)
    }
    spoil(tmp_path)
    with pytest.raises(InputError, match=words):
        read_keyring("gas", tmp_path)


def test_a_run_shows_each_notice_of_its_cases_once_and_stores_none(tmp_path):
    quiet = ("--set", "power.load_profile=day", "-k", 0, "--mode", "isolated")
    result = gridpipe("run", "tiny", "--out", tmp_path, "--json", *quiet)
    assert json.loads(result.stdout)["status"] == "converged"
    assert result.stderr.count("load_profile multiplies no load") == 1
    assert not any(b"multiplies no load" in path.read_bytes() for path in tmp_path.rglob("*.*"))
