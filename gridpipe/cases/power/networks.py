"""A grid in another tool's format. Each is brought into MATPOWER's tables, and imported from those."""

from contextlib import suppress
from pathlib import Path

from gridpipe.cases.files.mat import read_mat
from gridpipe.cases.files.matlab import read_matlab
from gridpipe.cases.files.text import read_bytes
from gridpipe.cases.power.converter import import_psse
from gridpipe.cases.power.mpc import drop_isolated, import_matpower
from gridpipe.cases.power.pandapower_json import import_pandapower
from gridpipe.cases.power.pypsa_folder import import_pypsa
from gridpipe.cases.power.vector_groups import drop_vector_groups
from gridpipe.cases.tables.draft import Draft
from gridpipe.errors import InputError

NETWORK_SUFFIXES = (".m", ".mat", ".raw", ".rawx")


def import_network(path: Path, draft: Draft) -> None:
    suffix = path.suffix.lower()
    if is_pypsa_folder(path):
        import_pypsa(path, draft)
    elif is_pandapower(path):
        import_pandapower(path, draft)
    elif suffix in (".raw", ".rawx"):
        import_psse(path, draft)
    elif suffix == ".json" and path.is_file():
        raise InputError(
            f"{path}: this is no pandapower network. If it is from PGLib-UC or UnitCommitment.jl, name it as "
            "commitment."
        )
    else:
        import_matpower((read_mat if suffix == ".mat" else read_matlab)(path, draft.findings), path, draft)
    drop_isolated(draft, str(path))
    if suffix not in (".m", ".mat"):
        drop_vector_groups(draft.rows["lines"], str(path), draft.findings)


def is_pypsa_folder(path: Path) -> bool:
    with suppress(OSError):
        files = {file.name for file in path.iterdir()}
        is_ours = files & {"case.toml", "scenario.toml"}
        return bool("buses.csv" in files and files & {"network.csv", "snapshots.csv"} and not is_ours)
    return False


def is_pandapower(path: Path) -> bool:
    return path.suffix.lower() == ".json" and b"pandapowerNet" in read_bytes(path).replace(b"\0", b"")
