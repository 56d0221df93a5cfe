"""In the pages listed here, `sh` and `python` blocks are run in order, and a block with a title is saved."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gridpipe
from gridpipe.cli import COMMANDS
from tests.cases.support import ROOT
from tests.docs.fields import page

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', re.MULTILINE)


@pytest.mark.parametrize("name", ["tutorial", "api", pytest.param("sweeps", marks=pytest.mark.slow)])
def test_the_examples_of_a_page_run(tmp_path, name):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    ran = 0
    for language, title, code in BLOCK.findall((ROOT / f"docs/{name}.md").read_text()):
        if title:
            (tmp_path / title).write_text(code)
        elif language in ("sh", "python"):
            command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
            assert result.returncode == 0, code + result.stdout + result.stderr
            ran += 1
    assert ran >= 2


def test_the_reference_lists_the_fields_as_the_readers_declare_them():
    assert (ROOT / "docs/fields.md").read_text() == page()
    assert "| None |" not in page()


def test_every_command_and_public_name_is_documented():
    assert all(f"`gridpipe {command}" in (ROOT / "docs/commands.md").read_text() for command in COMMANDS)
    assert all(
        f"`{name}" in (ROOT / "docs/api.md").read_text() and getattr(gridpipe, name)
        for name in gridpipe.__all__
    )


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", path.read_text())
    ):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
