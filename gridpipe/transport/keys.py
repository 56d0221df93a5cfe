"""CURVE keys. A party's key folder holds its own secret key and the public keys of the peers it allows."""

import struct
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from gridpipe.errors import InputError
from gridpipe.logs.schema import PEERS
from gridpipe.results.files import FORMAT_VERSION, DamagedFile, read_json, write_json


@dataclass(frozen=True)
class Keyring:
    """Keys are 40 characters of Z85."""

    secret: bytes = field(repr=False)
    allowed: dict[str, tuple[bytes, ...]]  # the public keys that may speak for each peer

    @property
    def public(self) -> bytes:
        return zmq.curve_public(self.secret)


def fresh_keyrings() -> dict[str, Keyring]:
    """Keys for all three parties that are never stored."""
    secrets = {role: zmq.curve_keypair()[1] for role in PEERS}
    return {
        role: Keyring(secrets[role], {peer: (zmq.curve_public(secrets[peer]),) for peer in peers})
        for role, peers in PEERS.items()
    }


def make_keys(role: str, folder: Path) -> tuple[Path, Path]:
    """Write a new pair, and return the paths of the secret and the public key."""
    paths = folder / f"{role}.secret", folder / f"{role}.public"
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists. Delete it first if you mean to replace the key.")
    public, secret = zmq.curve_keypair()
    for path, name, key in zip(paths, ("secret_key", "public_key"), (secret, public), strict=True):
        write_json(path, {"format_version": FORMAT_VERSION, "role": role, name: key.decode()})
    return paths


def read_keyring(role: str, folder: Path) -> Keyring:
    """`ROLE.secret`, and every `*.public` in the folder that belongs to one of the role's peers."""
    own = folder / f"{role}.secret"
    if not own.is_file():
        raise InputError(f"{own} is missing. Make it with: gridpipe keys {role} --out {folder}")
    if own.stat().st_mode & 0o077:
        raise InputError(f"{own} is open to other users. Close it with: chmod 600 {own}")
    listed = [_read_key(path, "public_key") for path in sorted(folder.glob("*.public"))]
    allowed = {peer: tuple({key for owner, key in listed if owner == peer}) for peer in PEERS[role]}
    if missing := [peer for peer, keys in allowed.items() if not keys]:
        raise InputError(
            *(
                f"{folder} has no public key for {peer}. Copy that party's {peer}.public into it."
                for peer in missing
            )
        )
    if len(allowed.get("power", ())) > 1:
        raise InputError(f"{folder} has several public keys for power. Keep only the one in use.")
    return Keyring(_read_key(own, "secret_key")[1], allowed)


def _read_key(path: Path, name: str) -> tuple[str, bytes]:
    try:
        content = read_json(path)
        role, key = content["role"], content[name].encode()
        if role in PEERS and len(z85.decode(key)) == 32:
            return role, key
    except (DamagedFile, KeyError, AttributeError, TypeError, ValueError, struct.error):
        pass
    raise InputError(
        f"{path} does not hold a {name.replace('_', ' ')}. Copy it again, or make a pair with gridpipe keys."
    )
