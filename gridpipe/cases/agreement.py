"""The public agreement: all that the parties know of each other before the first message."""

import hashlib
import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, field_validator

from gridpipe.cases.arrays import Floats, Names
from gridpipe.cases.gfus import FuelCurves

COARSE = 0.25
"""The share of its distance from the other side to which a round's figure may be rounded."""
_JSON = TypeAdapter(dict[str, Any])


class Settings(BaseModel):
    """Immutable settings that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _setting(description: str, default: Any = ..., **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class Gfu(Settings):
    """A gas-fired unit. Messages are in MW, so both operators need the curve that turns MW into fuel."""

    name: str = _setting("Its name among the power case's units.", min_length=1)
    capacity_mw: float = _setting("The most that any schedule may give it.", gt=0)
    no_load_kg_s: float = _setting("Fuel that it burns by being on.", 0.0, ge=0)
    kg_s_per_mw: float = _setting("Fuel for each MW.", gt=0)
    kg_s_per_mw2: float = _setting("Fuel for each MW squared.", 0.0, ge=0)
    delivery_point: str | None = _setting(
        "Where it takes gas: its node, unless the gas case names one.", None
    )


class Defences(Settings):
    """What each operator does to its prices, and to a schedule before it sends it while negotiating."""

    price_mask: float = _setting(
        "The scale of the secret error in each operator's own prices, as a fraction. 0 is for studies.",
        0.05,
        ge=0,
        le=0.5,
    )
    rounding_mw: float = _setting("Round each figure to a multiple of this.", 0.0, ge=0)
    noise_mw: float = _setting("Add Gaussian noise with this standard deviation.", 0.0, ge=0)
    sum_per_delivery_point: bool = _setting(
        "Send only each delivery point's total, spread by capacity.", False
    )
    round_cap: int | None = _setting("Stop negotiating after this many rounds, and close.", None, ge=1)

    @property
    def leave_schedules_true(self) -> bool:
        return not (self.rounding_mw or self.noise_mw or self.sum_per_delivery_point)

    @property
    def blur_mw(self) -> float:
        """How far apart two disguised schedules may look although the true ones agree."""
        return self.rounding_mw + 6 * self.noise_mw


class Agreement(Settings):
    hours: int = _setting("The horizon, up to 336.", 24, ge=1, le=336)
    gfus: tuple[Gfu, ...] = ()
    mode: Literal["decentralized", "centralized", "isolated"] = _setting(
        "`decentralized`, `centralized` or `isolated`.", "decentralized"
    )
    k: int = _setting("How many lines, DC links and units may fail together. With 0 nothing fails.", 1, ge=0)
    outages: tuple[Literal["lines", "units", "gas"], ...] = _setting(
        "What may fail: any of `lines`, which takes in DC links, `units` and `gas`.", ("lines",)
    )
    outage_weight: float | None = _setting(
        "What each single outage's score counts for, beside the worst. By default 1 / their number.",
        None,
        ge=0,
    )
    gas_model: Literal["dynamic", "steady"] = _setting("`dynamic`, with linepack, or `steady`.", "dynamic")
    power_flow: Literal["ac", "relaxed"] = _setting("`ac`, or `relaxed` for the cone alone.", "ac")
    gas_reserves: bool = _setting("Whether gas must back each GFU's output after an outage.", True)
    reserve_hours: float = _setting("For how long it must.", 1.0, gt=0)
    tolerance_mw: float = _setting("How far apart the operators' schedules may end.", 0.1, gt=0)
    max_rounds: int = _setting("The run ends as `round_limit` after this many rounds.", 500, ge=1)
    max_outage_iterations: int = _setting("It ends as `outage_limit` after this many.", 20, ge=1)
    coordination: Literal["admm", "atc", "custom"] = _setting(
        "`admm`, `atc` for the paper's nested loops, or `custom` for a rule from Python.", "admm"
    )
    adversary: Literal["auto", "enumerate", "search", "dual"] = _setting(
        "`auto`, `enumerate`, `search` or `dual`.", "auto"
    )
    adversary_sees: Literal["gfus", "dispatch"] = _setting("`gfus`, or `dispatch` for all units.", "gfus")
    solver: Literal["default", "scip", "gurobi"] = _setting("`default`, `scip` or `gurobi`.", "default")
    target_gap: float = _setting("The search for a commitment stops this near its bound.", 0.001, gt=0, lt=1)
    contract_price_per_kg: float = _setting(
        "The gas price in isolated mode, and the first guess in a negotiation.", 0.15, gt=0
    )
    defences: Defences = Defences()

    @field_validator("outages", mode="before")
    @classmethod
    def _in_one_order(cls, kinds: Any) -> Any:
        """So that the same choice has the same digest. A command line may give `lines,units`."""
        kinds = kinds.replace(",", " ").split() if isinstance(kinds, str) else kinds
        return sorted(set(map(str, kinds))) if isinstance(kinds, list | tuple) else kinds

    @property
    def gfu_names(self) -> Names:
        return tuple(gfu.name for gfu in self.gfus)

    @property
    def capacity_mw(self) -> Floats:
        """A column, so that it broadcasts over hours."""
        return self._column("capacity_mw")

    @property
    def fuel(self) -> FuelCurves:
        return FuelCurves(*map(self._column, ("no_load_kg_s", "kg_s_per_mw", "kg_s_per_mw2")))

    @property
    def unmasked(self) -> Self:
        return self.model_copy(update={"defences": self.defences.model_copy(update={"price_mask": 0.0})})

    @property
    def finest_mw(self) -> float:
        """The step to which the rounds' figures are sent: the digit after the tolerance's first."""
        return 10.0 ** (math.floor(math.log10(self.tolerance_mw)) - 1)

    @property
    def backs_reserves(self) -> bool:
        """Whether the operators also agree on each GFU's highest output after an outage."""
        return self.gas_reserves and self.k > 0

    @property
    def examines_gas_failures(self) -> bool:
        """Whether the gas operator does, for its firm load if not for any GFU."""
        return "gas" in self.outages and self.k > 0

    @property
    def gas_may_fail(self) -> bool:
        """Whether the grid asks about gas outages. Only the GFUs would feel them."""
        return self.examines_gas_failures and bool(self.gfus)

    @property
    def digest(self) -> str:
        """Each setting is left out at its first default, so that no release changes a stored digest."""
        stated, mask = self.model_dump(exclude_defaults=True), self.defences.price_mask
        defences = {"price_mask": mask} | stated.pop("defences", {})
        if not mask:
            del defences["price_mask"]
        stated |= {"defences": defences} if defences else {}
        return hashlib.sha256(_JSON.dump_json(stated)).hexdigest()

    def step_mw(self, apart_mw: Floats | float) -> Floats:
        """To which a figure of a round is rounded, if it is so far from the other side's last.

        A schedule often stands at a private limit, such as a load or a well's size. Under a price mask a
        figure is therefore sent only as finely as it is agreed, in steps of 1, 2, 5, 10 and so on.
        """
        coarse = np.maximum(COARSE * apart_mw * bool(self.defences.price_mask) / self.finest_mw, 1.0)
        decade = 10 ** np.floor(np.log10(coarse))
        return self.finest_mw * decade * np.select([coarse >= 5 * decade, coarse >= 2 * decade], [5, 2], 1)

    def weights(self, probability: Floats) -> Floats:
        """Of all the single outages that an operator knows, from their own probabilities or NaN."""
        usual = 1 / max(len(probability), 1) if self.outage_weight is None else self.outage_weight
        return np.where(np.isnan(probability), usual, probability)

    def _column(self, field: str) -> Floats:
        return np.array([getattr(gfu, field) for gfu in self.gfus], dtype=float).reshape(-1, 1)
