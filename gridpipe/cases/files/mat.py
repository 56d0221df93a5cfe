"""The data in a binary MATLAB file, in the shape that a function file gives."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases import limits
from gridpipe.cases.files.matlab import Matrix
from gridpipe.cases.files.text import read_bytes
from gridpipe.cases.findings import Findings
from gridpipe.errors import InputError


def read_mat(path: Path, findings: Findings) -> dict[str, Matrix]:
    """The fields of the structure that has a `bus`, or else the file's variables, by lower-case name."""
    from scipy.io import loadmat  # slow to import, and most cases are text

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: MAT-files of version 7.3 are not read. Save it again with the option -v7.")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = {name: value for name, value in loadmat(io.BytesIO(data)).items() if name[:2] != "__"}
    except Exception as error:  # SciPy lets through whatever a damaged file causes
        raise InputError(
            f"{path}: not a readable MAT-file ({type(error).__name__}). Save it again with the option -v7."
        ) from None
    for name, value in variables.items():
        if "bus" in (value.dtype.names or ()) and value.size == 1:
            findings.left_out(str(path), *(other for other in variables if other != name))
            variables = {field: value.flat[0][field] for field in value.dtype.names}
            break
    return {name.lower(): _matrix(name, value, path) for name, value in variables.items()}


def _matrix(name: str, value: Any, path: Path) -> Matrix:
    if not isinstance(value, np.ndarray) or value.dtype.names or value.ndim > 2:
        return Matrix(1, rows=[(1, ["a structure"])], name=name)
    if len(value) > limits.TABLE_ROWS or value.size > limits.TABLE_CELLS:
        raise InputError(
            f"{path}: {name} is over the limit of {limits.TABLE_ROWS:,} rows. Reduce the network."
        )
    rows = (value if value.ndim == 2 else value.reshape(-1, 1)).tolist() if value.size else []
    return Matrix(1, rows=[(n, list(map(_text, row))) for n, row in enumerate(rows, start=1)], name=name)


def _text(cell: object) -> str:
    return "".join(map(_text, cell.ravel().tolist())) if isinstance(cell, np.ndarray) else str(cell).strip()
