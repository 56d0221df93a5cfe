"""The data in a MATLAB function file, as MATPOWER and matgas use it. Nothing is executed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gridpipe.cases import limits
from gridpipe.cases.files.text import read_text
from gridpipe.cases.findings import Findings, quoted
from gridpipe.errors import InputError

_TOKEN = re.compile(
    r"""(?P<block>^[ \t]*%\{[ \t]*$)
      | (?P<comment>[%#].*)
      | (?P<continued>\.\.\..*\n?)
      | (?P<text>'(?:[^'\n]|'')*+'|"[^"\n]*")
      | (?P<open>[\[{]) | (?P<close>[\]}]) | (?P<end>[;\n])
      | (?P<run>(?:[^%#'"\[\]{};\n.]++|\.(?!\.\.))++|.)""",
    re.VERBOSE | re.MULTILINE,
)
_BLOCK_EDGE = re.compile(r"^[ \t]*%([{}])[ \t]*$", re.MULTILINE)
_ASSIGNMENT = re.compile(r"\s*(\w+)\.([\w.]+)\s*=\s*([-+./\w]*)[\s,]*")
_OUTPUTS = re.compile(r"^[ \t]*function\s*\[([\w\s,]+)\](?=\s*=)", re.MULTILINE)
_QUOTED_NAME = re.compile(r"""^([ \t]*function\b[^=\n]*=[ \t]*)(?:'[^'\n]*'|"[^"\n]*")""", re.MULTILINE)
_HARMLESS = re.compile(r"\s*(function\b.*|end|endfunction|return|define_constants|)\s*")
Token = tuple[str, str, int]  # kind, text, line


@dataclass
class Matrix:
    """A matrix, a cell array or a single value. Cells are text, and strings have lost their quotes."""

    line: int
    comment: str = ""  # the one above it, which may name the columns
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # with their line numbers

    name: str = ""  # given if the file has no lines to point at

    def place(self, where: str, line: int) -> str:
        return f"{where}, {self.name} row {line}" if self.name else f"{where}, line {line}"

    @property
    def scalar(self) -> str:
        return self.rows[0][1][0] if self.rows else ""


def read_matlab(path: Path, findings: Findings) -> dict[str, Matrix]:
    """The fields of the structure that the file builds, by lower-case name."""
    return parse_matlab(read_matlab_text(path), path, findings)


def parse_matlab(source: str, path: Path, findings: Findings) -> dict[str, Matrix]:
    tokens = _tokens(_as_structure(_QUOTED_NAME.sub(r"\1name", source)))
    structures: dict[str, dict[str, Matrix]] = {}
    code: dict[int, str] = {}  # by line
    comment = ""
    for kind, text, line in tokens:
        if kind == "comment":
            comment = text
        elif assignment := _ASSIGNMENT.fullmatch(text):
            name, key, value = assignment.groups()
            matrix = _value(value, Matrix(line, comment), tokens, path)
            structures.setdefault(name, {})[key.lower()] = matrix
            comment = ""
        elif line in code or (kind != "end" and not _HARMLESS.fullmatch(text.lower())):
            code[line] = (code.get(line, "") + text)[:200]
    if not structures:
        raise InputError(
            f"{path}: holds no MATPOWER or matgas data, such as mpc.bus = [...]. Check the file."
        )
    name = max(structures, key=lambda name: len(structures[name]))
    if code:
        raise _code_refusal(path, name, code)
    for other in sorted(structures.keys() - {name}):
        for key, matrix in structures[other].items():
            findings.notice(
                f"{path}, line {matrix.line}", f"{other}.{key} is no part of {name} and is left out."
            )
    return structures[name]


def _as_structure(text: str) -> str:
    """Version 1 of MATPOWER's format returns each table by itself: `function [baseMVA, bus, ...] = case9`."""
    outputs = _OUTPUTS.search(text)
    if not outputs or len(names := re.findall(r"\w+", outputs[1])) < 2:
        return text
    body = re.sub(rf"(?m)(^|;)([ \t]*)({'|'.join(names[:20])})\b", r"\1\2mpc.\3", text[outputs.end() :])
    return f"{text[: outputs.start()]}mpc.version = '1'; function mpc" + "\n" * outputs[0].count("\n") + body


def read_matlab_text(path: Path) -> str:
    """Only comments and labels can be other than ASCII, so their code page does not matter."""
    return read_text(path, Findings(), encoding="latin-1")


def matlab_number(text: str) -> float:
    """Raises ValueError for anything but a literal, or a fraction of two."""
    try:
        return float(text)
    except ValueError:
        top, slash, bottom = text.lower().replace("d", "e").replace("−", "-").partition("/")
        if slash and float(bottom) == 0:
            raise
        return float(top) / float(bottom) if slash else float(top)


def _tokens(text: str) -> Iterator[Token]:
    line, position = 1, 0
    while match := _TOKEN.match(text, position):
        kind = str(match.lastgroup)
        end = _block_end(text, position) if kind == "block" else match.end()
        if kind not in ("block", "continued"):
            yield kind, match[0], line
        line += text.count("\n", position, end)
        position = end


def _block_end(text: str, start: int) -> int:
    depth = 0
    for edge in _BLOCK_EDGE.finditer(text, start):
        depth += 1 if edge[1] == "{" else -1
        if depth == 0:
            return edge.end()
    return len(text)


def _value(literal: str, matrix: Matrix, tokens: Iterator[Token], path: Path) -> Matrix:
    kind, text, line = ("run", literal, matrix.line) if literal else next(tokens, ("end", "", matrix.line))
    if kind == "open":
        _fill(matrix, tokens, path)
    elif kind in ("run", "text"):
        matrix.rows.append((line, [text.strip("'\" \t")]))
    else:
        raise InputError(f"{path}, line {line}: nothing follows the = sign. Give the value on the same line.")
    return matrix


def _fill(matrix: Matrix, tokens: Iterator[Token], path: Path) -> None:
    cells: list[str] = []
    depth = 1
    for kind, text, line in tokens:
        depth += (kind == "open") - (kind == "close")
        if kind == "text":
            cells.append(text[1:-1].replace("''", "'"))
        elif kind == "run":
            if "=" in text:
                break
            cells += text.replace(",", " ").split()
        elif cells and (kind == "end" or depth == 0):
            matrix.rows.append((line, cells))
            cells = []
        if depth == 0:
            return
        if len(matrix.rows) > limits.TABLE_ROWS:
            raise InputError(
                f"{path}, line {matrix.line}: this table is over the limit of {limits.TABLE_ROWS:,} rows. "
                "Reduce the network."
            )
    raise InputError(
        f"{path}, line {matrix.line}: the bracket opened here is never closed. "
        "Add the ]; or copy the file again if it was cut short."
    )


def _code_refusal(path: Path, name: str, code: dict[int, str]) -> InputError:
    changes = [line for line, text in code.items() if re.match(rf"\s*{name}\b[^=]*=", text)]
    line = min(changes or code)
    return InputError(
        f"{path}, line {line}: {quoted(code[line].strip())} is MATLAB code that "
        f"{'changes' if changes else 'may change'} the data, and gridpipe runs no code. Load the case in "
        "MATLAB or Octave and write it out with savecase, or remove the line if it is a stray."
    )
