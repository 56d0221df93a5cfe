"""The failures that are reported to the user as a message rather than a traceback."""


class GridpipeError(Exception):
    """A run or a check failed. The message says why."""

    exit_status = 1


class InputError(GridpipeError):
    """A file or a setting is wrong. Each problem says where, what, and what to do."""

    exit_status = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SolveError(GridpipeError):
    """A solver gave no usable answer, even on its safest settings."""


class InfeasibleError(SolveError):
    """A model's constraints contradict each other."""
