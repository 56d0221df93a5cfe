"""Finding the parties' folders in a run folder."""

from pathlib import Path

from gridpipe.errors import InputError

PARTIES = ("power", "gas", "adversary")
OWN_FILE = {"power": "dispatch.csv", "gas": "nodes.csv", "adversary": "outages.csv"}


def party_folders(folder: Path) -> dict[str, Path]:
    """The parties that have a folder here, by role. `folder` may also be one party's own."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that `gridpipe run --out` wrote.")
    if found := {role: folder / role for role in PARTIES if (folder / role).is_dir()}:
        return found
    for role in PARTIES:
        named = folder.resolve().name == role and (folder / "agreement.toml").exists()
        if named or ((folder / OWN_FILE[role]).exists() and (folder / "summary.json").exists()):
            return {role: folder}
    raise InputError(
        f"{folder} holds no results: it has no power, gas or adversary folder. "
        "Give the folder that `gridpipe run --out` wrote, or one party's folder inside it."
    )
