"""The public agreement: all that the parties know of each other before the first message."""

import hashlib
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gridpipe.cases.arrays import Floats, Names
from gridpipe.cases.gfus import FuelCurves


class Settings(BaseModel):
    """Immutable settings that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Gfu(Settings):
    """A gas-fired unit. Messages are in MW, so both operators need the curve that turns MW into fuel."""

    name: str = Field(min_length=1)
    capacity_mw: float = Field(gt=0)
    no_load_kg_s: float = Field(default=0.0, ge=0)
    kg_s_per_mw: float = Field(gt=0)
    kg_s_per_mw2: float = Field(default=0.0, ge=0)
    delivery_point: str | None = None


class Defences(Settings):
    """What each operator does to a schedule before it sends it while negotiating."""

    rounding_mw: float = Field(default=0.0, ge=0)
    noise_mw: float = Field(default=0.0, ge=0)
    sum_per_delivery_point: bool = False
    round_cap: int | None = Field(default=None, ge=1)

    @property
    def leave_schedules_true(self) -> bool:
        return not (self.rounding_mw or self.noise_mw or self.sum_per_delivery_point)

    @property
    def blur_mw(self) -> float:
        """How far apart two disguised schedules may look although the true ones agree."""
        return self.rounding_mw + 6 * self.noise_mw


class Agreement(Settings):
    hours: int = Field(default=24, ge=1, le=336)
    gfus: tuple[Gfu, ...] = ()
    mode: Literal["decentralized", "centralized", "isolated"] = "decentralized"
    k: int = Field(default=1, ge=0)
    gas_model: Literal["dynamic", "steady"] = "dynamic"
    power_flow: Literal["ac", "relaxed"] = "ac"
    gas_reserves: bool = True
    reserve_hours: float = Field(default=1.0, gt=0)
    tolerance_mw: float = Field(default=0.1, gt=0)
    max_rounds: int = Field(default=500, ge=1)
    max_outage_iterations: int = Field(default=20, ge=1)
    coordination: Literal["admm", "atc", "custom"] = "admm"
    adversary: Literal["auto", "enumerate", "search", "dual"] = "auto"
    adversary_sees: Literal["gfus", "dispatch"] = "gfus"
    solver: Literal["default", "scip", "gurobi"] = "default"
    target_gap: float = Field(default=0.001, gt=0, lt=1)
    contract_price_per_kg: float = Field(default=0.15, gt=0)
    defences: Defences = Defences()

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
    def backs_reserves(self) -> bool:
        """Whether the operators also agree on each GFU's highest output after an outage."""
        return self.gas_reserves and self.k > 0

    @property
    def digest(self) -> str:
        """Defaults are left out, so that a setting added later does not change a stored digest."""
        return hashlib.sha256(self.model_dump_json(exclude_defaults=True).encode()).hexdigest()

    def _column(self, field: str) -> Floats:
        return np.array([getattr(gfu, field) for gfu in self.gfus], dtype=float).reshape(-1, 1)
