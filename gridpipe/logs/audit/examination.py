"""One pass over a run's folders: check the logs, draw the inferences, and only then score them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import stored_agreement
from gridpipe.errors import InputError
from gridpipe.logs.audit.conformance import CheckedLog, check_log, compare_ends
from gridpipe.logs.audit.guarantee import OPERATORS, Guarantee, guarantee_of, no_guarantee
from gridpipe.logs.audit.inference.about_gas import AboutGas, GasSecrets, View, infer_about_gas, level_of
from gridpipe.logs.audit.inference.about_power import AboutPower, infer_about_power
from gridpipe.logs.audit.inference.adversary import AdversaryLink, read_adversary_link
from gridpipe.logs.audit.inference.limits import infer_limits
from gridpipe.logs.audit.inference.replay import Rule, Transcript, transcribe
from gridpipe.logs.audit.inference.unmasking import KNOWN_WITHIN, is_within
from gridpipe.logs.audit.limits import Leak, leaks
from gridpipe.logs.audit.messages import TITLES, Breach, Message
from gridpipe.logs.audit.scoring import Score, score_about_gas, score_about_power, score_adversary_link
from gridpipe.logs.audit.truth import Books, open_gas_books, open_power_books
from gridpipe.logs.exchange import EXCHANGES, read_log
from gridpipe.logs.schema import PROTOCOL_VERSION
from gridpipe.results.files import read_json
from gridpipe.results.folders import SUMMARY, party_folders

Opened = TypeVar("Opened")
RuleMaker = Callable[[Agreement, int], Rule | None]


@dataclass(frozen=True)
class Knowledge:
    """What the power operator knows beside one run."""

    others: Sequence[View] = ()  # runs of the same system
    known_within: float = KNOWN_WITHIN  # how near the usual gas price is to the contract price


@dataclass
class Examination:
    """A part that the folders hold nothing for stays empty."""

    knowledge: Knowledge
    agreement: Agreement | None = None
    logs: dict[str, CheckedLog] = field(default_factory=dict)
    breaches: list[Breach] = field(default_factory=list)
    guarantee: Guarantee | None = None
    transcript: Transcript | None = None
    view: View | None = None
    about_gas: AboutGas | None = None
    about_power: AboutPower | None = None
    adversary_link: AdversaryLink | None = None
    scores: dict[str, Score] = field(default_factory=dict)
    limits: list[Leak] | None = None
    caveats: list[str] = field(default_factory=list)


def examine(folder: Path, make_rule: RuleMaker, knowledge: Knowledge, *, finished: bool) -> Examination:
    """`make_rule` gives a fresh coordination rule for a protocol version, or None if that is unknown."""
    folders = _folders(folder)
    agreements = _agreements(folders)
    found = Examination(knowledge, next(iter(agreements.values()), None))
    if (agreement := found.agreement) is None:
        return found
    pooled = [other.transcript.agreement for other in knowledge.others]
    _require_one_system(folder, agreement, pooled)
    if agreement.mode != "centralized" or any((own / EXCHANGES).exists() for own in folders.values()):
        for party, own in folders.items():
            found.logs[party] = check_log(party, own, agreements.get(party, agreement), finished=finished)
    found.breaches = [breach for log in found.logs.values() for breach in log.breaches]
    found.breaches += compare_ends(found.logs)
    found.guarantee = guarantee_of(agreement, _mask_sources(folders), pooled, _version(found.logs) >= 3)
    if found.breaches:
        found.guarantee = no_guarantee("its logs do not show that the protocol was followed")
    elif found.logs:
        _infer_and_score(found, agreement, folders, make_rule)
    return found


def _folders(folder: Path) -> dict[str, Path]:
    """A log says whose it is, so a party's folder may have any name and need hold no results."""
    if not (folder / EXCHANGES).is_file():
        return party_folders(folder)
    claims = [record.get("party") for record in read_log(folder / EXCHANGES).records.values()]
    party = max(TITLES, key=claims.count)
    return {party: folder} if party in claims else party_folders(folder)


