import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpipe.logs.schema import payload_problems
from gridpipe.transport.codec import decode, encode
from tests.transport.harness import TERMS

ENVELOPE = {"version": 3, "run": "a" * 32, "agreement": TERMS.digest, "sender": "power"}
ENVELOPE |= {"seq": 1, "ack": 0, "iteration": 0, "round": 0}
SCHEDULE = ENVELOPE | {"kind": "gfu_schedule", "phase": "plan", "units": ["G"]}
SCHEDULE |= {"mw": [[1.0, 2.0]], "on": [[True, False]]}
SETS = ENVELOPE | {"kind": "contingency_set", "phase": "search", "sets": [["1-2"]]}

anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=5,
)


@pytest.mark.parametrize(
    ("payload", "receiver", "problem"),
    [
        (SETS, "gas", "which power may not send to gas"),
        (SETS | {"sets": [["1-2", "2-3"]]}, "adversary", "more than k = 1"),
        (SETS | {"plan_digest": "a" * 64}, "adversary", "extra field 'plan_digest'"),
        (SCHEDULE | {"phase": "committed"}, "adversary", "which power may not send to adversary"),
        (SCHEDULE | {"phase": "dispatch"}, "adversary", "discloses the whole dispatch"),
        (SCHEDULE | {"phase": "done"}, "adversary", "names units"),
        (SCHEDULE | {"mw": [[1.0, 2.0, 40.0]]}, "adversary", "each of the 2 hours"),
        (SCHEDULE | {"units": [], "mw": [], "on": []}, "adversary", "every GFU once"),
        (SCHEDULE | {"sender": "gas"}, "adversary", "claims to come from 'gas'"),
        (SCHEDULE | {"seq": 0}, "adversary", "does not suit its phase"),
        (SCHEDULE | {"kind": "prices"}, "adversary", "unknown kind"),
    ],
)
def test_each_breach_is_named(payload, receiver, problem):
    (found,) = payload_problems(payload, "power", receiver, TERMS)
    assert problem in found


def test_only_an_adversary_that_was_granted_the_dispatch_may_see_other_units():
    terms = TERMS.model_copy(update={"adversary_sees": "dispatch"})
    payload = SCHEDULE | {"agreement": terms.digest, "phase": "dispatch", "units": ["coal"]}
    assert payload_problems(payload, "power", "adversary", terms) == []
    assert (
        "not an agreed GFU" in payload_problems(payload | {"phase": "plan"}, "power", "adversary", terms)[0]
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from([SCHEDULE, SETS]), st.data(), anything)
def test_no_field_has_room_for_text_or_other_cargo(valid, data, cargo):
    assert payload_problems(valid, "power", "adversary", TERMS) == []
    field = data.draw(st.sampled_from(sorted(valid)))
    assert payload_problems(valid | {field: [{"cargo": cargo}]}, "power", "adversary", TERMS)
    assert payload_problems(valid | {field: f"price {cargo}"}, "power", "adversary", TERMS)
    assert isinstance(payload_problems(valid | {field: cargo}, "power", "adversary", TERMS), list)


@settings(derandomize=True, deadline=None)
@given(st.data(), st.binary(min_size=1, max_size=4))
def test_a_damaged_frame_is_decoded_or_refused_in_our_words(data, junk):
    frame = encode(SCHEDULE)
    place = data.draw(st.integers(0, len(frame)))
    try:
        payload = decode(frame[:place] + junk + frame[place + 1 :])
    except ValueError as error:
        assert str(error) == "is not msgpack with distinct keys"
    else:
        assert isinstance(payload_problems(payload, "power", "adversary", TERMS), list)
