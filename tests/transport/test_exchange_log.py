import hashlib
import json

import pytest

from gridpipe.errors import GridpipeError, InputError
from gridpipe.logs.exchange import EXCHANGE_FIELDS, LogWriter, read_log, record_hash


def write(path, *values):
    writer = LogWriter(path, "gas")
    for value in values:
        writer.write("sent", peer="power", kind="gfu_schedule", bytes=1, payload={"mw": value})


@pytest.fixture
def log(tmp_path):
    write(tmp_path / "exchanges.jsonl", 1.5, 2.5, 3.5, 4.5)
    return tmp_path / "exchanges.jsonl"


def test_each_line_hashes_itself_and_the_one_before_as_documented(log):
    previous = "0" * 64
    for record in map(json.loads, log.read_text().splitlines()):
        assert record.keys() == EXCHANGE_FIELDS
        assert record["previous"] == previous
        previous = record.pop("hash")
        text = json.dumps(record, sort_keys=True, separators=(",", ":"))
        assert previous == hashlib.sha256(text.encode()).hexdigest()
    assert read_log(log).problems == []


@pytest.mark.parametrize(
    ("damage", "line"),
    [
        (lambda a, b, c, d: [a, b.replace('"mw":2.5', '"mw":2.6'), c, d], 2),
        (lambda a, b, c, d: [a, b.replace("{", '{"pid":"hidden",', 1), c, d], 2),
        (lambda a, b, c, d: [a, b, d], 3),
        (lambda a, b, c, d: [b, c, d], 1),
        (lambda a, b, c, d: [a, c, b, d], 2),
        (lambda a, b, c, d: [a, b, c, c, d], 4),
        (lambda a, b, c, d: [a, "[" * 100_000, c, d], 2),
    ],
)
def test_damage_is_located_and_such_a_log_is_not_continued(log, damage, line):
    log.write_text("\n".join(damage(*log.read_text().splitlines())) + "\n")
    assert read_log(log).problems[0][0] == line
    with pytest.raises(InputError, match=f"line {line} "):
        write(log, 5.5)


@pytest.mark.parametrize(("cut", "kept"), [(40, [1.5, 2.5, 3.5]), (1, [1.5, 2.5, 3.5, 4.5])])
def test_a_log_that_a_crash_cut_short_is_continued_from_its_last_whole_line(log, cut, kept):
    log.write_bytes(log.read_bytes()[:-cut])
    write(log, 9.5)
    found = read_log(log)
    assert (found.problems, found.torn_bytes) == ([], 0)
    assert [record["payload"]["mw"] for record in found.records.values()] == [*kept, 9.5]


def test_an_object_is_never_logged_as_its_repr(log):
    before = log.read_bytes()
    with pytest.raises(TypeError):
        write(log, object())
    assert log.read_bytes() == before


def test_a_newer_format_is_refused(log):
    record = {"format_version": 2}
    log.write_text(json.dumps(record | {"hash": record_hash(record)}) + "\n")
    with pytest.raises(InputError, match="Upgrade gridpipe"):
        read_log(log)


def test_a_log_that_cannot_be_written_is_a_plain_error(tmp_path):
    with pytest.raises(GridpipeError, match="cannot be written"):
        write(tmp_path / "gone" / "exchanges.jsonl", 1.5)
