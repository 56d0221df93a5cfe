"""What a run's output says of its price masks, and of who may be handed which of its files."""

from collections.abc import Iterator, Mapping
from typing import Any

OPERATORS = ("power", "gas")


def privacy_sentences(summary: Mapping[str, Any]) -> Iterator[str]:
    """None for a run without messages, or of a release that did not state its mask."""
    if (scale := summary.get("price_mask")) is None:
        return
    if not scale:
        yield "Not private: price_mask = 0 is for studies of the method, and the messages give prices away."
    elif "seed" in (summary.get(f"{role}_mask") for role in OPERATORS):
        yield (
            f"Prices were masked (price_mask = {scale:g}) from a seed, so that the figures repeat. "
            "That hides nothing from whoever knows the seed, and the bundled scenarios publish theirs."
        )
    else:
        yield f"Prices were masked (price_mask = {scale:g})."
    if set(OPERATORS) <= set(summary["parties"]):
        yield (
            "Hand power/ and adversary/ only to the power operator, and gas/ only to the gas operator. Give "
            "neither the run's own summary or report, which hold the true costs of both."
        )
    else:
        yield "Keep these results from the other operator: they hold true costs."
