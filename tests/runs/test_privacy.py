"""What real processes open, and where planted values turn up."""

import struct
import sys
import traceback

import msgpack
import pytest

import gridpipe
from gridpipe.agents.coordination import Admm
from gridpipe.scenarios.init import init_from_bundled
from tests.launcher.commands import ROLES, files
from tests.launcher.commands import gridpipe as command
from tests.sweeps.support import edit
from tests.transport.harness import lines

MARKERS = {"power": ("15.0271828", "zqcoal", "zqmine"), "gas": ("0.1203141", "zqwell", "zqfield")}
WATCHER = """
import os, sys
record = os.open(os.environ["OPENED"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
note = lambda path: os.write(record, f"{os.getpid()} {path}\\n".encode())
sys.addaudithook(lambda event, args: event == "open" and note(args[0]))
"""


@pytest.fixture
def marked(tmp_path):
    folder = tmp_path / "study"
    init_from_bundled(folder, "tiny")
    for party, (cost, unit, place) in MARKERS.items():
        old = {"power": (",15,500", "\ncoal", "mine"), "gas": (",0.12,5", "\nwell", "field")}[party]
        new = (f",{cost},{old[0].split(',')[2]}", f"\n{unit}", place)
        for path in (folder / party).glob("*.csv"):
            for before, after in zip(old, new, strict=True):
                if before in path.read_text():
                    edit(path, before, after)
    return folder


def test_no_process_opens_a_case_that_is_not_its_own(marked, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WATCHER)
    watch = {"PYTHONPATH": str(tmp_path), "OPENED": str(tmp_path / "opened")}
    assert command("run", marked, "--out", tmp_path / "run", env=watch).returncode == 0
    opened = [line.split(" ", 1) for line in (tmp_path / "opened").read_text().splitlines()]
    pid = {role: str(lines(tmp_path / "run" / role / "exchanges.jsonl")[0]["pid"]) for role in ROLES}
    readers = {
        party: {who for who, path in opened if path.startswith(str(marked / party))} for party in MARKERS
    }
    assert readers == {"power": {pid["power"], pid["adversary"]}, "gas": {pid["gas"]}}


class Crashing(Admm):
    """Fails in the third round with its caller's whole case in the message."""

    victim = None

    def adjust(self, mismatch, movement):
        self.rounds = getattr(self, "rounds", 0) + 1
        callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(sys._getframe()))
        caller = next((each for each in callers if type(each).__name__ == self.victim), None)
        if self.rounds == 3 and caller:
            case = caller.case if self.victim == "GasOperator" else caller.system.case
            sys.stderr.write(repr(case))
            raise ValueError(case)
        super().adjust(mismatch, movement)


class GasCrashes(Crashing):
    victim = "GasOperator"


class PowerCrashes(Crashing):
    victim = "Negotiation"


@pytest.mark.parametrize(("rule", "crashed"), [(None, None), (GasCrashes, "gas"), (PowerCrashes, "power")])
def test_markers_stay_with_their_party_also_in_a_crash(marked, tmp_path, capfd, rule, crashed):
    out, said = tmp_path / "run", ""
    try:
        gridpipe.run(marked, out, rule=rule)
    except gridpipe.GridpipeError as error:
        said = str(error)
    assert (f"The {crashed} operator crashed" in said) if crashed else not said
    assert gridpipe.audit(out, rule).passed
    # The audit has checked that each frame is exactly its payload.
    frames = [
        msgpack.packb(line["payload"]) for role in ROLES for line in lines(out / role / "exchanges.jsonl")
    ]
    public = b"".join([*frames, "".join([said, *capfd.readouterr()]).encode()])
    for party, markers in MARKERS.items():
        needles = [*(marker.encode() for marker in markers), struct.pack(">d", float(markers[0]))]
        keepers = {
            name.split("/")[0] for name, content in files(out).items() if any(n in content for n in needles)
        }
        assert keepers <= ({"gas"} if party == "gas" else {"power", "adversary"})
        assert party in keepers or crashed not in (None, party)
        assert not any(needle in public for needle in needles)


@pytest.mark.parametrize(
    ("observer", "other", "table"), [("power", "gas", "about_gas"), ("gas", "power", "about_power")]
)
def test_an_inference_is_the_same_without_the_other_partys_folder(
    tiny_copy, tmp_path, observer, other, table
):
    together = getattr(gridpipe.audit(tiny_copy), table)
    alone = (tiny_copy / observer).rename(tmp_path / observer)
    (tiny_copy / other).rename(tmp_path / "elsewhere")
    assert len(together) == 3
    assert getattr(gridpipe.audit(alone), table).equals(together)
