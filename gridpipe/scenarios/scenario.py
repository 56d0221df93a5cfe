"""A scenario: the public agreement, and where each operator's private case lies. No case is opened here."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import parse_agreement
from gridpipe.cases.files.documents import read_toml
from gridpipe.cases.findings import Findings, listed, nearest, quoted
from gridpipe.cases.gas import schema as gas_schema
from gridpipe.cases.power import schema as power_schema
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.schema import column_key
from gridpipe.errors import InputError

BUNDLED = Path(__file__).parent / "bundled"
SEEDS = ("noise_seed", "mask_seed")
PARTIES = ("power", "gas")
_SETTINGS = {"power": power_schema.SETTINGS, "gas": gas_schema.SETTINGS}
_FILE_KEYS = {"network", "after", "commitment", "nomination", "timeseries", "profiles"} | {
    column_key(table.name) for table in power_schema.TABLES + gas_schema.TABLES
}


@dataclass(frozen=True)
class Scenario:
    """A party's case is None where it lies on another host."""

    name: str
    agreement: Agreement
    power: CaseSource | None = None
    gas: CaseSource | None = None

    def with_settings(self, settings: Mapping[str, Any] | None = None, /, **keywords: Any) -> "Scenario":
        """A copy with other settings: `k`, `defences.noise_mw`, `power.load_scale`, `gas.segment_km`, ...

        A party's settings are checked when it reads its case.
        """
        terms = self.agreement.model_dump()
        sources = {party: getattr(self, party) for party in PARTIES}
        for key, value in _dotted({**(settings or {}), **keywords}).items():
            key = key.removeprefix("agreement.")
            group, _, name = key.partition(".")
            if group in PARTIES and name:
                sources[group] = _overridden(sources[group], group, name, value)
            elif group == "defences" and name:
                terms["defences"][name] = value
            elif key not in terms and (
                keys := [f"{party}.{key}" for party in PARTIES if _SETTINGS[party].has_column(key)]
            ):
                raise InputError(
                    f"{key} is a setting of a case, not of the agreement. Write {' or '.join(keys)}."
                )
            else:
                terms[key] = value
        return replace(self, agreement=parse_agreement(terms, f"the settings for {self.name}"), **sources)


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob("*/scenario.toml"))


def locate(source: str | Path) -> Path:
    """The scenario file that a path, a folder or a bundled name stands for."""
    path = Path(source)
    try:
        if path.is_file():
            return path
        if (path / "scenario.toml").is_file():
            return path / "scenario.toml"
        is_folder = path.is_dir()
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}). Check the path.") from None
    if str(source) in (names := bundled_names()):
        return BUNDLED / path / "scenario.toml"
    what = "this folder has no scenario.toml" if is_folder else "there is no such file or bundled scenario"
    raise InputError(
        f"{source}: {what}. " + nearest(str(source), names, f"Name a TOML file or one of {listed(names)}.")
    )


def load(source: str | Path) -> Scenario:
    """Read a scenario file, a folder that holds `scenario.toml`, or a bundled scenario by its name."""
    path, findings = locate(source), Findings()
    agreement, sources = read_parts(path, findings)
    findings.raise_problems()
    assert agreement is not None
    return Scenario(
        path.resolve().parent.name if path.name == "scenario.toml" else path.stem, agreement, **sources
    )


def read_parts(path: Path, findings: Findings) -> tuple[Agreement | None, dict[str, CaseSource | None]]:
    """As much of a scenario as can be read, with its problems added to the findings."""
    if path.suffix.lower() != ".toml":
        raise InputError(
            f"{path}: a scenario is a TOML file. Make one from your networks with "
            "gridpipe init DIR --power FILE --gas FILE."
        )
    document = read_toml(path)
    parts = ("agreement", *PARTIES)
    for key in [key for key in document if key not in parts]:
        remedy = "Move it under [agreement]." if key in Agreement.model_fields else nearest(key, parts, "")
        findings.problem(
            str(path),
            f"unknown key {quoted(key)}. {remedy or 'A scenario has [agreement], [power] and [gas].'}",
        )
    sources = {party: _source(document.get(party), party, path, findings) for party in PARTIES}
    with findings.collecting():
        return parse_agreement(document.get("agreement", {}), str(path)), sources
    return None, sources


def _source(section: Any, party: str, path: Path, findings: Findings) -> CaseSource | None:
    if section is None:
        return None
    if not isinstance(section, dict) or not isinstance(section.get("case"), str):
        findings.problem(str(path), f'[{party}] names no case. Add case = "{party}/case.toml" under it.')
        return None
    overrides = dict(section)
    for name in SEEDS:
        with findings.collecting():
            _check_seed(overrides.get(name, 0), f"{path}: {name} under [{party}]")
    folder = path.absolute().parent
    case = folder / overrides.pop("case").replace("\\", "/")
    files = {key: _beside(folder, value) for key, value in overrides.items() if column_key(key) in _FILE_KEYS}
    return CaseSource(case, overrides | files)


def _beside(folder: Path, value: Any) -> Any:
    """A file is looked for beside the scenario that names it. If not there, it is beside the case."""
    if isinstance(value, list):
        return [_beside(folder, item) for item in value]
    if not isinstance(value, str) or not value:
        return value
    path = folder / value.replace("\\", "/")
    with suppress(OSError, ValueError):
        if path.exists() or path.with_name(path.name.partition("#")[0]).exists():
            return str(path)
    return value


def _dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`power={"load_scale": 1.1}` is `power.load_scale`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if key in ("agreement", "defences", *PARTIES) and isinstance(value, Mapping):
            flat |= {f"{key}.{name}": item for name, item in _dotted(value).items()}
        else:
            flat[key] = value
    return flat


def _overridden(source: CaseSource | None, party: str, name: str, value: Any) -> CaseSource:
    if name == "case":
        return CaseSource(Path(str(value)).absolute(), source.overrides if source else {})
    if source is None:
        raise InputError(f"{party}.{name} is set, but the scenario has no [{party}] case. Add one.")
    if name in SEEDS:
        _check_seed(value, f"{party}.{name}")
    # The newest setting goes last, where it wins over an older one in another unit.
    kept = {key: item for key, item in source.overrides.items() if key != name}
    return CaseSource(source.path, kept | {name: value})


def _check_seed(seed: Any, what: str) -> None:
    if not isinstance(seed, Integral) or isinstance(seed, bool) or int(seed) < 0:
        raise InputError(f"{what} is {quoted(seed)}. Give a whole number of 0 or more.")
