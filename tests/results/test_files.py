import stat
import subprocess
import sys

import numpy as np
import pytest

from gridpipe.errors import InputError
from gridpipe.results.files import read_json, read_table, write_json, write_table
from gridpipe.results.summary import add_to_summary, merge

WRITE_WITHOUT_ROOM = """
import resource, signal, sys
from pathlib import Path
from gridpipe.errors import GridpipeError
from gridpipe.results.files import write_table
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
try:
    write_table(Path(sys.argv[1]), {"n": range(1000)})
except GridpipeError as error:
    print(error)
"""


def test_names_stay_text_in_a_spreadsheet_and_read_back_unchanged(tmp_path):
    names = ["=1+1", "-2", "'@x", "it's", 'a,"b"\nc']
    write_table(tmp_path / "t.csv", {"name": names, "mw": [-1.5, -0.0, np.nan, None, np.True_]})
    assert (tmp_path / "t.csv").read_text().startswith("name,mw\n'=1+1,-1.5\n'-2,0\n")
    assert read_table(tmp_path / "t.csv") == {"name": names, "mw": ["-1.5", "0", "", "", "1"]}


def test_only_the_owner_may_read_results(tmp_path):
    write_json(tmp_path / "power" / "summary.json", {})
    assert stat.S_IMODE((tmp_path / "power").stat().st_mode) == 0o700
    assert stat.S_IMODE((tmp_path / "power" / "summary.json").stat().st_mode) == 0o600


def test_a_write_that_finds_no_room_says_so_and_leaves_the_old_file(tmp_path):
    path = tmp_path / "t.csv"
    write_table(path, {"n": [1]})
    ran = subprocess.run([sys.executable, "-c", WRITE_WITHOUT_ROOM, path], capture_output=True, text=True)
    assert "t.csv could not be written" in ran.stdout
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "n\n1\n"


def test_a_newer_format_is_refused(tmp_path):
    write_json(tmp_path / "summary.json", {"format_version": 2})
    with pytest.raises(InputError, match="Upgrade gridpipe"):
        read_json(tmp_path / "summary.json")


def test_the_runs_summary_adds_up_the_parties(tmp_path):
    add_to_summary(
        tmp_path / "power", power_cost=np.float64(60), relaxed_cost=50, status="converged", notes=["a"]
    )
    add_to_summary(tmp_path / "power", notes=["b"])
    add_to_summary(tmp_path / "gas", gas_cost=40, status="converged", notes=["a", "c"])
    summary = merge(tmp_path, 1.5)
    assert (summary["total_cost"], summary["relaxed_cost"], summary["relaxation_gap"]) == (100, 90, 0.1)
    assert (summary["status"], summary["notes"], summary["seconds"]) == ("converged", ["a", "b", "c"], 1.5)


def test_one_party_that_did_not_converge_decides_the_status(tmp_path):
    add_to_summary(tmp_path / "power", status="converged")
    add_to_summary(tmp_path / "gas", status="infeasible")
    assert merge(tmp_path, 0)["status"] == "infeasible"


def test_with_a_party_missing_every_promised_key_is_there_but_no_total(tmp_path):
    add_to_summary(tmp_path / "gas", gas_cost=40)
    summary = merge(tmp_path, 0)
    promised = (
        "format_version status total_cost power_cost gas_cost security_cost unserved_power_mwh gap rounds"
    )
    assert {*promised.split(), "mismatch_mw", "worst_outages", "worst_case", "seconds"} <= summary.keys()
    assert (summary["total_cost"], summary["status"], summary["parties"]) == (None, "unfinished", ["gas"])
