"""What the link to the adversary shows to whoever reads it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Floats, Names
from gridpipe.logs.audit.messages import Message

PLANS = ("plan", "adjust", "capped", "dispatch")


@dataclass(frozen=True)
class AdversaryLink:
    plans: int
    output_mw: dict[str, Floats]  # of each unit in the last plan, by hour
    outages: tuple[Names, ...]  # every set of lines that either end named
    # Only before version 3 of the protocol:
    rebuilt: bool  # whether the adversary answered with the digest of a whole plan
    rounds: int  # of the negotiation, whose two schedules were passed on
    capped: bool  # whether a plan passed on the gas operator's delivery limits


def read_adversary_link(messages: Sequence[Message]) -> AdversaryLink:
    """`messages` are those between the power operator and the adversary, from a log without a breach."""
    plans = [message.payload for message in messages if message.phase in PLANS]
    plans = [plan for plan in plans if plan["phase"] == "dispatch"] or plans
    last = plans[-1] if plans else {"units": [], "mw": []}
    named = (tuple(lines) for message in messages for lines in message.payload.get("sets", ()) if lines)
    return AdversaryLink(
        plans=len(plans),
        output_mw={
            unit: np.array(mw, dtype=float) for unit, mw in zip(last["units"], last["mw"], strict=True)
        },
        outages=tuple(dict.fromkeys(named)),
        rebuilt=any(message.payload.get("plan_digest") for message in messages),
        rounds=sum(message.phase in ("relaxed", "committed") for message in messages) // 2,
        capped=any(plan["phase"] == "capped" for plan in plans),
    )
