"""Writes docs/fields.md from the readers' own declarations: `python -m tests.docs.fields > docs/fields.md`"""

from math import inf

from gridpipe.cases.agreement import Agreement, Defences, Gfu
from gridpipe.cases.gas import schema as gas
from gridpipe.cases.power import schema as power
from gridpipe.cases.tables import quantities
from gridpipe.cases.tables.schema import REQUIRED, Derived

INTRODUCTION = """# Fields

Every key and column, with its unit and default. [Inputs](inputs.md) says how the files fit together.

A name ends in its unit, and [other units](#units) may take its place: `p_min_bar` for `p_min_pa`.
Costs are in $. A field marked † may vary by hour: give a profile's name, or in TOML a list.
`inf` means no limit."""


def shown(default):
    if default is REQUIRED:
        return "required"
    if isinstance(default, Derived):
        return default.text
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    if isinstance(default, tuple):
        return ", ".join(map(shown, default))
    if isinstance(default, str):
        return f"`{default}`"
    return "none" if default is None else "no limit" if abs(default) == inf else f"{default:g}"


def table(title, about, rows):
    return "\n".join([f"### {title}\n\n{about}\n", "| Field | Meaning | Default |", "|---|---|---|", *rows])


def model_table(title, about, model):
    rows = (
        f"| `{name}` | {field.description} | {shown(REQUIRED if field.is_required() else field.default)} |"
        for name, field in model.model_fields.items()
        if name not in ("gfus", "defences")
    )
    return table(title, about, rows)


def case_table(party, declared):
    rows = (
        f"| `{field.name}`{' †' * field.kind.startswith('hourly')} | {field.help}"
        + (f" One of {', '.join(map(shown, field.choices))}." if field.choices else "")
        + f" | {shown(field.default)} |"
        for field in declared.fields
    )
    return table(f"{party} {declared.name}", declared.help, rows)


def unit_rows():
    for name, quantity in vars(quantities).items():
        if name.startswith("_") or not isinstance(quantity, dict):
            continue
        first, *others = quantity
        written = shown(tuple(others))
        if first.endswith("_per_pa"):
            tops, bottoms = zip(*(unit.split("_per_") for unit in quantity), strict=True)
            written = ", then `_per_`, then ".join(
                f"one of {shown(tuple(dict.fromkeys(part)))}" for part in (tops, bottoms)
            )
        yield f"| {name.replace('_', ' ').capitalize()} | `{first}` | {written} |"


def page():
    cases = {"Power": (power.SETTINGS, *power.TABLES), "Gas": (gas.SETTINGS, *gas.TABLES)}
    parts = [
        INTRODUCTION,
        "## The agreement",
        model_table("Settings", "Under `[agreement]` in the scenario file. All parties see them.", Agreement),
        model_table("GFUs", "One `[[agreement.gfus]]` entry for each gas-fired unit.", Gfu),
        model_table(
            "Defences", "Under `[agreement.defences]`. See [Privacy](privacy.md#defences).", Defences
        ),
    ]
    for party, tables in cases.items():
        parts += [f"## The {party.lower()} case", *(case_table(party, declared) for declared in tables)]
    parts += [
        "## Units",
        "Pressures are absolute, except `barg` and `psig`. Volumes are at standard conditions.",
        "\n".join(["| Quantity | In place of | Write |", "|---|---|---|", *unit_rows()]),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
