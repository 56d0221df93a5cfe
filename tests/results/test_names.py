"""Names that a spreadsheet would run."""

import gridpipe
from gridpipe.scenarios.init import init_from_bundled
from tests.launcher.commands import run_tiny
from tests.sweeps.support import QUICK, edit


def test_a_formula_is_guarded_in_the_copy_of_the_inputs_too_and_reads_back_as_it_was(tmp_path):
    init_from_bundled(tmp_path / "study", "tiny")
    edit(tmp_path / "study/power/units.csv", "\ncoal", "\n=1+1")
    edit(tmp_path / "study/power/lines.csv", "\nnorth", "\n1-2")
    run = run_tiny(tmp_path / "run", QUICK | {"power.case": tmp_path / "study/power/case.toml"})
    for table in ("dispatch.csv", "inputs/units.csv"):
        assert "\n'=1+1," in (run.folder / "power" / table).read_text()
    assert "\n1-2," in (run.folder / "power/lines.csv").read_text()
    assert run.dispatch.unit[0] == "=1+1" and gridpipe.verify(run).passed
