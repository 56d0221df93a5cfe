import pytest

from gridpipe.runtime import launcher
from gridpipe.scenarios.scenario import load
from tests.launcher.scripted import AGENTS


@pytest.fixture
def scripted(monkeypatch):
    """The scenario `tiny`, to be played by the scripted parties."""
    for role, agent in AGENTS.items():
        monkeypatch.setitem(launcher.AGENTS, role, agent)
    return load("tiny")
