import ast
import random
import tracemalloc
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

import gridpipe
from gridpipe.agents.schedules import done
from gridpipe.errors import GridpipeError, InputError
from gridpipe.logs.exchange import read_log
from gridpipe.transport.codec import LARGEST_FRAME
from gridpipe.transport.connection import MARK, PART, PART_BYTES, Connection
from gridpipe.transport.faults import LinkError, Mismatch, PeerLost
from gridpipe.transport.keys import Keyring, fresh_keyrings
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Phase
from tests.transport.harness import TERMS, Cable, PlainGas, lines, numbered, schedule, until


def volley(power, gas, values):
    for mw in values:
        power.send(schedule(mw))
        assert gas.receive(GfuSchedule).mw[0, 0] == mw
        gas.send(schedule(-mw))
        assert power.receive(GfuSchedule).mw[0, 0] == -mw


def assert_logs_agree(bench, count):
    power, gas = (bench.folder / role / "exchanges.jsonl" for role in ("power", "gas"))
    for sender, receiver in ((power, gas), (gas, power)):
        assert numbered(sender, "sent") == numbered(receiver, "received")
        assert [payload["seq"] for payload in numbered(sender, "sent")] == list(range(1, count + 1))
        assert not read_log(sender).problems


@pytest.mark.parametrize("first", ["power", "gas"])
def test_numbers_arrive_bit_for_bit_whichever_end_starts_first(bench, first):
    ends = {role: bench.link(role) for role in sorted(["power", "gas"], key=lambda role: role != first)}
    volley(ends["power"], ends["gas"], [np.pi, 5e-324, 1 / 3])
    assert_logs_agree(bench, 3)


def test_nothing_crosses_in_the_clear(bench):
    cable = Cable(bench)
    volley(bench.link("power"), bench.link("gas", port=cable.port), [1])
    assert b"CURVE" in cable.seen
    assert b"gfu_schedule" not in cable.seen


def test_connections_cut_at_random_lose_and_double_nothing(bench):
    dice = random.Random(1)
    cable = Cable(bench, lambda chunk: None if dice.random() < 0.06 else chunk)
    volley(bench.link("power"), bench.link("gas", port=cable.port), range(1, 61))
    assert cable.connections > 3
    assert_logs_agree(bench, 60)


@pytest.mark.parametrize(
    "damage",
    [lambda chunk: chunk[:-1] + bytes([chunk[-1] ^ 1]), lambda chunk: b"\x02" + (2**40).to_bytes(8) + chunk],
    ids=["a flipped bit", "a length of a terabyte"],
)
def test_a_frame_damaged_on_the_way_is_sent_again(bench, damage):
    cable = Cable(bench)
    power, gas = bench.link("power"), bench.link("gas", port=cable.port)
    volley(power, gas, [1])
    once = iter([True])
    cable.fault = lambda chunk: damage(chunk) if len(chunk) > 200 and next(once, False) else chunk
    volley(power, gas, [2, 3])
    assert cable.connections > 1
    assert_logs_agree(bench, 3)


def test_a_peer_that_falls_silent_without_closing_is_lost_at_both_ends(bench):
    cable = Cable(bench)
    power = bench.link("power", patience_s=0.5)
    gas = bench.link("gas", port=cable.port, patience_s=0.5)
    volley(power, gas, [1])
    cable.fault = lambda chunk: b""
    for link, name in ((power, "gas operator"), (gas, "power operator")):
        with pytest.raises(PeerLost, match=f"{name} stopped answering"):
            link.receive(GfuSchedule)


def test_a_peer_that_never_starts_is_named(bench):
    with pytest.raises(PeerLost, match="power operator did not appear"):
        bench.link("gas", wait_s=0.1).receive(GfuSchedule)


def test_an_abort_says_nothing_of_its_cause(bench):
    power, gas = bench.link("power"), bench.transport("gas")
    volley(power, gas.links["power"], [1])
    gas.abort(ValueError("the well costs 0.1234"))
    with pytest.raises(PeerLost, match="gas operator stopped the run"):
        power.receive(GfuSchedule)
    last = lines(bench.folder / "power/exchanges.jsonl")[-1]["payload"]
    assert last["phase"] == "abort"
    assert "0.1234" not in str(last)


def test_a_restarted_party_replays_its_log_and_sends_only_what_is_new(bench):
    power, gas = bench.link("power"), bench.transport("gas")
    volley(power, gas.links["power"], [1, 2])
    gas.close()
    power.send(schedule(3))
    again = bench.link("gas")
    for mw in (1, 2, 3):
        assert again.receive(GfuSchedule).mw[0, 0] == mw
        again.send(schedule(-mw))
    assert power.receive(GfuSchedule).mw[0, 0] == -3
    assert_logs_agree(bench, 3)
    assert bench.refusals() == []


