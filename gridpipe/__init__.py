"""Secure day-ahead scheduling of a power grid and a gas network whose operators keep their data private.

The names in `__all__` are the whole public API. Each is imported when it is first used, so that a command
or an agent's process loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridpipe.version import __version__ as __version__

if TYPE_CHECKING:
    from gridpipe.agents.coordination import CoordinationRule
    from gridpipe.errors import GridpipeError, InputError
    from gridpipe.logs.audit.result import Audit
    from gridpipe.results.checker import Verification, verify
    from gridpipe.results.run import Run
    from gridpipe.scenarios.audit import audit
    from gridpipe.scenarios.report import report
    from gridpipe.scenarios.run import run
    from gridpipe.scenarios.scenario import Scenario, load
    from gridpipe.scenarios.sweep.api import sweep

__all__ = [
    "Audit",
    "CoordinationRule",
    "GridpipeError",
    "InputError",
    "Run",
    "Scenario",
    "Verification",
    "audit",
    "load",
    "report",
    "run",
    "sweep",
    "verify",
]

_HOMES = {
    "agents.coordination": ("CoordinationRule",),
    "errors": ("GridpipeError", "InputError"),
    "logs.audit.result": ("Audit",),
    "results.checker": ("Verification", "verify"),
    "results.run": ("Run",),
    "scenarios.audit": ("audit",),
    "scenarios.run": ("run",),
    "scenarios.report": ("report",),
    "scenarios.scenario": ("Scenario", "load"),
    "scenarios.sweep.api": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gridpipe.{module}"), name)
    raise AttributeError(f"module 'gridpipe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
