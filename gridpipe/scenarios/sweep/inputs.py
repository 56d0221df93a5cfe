"""Turns a point of a sweep into a job that needs no file of this machine, and tells when that job changes.

The cases are read here and written out again in gridpipe's own form. So it makes no difference which files
and formats they came from, and a new comment or a moved folder changes nothing.
"""

import hashlib
import inspect
import secrets
import tempfile
from pathlib import Path
from random import Random
from types import FunctionType

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.cases.findings import Findings
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.gas.write import write_gas
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.write import write_power
from gridpipe.errors import InputError
from gridpipe.scenarios.scenario import PARTIES, Scenario
from gridpipe.scenarios.sweep.design import Design, Point
from gridpipe.scenarios.sweep.job import Job
from gridpipe.scenarios.sweep.parcels import Parcel, pack
from gridpipe.version import __version__


class Inputs:
    def __init__(self, design: Design, rule: type[CoordinationRule] | None = None) -> None:
        if rule is not None and not (isinstance(rule, type) and issubclass(rule, CoordinationRule)):
            raise InputError(
                "rule must be a subclass of CoordinationRule: the class itself, not an instance."
            )
        self._design, self._rule = design, rule
        self._rule_text = rule and _text_of(rule)

    def job(self, point: Point) -> Job:
        """Raises InputError if a setting or a case is refused."""
        design, scenario = self._design, self._design.scenario(point)
        if self._rule and "coordination" not in design.settings | point.settings:
            scenario = scenario.with_settings(coordination="custom")
        is_custom = scenario.agreement.coordination == "custom"
        if is_custom and self._rule is None:
            raise InputError('coordination = "custom" needs a rule. Pass one: sweep(..., rule=MyRule).')
        cases: Parcel = {}
        findings = Findings()
        for party in PARTIES:
            with findings.collecting():
                cases |= _case(party, scenario)
        findings.raise_problems()
        seeds, rule = self._noise_seeds(scenario, point), self._rule if is_custom else None
        return Job(scenario.agreement, cases, seeds, rule, design.audit, design.timeout_s)

    def digest(self, job: Job) -> str:
        """Of all that decides the run's result."""
        rule = job.rule and self._rule_text
        inputs = (__version__, job.agreement.digest, job.cases, job.noise_seeds, rule)
        return hashlib.sha256(repr(inputs).encode()).hexdigest()

    def _noise_seeds(self, scenario: Scenario, point: Point) -> dict[str, int]:
        """A lone run draws secret seeds. A study must be repeatable, so its seeds come from the sweep's.

        Each sample has a mask of its own, or their mean would say what one draw does. Without samples
        or noise, a `mask_seed` gives the mask of a lone run.
        """
        defences = scenario.agreement.defences
        if not (defences.noise_mw or defences.price_mask):
            return {}
        sample = "".join(f" {point.settings[key]}" for key in self._design.random if defences.price_mask)
        derived = {
            party: int(Random(f"{self._design.seed} {party}{sample}").random() * 2**53) for party in PARTIES
        }
        for party in PARTIES:
            given = getattr(scenario, party).overrides
            usual = derived[party] if sample or defences.noise_mw else given.get("mask_seed", derived[party])
            derived[party] = given.get("noise_seed", usual)
        return derived


def _case(party: str, scenario: Scenario) -> Parcel:
    source, agreement = getattr(scenario, party), scenario.agreement
    if source is None:
        raise InputError(f"{scenario.name} has no [{party}] case. A sweep needs both: add it.")
    with tempfile.TemporaryDirectory(prefix="gridpipe-") as scratch:
        if party == "power":
            write_power(read_power(source, agreement), Path(scratch, party))
        else:
            write_gas(read_gas(source, agreement), agreement, Path(scratch, party))
        return pack(Path(scratch))


def _text_of(rule: type[CoordinationRule]) -> str:
    """Its methods' code and its constants. A rule whose code cannot be found counts as changed."""
    own = rule.__mro__[: rule.__mro__.index(CoordinationRule)]
    members = [(name, member) for kind in own for name, member in vars(kind).items()]
    try:
        return repr(
            [
                (inspect.getsource(member), _constants(member))
                if inspect.isfunction(member)
                else (name, member)
                for name, member in members
                if inspect.isfunction(member) or not name.startswith(("__", "_abc"))
            ]
        )
    except OSError:
        return secrets.token_hex()


def _constants(method: FunctionType) -> dict[str, object]:
    """The numbers that it takes from its module or from an enclosing function."""
    found = inspect.getclosurevars(method)
    values = {**found.globals, **found.nonlocals}
    return {name: values[name] for name in sorted(values) if isinstance(values[name], int | float | str)}
