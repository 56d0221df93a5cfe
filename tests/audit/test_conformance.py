"""In the gas log of these runs, lines 1 and 2 are greetings, and round n is on lines 2n + 1 and 2n + 2."""

import json
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from gridpipe.cases.agreement_file import write_agreement
from gridpipe.cli import app
from gridpipe.errors import InputError
from gridpipe.logs import schema
from gridpipe.logs.audit import rules
from gridpipe.logs.exchange import record_hash
from gridpipe.scenarios.audit import audit
from gridpipe.transport.messages import Phase
from tests.audit.paper_run import PARTIES, read_lines, terms, write_lines, write_run

ROUNDS = 4


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    write_run(folder, terms(), ROUNDS)
    return folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def breaches(folder):
    return [(row["party"], row["line"], row["problem"]) for row in audit(folder).to_dict()["breaches"]]


def edit(lines):
    lines[4]["payload"]["mw"][0][1] += 1e-9


def drop(lines):
    del lines[4]


def reorder(lines):
    lines[4], lines[6] = lines[6], lines[4]


def add(lines):
    lines.insert(4, lines[2])


def test_lawful_logs_pass_together_and_alone(run):
    for folder in (run, *(run / party for party in PARTIES)):
        result = audit(folder)
        assert result.passed and result.complete and result.breaches.empty
    assert "rewritten as a whole would go unnoticed" in str(result)


@pytest.mark.parametrize("tamper", [edit, drop, reorder, add])
def test_a_tampered_line_is_located_in_one_partys_log(run, tamper):
    tamper(lines := read_lines(run, "gas"))
    write_lines(run, "gas", lines)
    assert breaches(run / "gas")[0][:2] == ("gas", 5)


@pytest.mark.parametrize("tamper", [drop, reorder, add])
def test_message_numbers_expose_a_forger_who_mends_the_hashes(run, tamper):
    tamper(lines := read_lines(run, "gas"))
    write_lines(run, "gas", lines, forge=True)
    assert breaches(run / "gas")[0][:2] == ("gas", 5)


def test_an_edit_with_mended_hashes_shows_only_against_the_other_end(run):
    edit(lines := read_lines(run, "gas"))
    write_lines(run, "gas", lines, forge=True)
    assert audit(run / "gas").passed
    assert breaches(run) == [("gas", 5, "differs from what was sent, which is line 7 of the power log")]


def test_a_greeting_that_was_never_sent_is_caught(run):
    lines = read_lines(run, "gas")
    lines.append(lines[1] | {"payload": lines[1]["payload"] | {"phase": "abort"}})
    write_lines(run, "gas", lines, forge=True)
    assert breaches(run) == [("gas", len(lines), "was received, but is not in the power log")]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"price": 21.6}, "has the extra field 'price'"),
        ({"units": ["coal"]}, "not an agreed GFU: 'coal'"),
        ({"units": [], "mw": [], "on": []}, "each agreed GFU once"),
        ({"mw": [[1.0, 2.0, 3.0, 4.0, 21.6]]}, "each of the 4 hours"),
        ({"mw": [[1.0, 2.0, 3.0, 31415.9]]}, "no output between 0 and its capacity"),
        ({"mw": [[1.0, 2.0, 3.0, "cheap"]]}, "malformed field 'mw'"),
        ({"run": "cd" * 16}, "belongs to another run"),
        ({"sender": "adversary"}, "names adversary as its sender"),
    ],
)
def test_a_message_that_both_ends_logged_faithfully_can_still_be_a_breach(run, change, problem):
    for party, line in (("power", 7), ("gas", 5)):
        lines = read_lines(run, party)
        lines[line - 1]["payload"] |= change
        write_lines(run, party, lines, forge=True)
    found = breaches(run)
    assert [place[:2] for place in found] == [("power", 7), ("gas", 5)]
    assert all(problem in place[2] for place in found)


def test_a_contingency_set_may_not_reach_the_gas_operator(run):
    lines = read_lines(run, "gas")
    envelope = {key: value for key, value in lines[4]["payload"].items() if key not in ("units", "mw", "on")}
    sets = {"kind": "contingency_set", "phase": "secured", "sets": [["north"]], "plan_digest": None}
    lines[4] |= {"kind": "contingency_set", "payload": envelope | sets}
    write_lines(run, "gas", lines, forge=True)
    assert breaches(run / "gas")[0] == (
        "gas",
        5,
        "is a contingency_set in phase 'secured', which power may not send to gas",
    )


@pytest.mark.parametrize(("change", "problem"), [({"note": "hi"}, "extra field"), ({"bytes": 999}, "larger")])
def test_nothing_may_travel_beside_the_payload(run, change, problem):
    lines = read_lines(run, "gas")
    lines[-1] |= change
    lines[-1]["hash"] = record_hash(lines[-1])
    write_lines(run, "gas", lines)
    ((_, line, found),) = breaches(run / "gas")
    assert line == len(lines) and problem in found