def _agreements(folders: dict[str, Path]) -> dict[str, Agreement]:
    paths = {party: own / "agreement.toml" for party, own in folders.items()}
    agreements = {party: stored_agreement(path) for party, path in paths.items() if path.exists()}
    for party, own in folders.items():
        if (own / EXCHANGES).exists() and not agreements:
            raise InputError(
                f"{paths[party]} is missing, and without it the audit cannot tell which units may be named. "
                "Copy it from another party's folder: the agreement is public."
            )
    return agreements


def _require_one_system(folder: Path, agreement: Agreement, pooled: Sequence[Agreement]) -> None:
    if any(other.gfu_names != agreement.gfu_names for other in pooled):
        raise InputError(
            f"{folder} has other GFUs than a run that it is pooled with. Pool runs of one system."
        )


def _version(logs: dict[str, CheckedLog]) -> int:
    """Of the protocol."""
    return min(
        (m.payload["version"] for log in logs.values() for m in log.messages), default=PROTOCOL_VERSION
    )


def _mask_sources(folders: dict[str, Path]) -> dict[str, str]:
    sources = {}
    for role in folders.keys() & OPERATORS:
        with suppress(InputError, KeyError):  # a run that did not finish has none
            sources[role] = str(read_json(folders[role] / SUMMARY)[f"{role}_mask"])
    return sources


def _infer_and_score(
    found: Examination, agreement: Agreement, folders: dict[str, Path], make_rule: RuleMaker
) -> None:
    """Each inference gets its observer's own figures and no other's."""
    power = _opened(open_power_books, "power", folders, agreement, found.caveats)
    gas = _opened(open_gas_books, "gas", folders, agreement, found.caveats)
    scores, version = [], _version(found.logs)
    heard = transcribe(_link(found.logs, "power", "gas"), agreement, make_rule(agreement, version))
    if heard.exchanges and agreement.gfus:
        found.transcript, found.view = heard, View(heard, power.own if power else None)
        found.about_gas = infer_about_gas(found.view, found.knowledge.others, found.knowledge.known_within)
        scores += _scores_about_gas(found, found.about_gas, gas, agreement) if gas else []
    heard = transcribe(_link(found.logs, "gas", "power"), agreement, make_rule(agreement, version))
    if heard.exchanges and agreement.gfus:
        found.transcript = heard
        found.about_power = infer_about_power(heard, gas.own if gas else None)
        scores += score_about_power(found.about_power.guesses, power, agreement) if power else []
        for observer, sender, books in (("gas", "power", power), ("power", "gas", gas)):
            if books:
                told = leaks(observer, infer_limits(heard, sender), books.corners, agreement)
                found.limits = [*(found.limits or ()), *told]
    if messages := _link(found.logs, "adversary", "power"):
        found.adversary_link = link = read_adversary_link(messages)
        scores += score_adversary_link(link, power, agreement) if power and link.plans else []
    found.scores = {score.key: score for score in scores}


def _scores_about_gas(
    found: Examination, about: AboutGas, gas: Books[GasSecrets], agreement: Agreement
) -> list[Score]:
    """An observer who was misled by false public knowledge would make the mask look better than it is."""
    level = level_of(gas.secrets.price_per_kg, agreement)
    known_within = found.knowledge.known_within
    if not agreement.defences.price_mask or is_within(level, known_within):
        return score_about_gas(replace(about.guesses, face_value=None), gas)
    found.caveats.append(
        f"The usual gas price is not within {known_within:.0%} of the contract price, as the observer was "
        "told. So its best score also counts a guess that takes the masked prices for true."
    )
    return score_about_gas(about.guesses, gas)


def _link(logs: dict[str, CheckedLog], observer: str, other: str) -> list[Message]:
    """Both ends log the same messages, so a party can tell from its own log what its peer has heard."""
    if observer in logs:
        return logs[observer].link_with(other)
    return logs[other].link_with(observer) if other in logs else []


def _opened(
    open_books: Callable[[Path, Agreement], Opened],
    party: str,
    folders: dict[str, Path],
    agreement: Agreement,
    caveats: list[str],
) -> Opened | None:
    if party not in folders or not (folders[party] / "gfus.csv").exists():
        return None
    try:
        return open_books(folders[party], agreement)
    except InputError as error:
        caveats.append(f"The results of {TITLES[party]} are left out of the scores. {error.problems[0]}")
        return None
