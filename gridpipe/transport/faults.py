"""How a link fails. These messages hold nothing private, so they may be shown and stored anywhere."""

from gridpipe.errors import GridpipeError, InputError

TITLES = {
    "power": "power operator",
    "gas": "gas operator",
    "adversary": "adversary",
    "central": "central planner",
}


class LinkError(GridpipeError):
    """A peer broke the protocol."""


class PeerLost(LinkError):
    """A peer stopped, or cannot be reached."""


class Mismatch(InputError):
    """Two parties are not set up for the same run."""
