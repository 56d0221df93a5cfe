"""Where a private case lies. It can be handed around without anyone opening it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class CaseSource:
    """A case file, and the settings that replace those in it."""

    path: Path
    overrides: dict[str, Any] = field(default_factory=dict)