def test_an_altered_agreement_is_told_once(run):
    write_agreement(terms(tolerance_mw=5), run / "gas" / "agreement.toml")
    (sentence,) = audit(run).findings["Breaches"]
    assert "line 1 was sent under another agreement" in sentence and "up to line 14" in sentence


def test_the_logs_of_a_crash_pass_wherever_it_came(run):
    power, gas = read_lines(run, "power"), read_lines(run, "gas")
    shutil.rmtree(run / "adversary")
    for kept in range(2, 2 * ROUNDS + 3):
        write_lines(run, "power", power[: kept + 2])
        write_lines(run, "gas", gas[:kept])
        with (run / "gas" / "exchanges.jsonl").open("a") as log:
            log.write(json.dumps(gas[kept])[:50])
        result = audit(run)
        assert result.passed and not result.complete
        assert "did not finish" in str(result) and "cut short" in str(result)


def test_a_cut_tail_is_caught_by_the_peers_log(run):
    write_lines(run, "gas", read_lines(run, "gas")[:6])
    assert ("power", 9, "was acknowledged, but is not in the gas log") in breaches(run)


def test_a_finished_run_needs_every_log_to_its_end(run):
    (run / "summary.json").write_text(json.dumps({"status": "converged", "parties": PARTIES}))
    (run / "adversary" / "exchanges.jsonl").unlink()
    assert breaches(run)[0] == (
        "adversary",
        1,
        "is missing: the run finished, but this log stops short of its end",
    )


def test_a_folder_is_known_by_its_log_whatever_its_name(run, tmp_path):
    assert "of the gas operator" in audit((run / "gas").rename(tmp_path / "from the partner")).verdict


def test_a_log_without_its_agreement_is_bad_input(run):
    (run / "gas" / "agreement.toml").unlink()
    assert audit(run).passed
    with pytest.raises(InputError, match=r"agreement\.toml is missing.*Copy it"):
        audit(run / "gas")


def test_the_inventory_counts_what_crossed(run):
    inventory = audit(run).inventory.set_index(["sender", "receiver", "kind"])
    answers = inventory.loc["gas", "power", "gfu_schedule"]
    assert (answers.messages, answers.numbers, answers["flags"]) == (ROUNDS + 3, *[4 * (ROUNDS + 1)] * 2)
    assert answers.names == ["G"] and answers.phases == ["hello", "committed", "final", "done"]
    assert answers.bytes == sum(
        line["bytes"] for line in read_lines(run, "power") if line["payload"]["sender"] == "gas"
    )
    assert inventory.loc["adversary", "power", "contingency_set"].names == ["north"]
    assert len(inventory) == 6


def test_the_command_exits_with_1_on_a_breach_and_2_on_bad_input(run, tmp_path):
    def command(*args):
        return CliRunner().invoke(app, ["audit", *map(str, args)])

    assert (passed := command(run)).exit_code == 0 and "Passed" in passed.stdout
    drop(lines := read_lines(run, "gas"))
    write_lines(run, "gas", lines)
    assert (failed := command(run)).exit_code == 1 and "gas/exchanges.jsonl, line 5 " in failed.stdout
    assert (failed := command(run, "--json")).exit_code == 1 and json.loads(failed.stdout)["passed"] is False
    assert command(tmp_path).exit_code == command(tmp_path / "nowhere").exit_code == 2


junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(codec=None), max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.data(), junk)
def test_any_junk_in_a_log_is_a_breach_and_never_a_crash(original, tmp_path_factory, data, value):
    run = shutil.copytree(original, tmp_path_factory.getbasetemp() / "junk", dirs_exist_ok=True)
    lines = read_lines(run, "power")
    line = data.draw(st.sampled_from(range(len(lines))))
    holder = data.draw(st.sampled_from([lines[line], lines[line]["payload"]]))
    holder[data.draw(st.sampled_from(sorted(holder)))] = value
    write_lines(run, "power", lines)
    result = audit(run)
    intact = json.dumps(lines) == json.dumps(read_lines(original, "power"))
    assert result.passed if intact else line + 1 in set(result.breaches.line)
    json.dumps(result.to_dict(), allow_nan=False), str(result).encode()


def test_the_audit_admits_exactly_the_traffic_that_the_links_allow():
    admitted = {
        (*way, kind): phases for way, kinds in rules.TRAFFIC.items() for kind, phases in kinds.items()
    }
    assert admitted == schema.ALLOWED
    assert set().union(*admitted.values()) == set(Phase)
    assert rules.SIGNALS == schema.UNNUMBERED
    for kind, model in rules.PAYLOADS.items():
        assert model.model_fields.keys() == schema.ENVELOPE.keys() | schema.BODIES[kind].keys()