def test_a_restarted_party_may_not_change_what_it_said(bench):
    gas = bench.transport("gas")
    volley(bench.link("power"), gas.links["power"], [1])
    gas.close()
    again = bench.link("gas")
    again.receive(GfuSchedule)
    with pytest.raises(GridpipeError, match="message 1 to the power operator comes out differently"):
        again.send(schedule(7))


def test_the_last_word_is_sent_again_if_it_was_lost(bench):
    cable = Cable(bench)
    power, gas = bench.transport("power"), bench.transport("gas", port=cable.port)
    power.links["gas"].send(done((0, 0)))
    gas.links["power"].receive(GfuSchedule, Phase.DONE)
    cuts = iter([True])
    cable.fault = lambda chunk: None if len(chunk) > 200 and next(cuts, False) else chunk
    gas.links["power"].send(done((0, 0)))
    gas.finish()
    power.links["gas"].receive(GfuSchedule, Phase.DONE)
    assert cable.connections > 1
    bench.transport("gas", wait_s=1e9).finish()  # once acknowledged, it needs no peer again


def test_the_last_word_is_read_although_its_sender_has_closed_since(bench):
    power, gas = bench.transport("power"), bench.transport("gas", patience_s=1e9)
    power.links["gas"].send(done((0, 0)))
    gas.links["power"].receive(GfuSchedule, Phase.DONE)
    with gas.journal.changed:  # stands for a busy machine, on which gas's transport thread gets no turn
        gas.links["power"].send(done((0, 0)))
        power.links["gas"].receive(GfuSchedule, Phase.DONE)
        assert power.finish()
        until(lambda: not gas.links["power"].connection.is_up)
    until(lambda: gas.links["power"].settled)
    assert gas.finish()


def test_a_party_that_has_said_done_has_finished_even_if_nobody_confirms_it(bench):
    power, gas = bench.transport("power"), bench.transport("gas", patience_s=0.2)
    power.links["gas"].send(done((0, 0)))
    gas.links["power"].receive(GfuSchedule, Phase.DONE)
    with gas.journal.changed:
        power.close()
        gas.links["power"].send(done((0, 0)))
    assert gas.finish() is False


@pytest.mark.parametrize("sender", ["power", "gas"])
def test_a_frame_that_takes_longer_than_a_link_may_be_silent_arrives(bench, monkeypatch, sender):
    monkeypatch.setattr("gridpipe.transport.connection.SILENCE_MS", 1500)
    monkeypatch.setattr("gridpipe.transport.connection.HEARTBEAT_MS", 100)
    cable = Cable(bench, bytes_per_s=100_000)
    ends = {
        "power": bench.keep(Connection("gas", f"tcp://127.0.0.1:{bench.port}", bench.keys["power"])),
        "gas": bench.keep(Connection("power", f"tcp://127.0.0.1:{cable.port}", bench.keys["gas"])),
    }
    until(lambda: ends["gas"].is_up)
    ends["gas"].write(b"", b"hello")
    route, _ = until(ends["power"].read)
    frame = random.Random(0).randbytes(250_000)
    ends.pop(sender).write(route, frame)
    assert until(ends.popitem()[1].read, seconds=30)[1] == frame
    assert cable.connections == 1


def test_a_frame_beyond_the_limit_is_never_gathered_and_one_that_was_cut_off_is_dropped(bench):
    power = bench.keep(Connection("gas", f"tcp://127.0.0.1:{bench.port}", bench.keys["power"]))
    gas, frame = PlainGas(bench), random.Random(0).randbytes(2 * PART_BYTES)
    gas.socket.sndhwm = 0
    tracemalloc.start()
    for start in range(0, 1000 * PART_BYTES, PART_BYTES):
        gas.socket.send(PART.pack(MARK, LARGEST_FRAME + 1, start) + bytes(PART_BYTES))
        assert power.read() is None
    for start in (0, 0, PART_BYTES):
        gas.socket.send(PART.pack(MARK, len(frame), start) + frame[start : start + PART_BYTES])
    assert until(power.read)[1] == frame
    held = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert held < 100 * PART_BYTES and [size for _, size in power.oversized] == [LARGEST_FRAME + 1]


def test_a_party_that_lost_its_log_is_refused_by_one_that_resumes(bench):
    transports = bench.transport("power"), bench.transport("gas")
    volley(transports[0].links["gas"], transports[1].links["power"], [1])
    for transport in transports:
        transport.close()
    power = bench.link("power")
    power.position = (1, 1)
    for link in (power, bench.link("gas", folder="empty")):
        with pytest.raises(Mismatch, match="not of the same run"):
            link.receive(GfuSchedule)


def test_different_agreements_are_refused_at_both_ends(bench):
    for link in (bench.link("power"), bench.link("gas", terms=TERMS.model_copy(update={"k": 2}))):
        with pytest.raises(Mismatch, match="has a different agreement"):
            link.receive(GfuSchedule)


def test_another_protocol_version_is_refused_and_told_ours(bench):
    power, gas = bench.link("power"), PlainGas(bench)
    gas.hello(version=1, novelty=1)
    assert gas.receive()["version"] == 3
    with pytest.raises(Mismatch, match="gas operator speaks protocol version 1"):
        power.receive(GfuSchedule)


