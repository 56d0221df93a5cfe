"""Whether one party's log is whole, in order and within the rules."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import counted
from gridpipe.logs.audit.messages import Breach, Message
from gridpipe.logs.audit.rules import TRAFFIC, read_line
from gridpipe.logs.exchange import EXCHANGES, REFUSALS, Log, read_log
from gridpipe.results.files import DamagedFile, read_json

SEAL = "exchanges.seal"

Fault = tuple[int, str]


@dataclass(frozen=True)
class CheckedLog:
    party: str
    messages: list[Message]
    breaches: list[Breach]
    lines: int
    pids: tuple[int, ...]  # more than one after a resume
    concluded: bool  # whether both ends of each link have said that they are done
    torn_bytes: int
    refusals: int  # frames and connections that were turned away, and are logged apart

    def between(self, sender: str, receiver: str) -> list[Message]:
        return [m for m in self.messages if (m.sender, m.receiver) == (sender, receiver)]

    def link_with(self, peer: str) -> list[Message]:
        return [m for m in self.messages if peer in (m.sender, m.receiver)]


def check_log(party: str, folder: Path, agreement: Agreement, *, finished: bool) -> CheckedLog:
    """`finished` says that the run is known to have ended in order, so that its logs must have, too."""
    log = read_log(folder / EXCHANGES) if (folder / EXCHANGES).exists() else Log({}, [], 0)
    messages, faults = [], list(log.problems)
    for number, record in log.records.items():
        message, problems = read_line(number, record, party, agreement)
        messages += [message] if message else []
        faults += [(number, problem) for problem in problems]
    lines = max([0, *log.records, *(number for number, _ in log.problems)])
    concluded = _is_concluded(party, messages)
    faults += [*_order_faults(messages), *_answer_faults(messages), *_run_faults(messages)]
    faults += _seal_faults(folder / SEAL, log, lines) or _ending_faults(log, lines, finished, concluded)
    pids = (log.records[message.line].get("pid") for message in messages)
    return CheckedLog(
        party=party,
        messages=messages,
        breaches=[Breach(party, *fault) for fault in sorted(faults, key=lambda fault: fault[0])],
        lines=lines,
        pids=tuple(dict.fromkeys(pid for pid in pids if isinstance(pid, int))),
        concluded=concluded,
        torn_bytes=log.torn_bytes,
        refusals=len(read_log(folder / REFUSALS).records) if (folder / REFUSALS).exists() else 0,
    )


def _order_faults(messages: Sequence[Message]) -> Iterator[Fault]:
    """These checks hold also where a forger has worked the hashes out anew."""
    latest: Counter[tuple[str, str]] = Counter()
    highest: Counter[tuple[str, str]] = Counter()
    for message in messages:
        way, back = (message.sender, message.receiver), (message.receiver, message.sender)
        if message.number and message.number not in (latest[way] + 1, highest[way] + 1):
            yield (
                message.line,
                f"is message {message.number} from {way[0]} to {way[1]}, where {latest[way] + 1} is due",
            )
        if message.acknowledges > highest[back]:
            yield (
                message.line,
                f"answers message {message.acknowledges} from {back[0]}, which is not logged before it",
            )
        latest[way] = message.number or latest[way]
        highest[way] = max(highest[way], message.number)


def _answer_faults(messages: Sequence[Message]) -> Iterator[Fault]:
    """The gas operator only ever answers, one message for each and in the same phase."""
    asked = {m.number: m.phase for m in messages if m.receiver == "gas"}
    for answer in (m for m in messages if m.sender == "gas" and m.number):
        if asked.get(answer.number, answer.phase) != answer.phase:
            yield answer.line, "is not in the phase of the message that it answers"
        elif answer.acknowledges < answer.number:
            yield answer.line, "is an answer that nothing asked for"


def _run_faults(messages: Sequence[Message]) -> Iterator[Fault]:
    runs = Counter(message.payload["run"] for message in messages if message.payload["run"])
    usual = max(runs, key=runs.__getitem__, default=None)
    return ((m.line, "belongs to another run") for m in messages if m.payload["run"] not in (None, usual))


def _is_concluded(party: str, messages: Sequence[Message]) -> bool:
    last_words = {(m.sender, m.receiver): m.phase for m in messages if m.number}
    return all(last_words.get(way) == "done" for way in TRAFFIC if party in way)


def _seal_faults(path: Path, log: Log, lines: int) -> list[Fault]:
    """A chain cannot show that its last lines were cut off. The seal of a party that finished can."""
    if not path.exists():
        return []
    try:
        seal = read_json(path)
    except DamagedFile:
        seal = {}
    sealed = seal.get("lines")
    if not isinstance(sealed, int):
        return [(lines, f"should be the last, but {SEAL} is damaged and cannot confirm it")]
    last = next((n for n, record in log.records.items() if record.get("hash") == seal.get("hash")), None)
    if last is None and lines < sealed:
        return [(lines + 1, f"is missing: the log was sealed with {counted(sealed, 'line')}")]
    if last is None:
        return [
            (sealed, "is not the line that the log was sealed with: this or an earlier one was rewritten")
        ]
    if last < lines or log.torn_bytes:
        return [(last + 1, "was added after the log was sealed")]
    return []


def _ending_faults(log: Log, lines: int, finished: bool, concluded: bool) -> list[Fault]:
    if finished and not concluded:
        return [(lines + 1, "is missing: the run finished, but this log stops short of its end")]
    if finished and log.torn_bytes:
        return [(lines + 1, "is incomplete, although the run finished")]
    return []


def compare_ends(logs: dict[str, CheckedLog]) -> Iterator[Breach]:
    """What one end of a link received, the other must have sent. Only the last may be lost in a crash."""
    for sender, receiver in TRAFFIC:
        if sender in logs and receiver in logs:
            yield from _unsent(logs[sender], logs[receiver])
            yield from _unreceived(logs[sender], logs[receiver])


def _unsent(sender: CheckedLog, receiver: CheckedLog) -> Iterator[Breach]:
    def key(message: Message) -> tuple[object, ...]:
        signal = () if message.number else (message.phase, message.acknowledges, message.payload["run"])
        return message.number, *signal

    sent = {key(message): message for message in sender.between(sender.party, receiver.party)}
    for message in receiver.between(sender.party, receiver.party):
        twin = sent.get(key(message))
        if twin is None:
            yield Breach(receiver.party, message.line, f"was received, but is not in the {sender.party} log")
        elif (twin.payload, twin.size) != (message.payload, message.size):
            problem = f"differs from what was sent, which is line {twin.line} of the {sender.party} log"
            yield Breach(receiver.party, message.line, problem)


def _unreceived(sender: CheckedLog, receiver: CheckedLog) -> Iterator[Breach]:
    arrived = {message.number for message in receiver.between(sender.party, receiver.party)}
    confirmed = max((m.acknowledges for m in sender.between(receiver.party, sender.party)), default=0)
    for message in sender.between(sender.party, receiver.party):
        if message.number and message.number not in arrived and message.number <= confirmed:
            yield Breach(
                sender.party, message.line, f"was acknowledged, but is not in the {receiver.party} log"
            )
