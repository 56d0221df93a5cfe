"""Networks that the package powerio turns into MATPOWER's tables. Its warnings become our notices."""

import io
from pathlib import Path
from typing import Any

from gridpipe.cases.files.matlab import Matrix, parse_matlab
from gridpipe.cases.files.text import read_text
from gridpipe.cases.power.mpc import import_matpower
from gridpipe.cases.tables.draft import Draft
from gridpipe.errors import InputError

SWITCH_X_PU = 1e-4  # PSS/E's own threshold for a line without impedance
_NO_LIMIT = {"inf": "1e9", "-inf": "-1e9"}  # cut down once the loads of all hours are known
_OF_NO_CONCERN = ("no reference (slack)", "location(s)", "geographic", "base frequency", "3-winding record")


def import_psse(path: Path, draft: Draft) -> None:
    text = io.StringIO(read_text(path, draft.findings, draft.encoding))
    tables = convert(text, "psse-rawx" if path.suffix.lower() == ".rawx" else "psse", path, draft)
    import_matpower(tables, path, draft)
    for line in draft.rows["lines"]:
        if not line["r_pu"] and not line["x_pu"]:
            line["x_pu"] = SWITCH_X_PU
            what = f"without impedance, taken as {SWITCH_X_PU:g} p.u."
            draft.findings.tally(str(path), "branch", what, line["name"])


def convert(
    source: io.StringIO | Path, form: str, path: Path, draft: Draft, told: tuple[str, ...] = ()
) -> dict[str, Matrix]:
    """`told` holds words from those warnings whose subject the caller takes care of."""
    try:
        import powerio
    except ImportError:
        raise InputError(
            f'{path}: this format needs a converter. Install it with pip install "gridpipe[convert]".'
        ) from None
    try:
        module = powerio.parse(source, format=form, name=None if isinstance(source, Path) else path.name)
        emitted = powerio.emit(module, "matpower")
    except (ValueError, OSError) as error:
        reason = str(error).replace(str(source), str(path))[:400]
        raise InputError(
            f"{path}: the converter cannot read it ({reason}). Mend it, or export it again."
        ) from None
    kinds: dict[str, list[str]] = {}
    for warning in (*module.diagnostics, *emitted.diagnostics):
        if not any(words in warning.message for words in (*_OF_NO_CONCERN, *told)):
            kinds.setdefault(warning.code, []).append(warning.message)
    for messages in kinds.values():
        draft.findings.guess(str(path), f"the converter says: {'; '.join(dict.fromkeys(messages))}.")

    tables = parse_matlab(emitted.text or "", path, draft.findings)
    if "gen" not in tables:
        raise InputError(f"{path}: it has no generator. Add one, or export the whole network again.")
    tables["gencost"] = _costs(module.value.generators, path, draft)
    for transformer in module.value.transformers_3w:
        _add_star(transformer, tables)
    for name, matrix in tables.items():
        matrix.name = f"converted {name}"
        matrix.rows = [(number, cells) for number, (_, cells) in enumerate(matrix.rows, start=1)]
    for _, cells in tables["gen"].rows:
        cells[:] = [_NO_LIMIT.get(cell.lower(), cell) for cell in cells]
    return tables


def _add_star(transformer: dict[str, Any], tables: dict[str, Matrix]) -> None:
    """A transformer with three windings is three branches to a bus of its own, whose voltage is free."""
    star = max(int(cells[0]) for _, cells in tables["bus"].rows) + 1
    shunt = (transformer[key] * float(tables["basemva"].scalar) for key in ("mag_g", "mag_b"))
    tables["bus"].rows.append((0, list(map(repr, [star, 1, 0, 0, *shunt, 1, 1, 0, 0, 1, 1.5, 0.5]))))
    pairs = [complex(z["r"], z["x"]) for z in transformer["z"]]  # between windings 1-2, 2-3 and 3-1
    for number, winding in enumerate(transformer["windings"]):
        z = sum(pairs) / 2 - pairs[(number + 1) % 3]
        settings = (winding[key] for key in ("rate_a", "rate_b", "rate_c", "tap", "shift"))
        row = [
            winding["bus"],
            star,
            round(z.real, 12),
            round(z.imag, 12),
            0,
            *settings,
            int(transformer["in_service"]),
            -360,
            360,
        ]
        tables["branch"].rows.append((0, list(map(repr, row))))


def _costs(generators: list[dict[str, Any]], path: Path, draft: Draft) -> Matrix:
    """The converter writes no costs at all if one unit has none."""
    costs = [generator["cost"] for generator in generators]
    if not any(costs):
        return Matrix(0)
    if not all(costs):
        draft.findings.notice(
            str(path), f"{costs.count(None)} of its {len(costs)} units have no cost, and are free."
        )
    rows = [
        [cost["model"], cost["startup"], cost["shutdown"], cost["ncost"], *cost["coeffs"]]
        if cost
        else [2, 0, 0, 0]
        for cost in costs
    ]
    return Matrix(0, rows=[(0, list(map(repr, row))) for row in rows])


def rebase(tables: dict[str, Matrix], draft: Draft) -> None:
    """A file in ohms has a base of 1 MVA by default, which suits neither solvers nor the user's tables."""
    base_mva = draft.settings["base_mva"] or 100.0
    ratio = base_mva / float(tables["basemva"].scalar)
    tables["basemva"].rows = [(1, [repr(base_mva)])]
    for _, cells in tables["branch"].rows:
        cells[2:5] = (
            repr(float(cells[2]) * ratio),
            repr(float(cells[3]) * ratio),
            repr(float(cells[4]) / ratio),
        )


def blank_by_products(tables: dict[str, Matrix]) -> None:
    """Keep MATPOWER's names out of the notices, where the caller names what is left out in the file's own."""
    tables.pop("bus_name", None)
    for _, cells in tables["bus"].rows:
        cells[6:11] = ["0"] * 5
    for _, cells in tables["gen"].rows:
        cells[1:3] = cells[5:7] = ["0"] * 2