@pytest.mark.parametrize("holder", ["a stranger", "the adversary"])
def test_a_key_that_is_not_listed_for_the_link_gets_nothing_and_stops_nothing(bench, holder):
    power = bench.link("power")
    power.send(schedule(1))
    secret = (fresh_keyrings() if holder == "a stranger" else bench.keys)["adversary"].secret
    stranger = bench.link("gas", folder="stranger", keyring=Keyring(secret, bench.keys["gas"].allowed))
    with pytest.raises(Mismatch, match="does not allow this key"):
        stranger.receive(GfuSchedule)
    assert lines(bench.folder / "stranger/exchanges.jsonl") == []
    assert "not listed" in until(bench.refusals)[0]
    assert bench.link("gas").receive(GfuSchedule).mw[0, 0] == 1


def test_a_listener_with_another_key_is_told_nothing(bench):
    bench.link("power", keyring=Keyring(fresh_keyrings()["power"].secret, bench.keys["power"].allowed))
    with pytest.raises(PeerLost, match="each has the other's public key"):
        bench.link("gas", wait_s=0.5).receive(GfuSchedule)
    assert lines(bench.folder / "gas/exchanges.jsonl") == []


def test_no_socket_is_opened_without_keys():
    with pytest.raises(InputError, match="without keys"):
        Connection("gas", "tcp://127.0.0.1:1", None)


def test_an_address_in_use_is_a_plain_error(bench):
    bench.link("power")
    with pytest.raises(InputError, match=r"Cannot listen on .* in use"):
        bench.link("power", folder="second")


BAD_FRAMES = {
    "not msgpack": lambda gas: [b"\xc1"],
    "not a map": lambda gas: [msgpack.packb([1])],
    "larger than 32 MiB": lambda gas: [bytes(LARGEST_FRAME + 1)],
    "is larger than 32 MiB": lambda gas: [PART.pack(MARK, LARGEST_FRAME + 1, 0) + b"only its start is sent"],
    "protocol version 1": lambda gas: [msgpack.packb(gas.payload(version=1))],
    "extra field 'price'": lambda gas: [msgpack.packb(gas.payload(price=3.0))],
    "malformed 'mw'": lambda gas: [msgpack.packb(gas.payload(mw=[[float("nan"), 1.0]]))],
    "not an agreed GFU": lambda gas: [msgpack.packb(gas.payload(units=["coal"]))],
    "out of turn: it has number 5": lambda gas: [msgpack.packb(gas.payload(seq=5))],
    "answers number 9": lambda gas: [msgpack.packb(gas.payload(ack=9))],
    "out of turn: number 1 is a gfu_schedule in phase final": lambda gas: [
        msgpack.packb(gas.payload(phase="final"))
    ],
}


@pytest.mark.parametrize("reason", BAD_FRAMES)
def test_a_bad_frame_from_the_peer_is_refused_and_logged_and_ends_the_run(bench, reason):
    power, gas = bench.link("power"), PlainGas(bench).greet()
    gas.socket.send_multipart(BAD_FRAMES[reason](gas))
    with pytest.raises(LinkError, match=f"gas operator was refused.*{reason}"):
        power.receive(GfuSchedule, Phase.COMMITTED)
    assert reason in bench.refusals()[0]


def test_replays_are_refused_and_logged_and_the_run_goes_on(bench):
    power, gas = bench.link("power"), PlainGas(bench).greet()
    gas.send(seq=1)
    gas.send(seq=1)
    gas.send(seq=2, run="0" * 32)
    gas.send(seq=2, mw=[[8.0, 9.0]])
    assert [power.receive(GfuSchedule).mw[0, 0] for _ in range(2)] == [1, 8]
    assert bench.refusals() == [
        "The message is a replay of number 1.",
        "The message is a replay from another run.",
    ]


def test_a_second_connection_cannot_disturb_a_run(bench):
    power, gas = bench.link("power"), bench.link("gas")
    volley(power, gas, [1])
    second = PlainGas(bench)
    second.socket.send(b"junk")
    second.hello()
    second.send(seq=2, run=power.journal.run)
    until(lambda: len(bench.refusals()) == 3)
    volley(power, gas, [2])
    assert not second.socket.poll(0)


@pytest.mark.parametrize(
    "message", [replace(schedule(1), units=("coal",)), ContingencySet(Phase.SEARCH, (("1-2",),))]
)
def test_what_gas_may_not_see_never_leaves(bench, message):
    with pytest.raises(ValueError, match="held back"):
        bench.link("power").send(message)
    assert lines(bench.folder / "power/exchanges.jsonl") == []


def test_only_the_transport_package_can_touch_a_socket():
    root = Path(gridpipe.__file__).parent
    users = {
        path.relative_to(root).as_posix()
        for path in root.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom) and "zmq" in ast.unparse(node)
    }
    assert users == {"transport/connection.py", "transport/keys.py"}
