"""From HOST:PORT as a user writes it to an address that ZeroMQ takes."""

import re
import socket

from gridpipe.errors import InputError

HOST_AND_PORT = re.compile(r"(?:tcp://)?(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]+):(?P<port>[0-9]{1,5})")


def tcp_addresses(role: str, links: dict[str, str]) -> dict[str, str]:
    """A party's address for each peer. `links` says where the power operator listens for each."""
    if role == "power":
        return {peer: _address(place, listens=True) for peer, place in links.items()}
    return {"power": _address(links[role], listens=False)}


def _address(place: str, *, listens: bool) -> str:
    match = HOST_AND_PORT.fullmatch(place)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"{place} is not an address. Write HOST:PORT, such as 127.0.0.1:5701.")
    host = match["host"]
    if listens and not host.startswith("["):  # ZeroMQ looks a name up only when it dials
        try:
            host = socket.gethostbyname(host)
        except (OSError, UnicodeError):
            raise InputError(
                f"{place}: no host has this name. Give this machine's address, or 0.0.0.0."
            ) from None
    return f"tcp://{host}:{match['port']}"
