"""What the grid has learnt about the cost of gas, for choosing a commitment.

A price holds only near the schedule at which it was quoted, and starting or stopping a unit is a large step.
So every quote is kept, as a plane under the cost of gas, and the planes together show where gas runs out.

They are read in two ways. The *hourly* reading splits each plane by hour. It needs few quotes, but it is
blind to gas that linepack or storage could move between hours. The *daily* reading keeps each plane whole, so
it rules out no commitment that gas can feed, and may propose some that it cannot. A negotiation tells only
slopes, and levels that follow from whole planes are loose. So those stay split while nothing ties the hours.
"""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np

from gridpipe.algorithms.tuning import SUPPLY
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Penalty
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.fuel import LinearFuel, Pooled, Priced, headroom_bonus
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, hourly_planes


@dataclass(frozen=True)
class Quote:
    """The slope of the cost of gas at a deliverable point. Rows are a `Penalty`'s, and then on/off."""

    point: Floats
    slope: Floats  # where a unit is off, a guess that its gas is as dear as that of the running ones
    least_slope: Floats  # the same without guessing
    cost: float | None = None  # the whole cost of gas there, if that is known


@dataclass(frozen=True)
class Planes:
    """Each is `constant + Σ slope * x` in each hour."""

    slope: Floats  # plane by row by hour
    point: Floats  # where each was quoted
    constant: Floats  # plane by hour

    @classmethod
    def through(cls, point: Floats, slope: Floats, level: Floats) -> Self:
        return cls(slope[None], point[None], (level - (slope * point).sum(axis=0))[None])

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def at(self, x: Floats) -> Floats:
        return self.constant + (self.slope * x).sum(axis=1)

    def ties_hours(self, noise_mw: float) -> bool:
        """Whether gas has got dearer in some hour as less of it was taken, which that hour cannot explain."""
        change, step = self.slope[:, None] - self.slope, self.point[:, None] - self.point
        noise = SUPPLY.same_price * abs(self.slope * step) + noise_mw * abs(change)
        return bool(((change * step + noise).sum(axis=2) < 0).any())

    def split(self) -> Self:
        """With each hour's level the least that the earlier planes allow in that hour."""
        planes = replace(self, constant=self.constant.copy())
        for n in range(1, len(self.constant)):
            heights = planes.at(self.point[n])
            planes.constant[n] += heights[:n].max(axis=0) - heights[n]
        return planes

    def heights(self, gfus: GfuVariables, *, daily: bool) -> cp.Expression:
        """Plane by hour, in COST_UNIT. If `daily`, each hour has an even share of the plane's total."""
        heights = (hourly_planes(self.slope, cp.vstack([gfus.stacked, gfus.on])) + self.constant) / COST_UNIT
        return cp.sum(heights, axis=1, keepdims=True) / self.constant.shape[1] if daily else heights


@dataclass(frozen=True)
class Supply:
    hourly: Planes
    daily: Planes
    refusals: Planes  # each is positive beyond what gas has refused outright
    capacity_mw: Floats
    shares: Floats | None  # if quotes are for groups of GFUs, as in `Pooled`
    noise_mw: float | None  # of the points, if they were negotiated and so have no known levels

    @classmethod
    def quoted(
        cls, earlier: Self | None, quote: Quote, agreement: Agreement, shares: Floats | None = None
    ) -> Self:
        if earlier is None:
            paid = (quote.slope * quote.point).sum(axis=0)
            paid += 0.0 if quote.cost is None else (quote.cost - paid.sum()) / len(paid)
            none = np.zeros((0, *quote.point.shape))
            hourly, daily = (
                Planes.through(quote.point, slope, paid) for slope in (quote.slope, quote.least_slope)
            )
            refusals = Planes(none, none, none[:, 0])
            noise_mw = agreement.finest_mw if quote.cost is None else None
            return cls(hourly, daily, refusals, agreement.capacity_mw, shares, noise_mw)
        hourly = earlier.hourly + Planes.through(
            quote.point, quote.slope, _hourly_level(earlier.hourly, quote)
        )
        daily = earlier.daily + Planes.through(
            quote.point, quote.least_slope, _daily_level(earlier.daily, quote)
        )
        recent = Planes(
            *(
                np.concatenate([part[:1], part[1:][-SUPPLY.most_daily_planes :]])
                for part in vars(daily).values()
            )
        )
        return replace(earlier, hourly=_thinned(hourly), daily=recent)

    def refusing(self, beyond_price: float) -> Self:
        """Gas will not go past its last quote wherever that is above this price, whatever it is offered."""
        slope, point = self.daily.slope[-1], self.daily.point[-1]
        gfus = len(self.capacity_mw)
        dear = slope[:-gfus] > beyond_price
        steep = SUPPLY.refusal * slope * np.vstack([dear, dear[:gfus]])
        return replace(self, refusals=self.refusals + Planes.through(point, steep, np.zeros(slope.shape[1])))

    @property
    def is_scarce(self) -> bool:
        """Whether the price has changed enough with the schedule for the two readings to differ."""
        price = self.hourly.slope[:, : len(self.capacity_mw)]
        return bool((price.max(axis=0) > SUPPLY.scarce * np.maximum(price.min(axis=0), 0.0) + 1e-3).any())

    @property
    def price(self) -> Floats:
        """That of the last quote, shaped like a `Penalty`'s."""
        return self.hourly.slope[-1, : -len(self.capacity_mw)]

    def fuel(self, *, daily: bool) -> LinearFuel:
        return Quoted(self, daily) if self.shares is None else Pooled(Quoted(self, daily), self.shares)


@dataclass(frozen=True)
class Quoted:
    """Fuel at the highest of the planes."""

    supply: Supply
    daily: bool

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        supply, hours = self.supply, gfus.mw.shape[1]
        whole = self.daily and (supply.noise_mw is None or supply.daily.ties_hours(supply.noise_mw))
        planes = supply.daily if whole else supply.daily.split() if self.daily else supply.hourly
        heights = planes.heights(gfus, daily=whole)
        cost = cp.Variable(heights.shape[1])
        terms = Terms(COST_UNIT * cost + np.zeros(hours), [heights <= cost[None]])
        if len(supply.refusals.constant):
            excess = cp.Variable(heights.shape[1], nonneg=True)
            terms += Terms(COST_UNIT * excess, [supply.refusals.heights(gfus, daily=whole) <= excess[None]])
        return terms + (headroom_bonus(gfus) if self.daily else self._beyond_the_quotes().linear_terms(gfus))

    def _beyond_the_quotes(self) -> Priced:
        """The price is expected to keep rising a little with the distance from the last quote."""
        planes, capacity_mw = self.supply.hourly, self.supply.capacity_mw
        price, anchor = (part[-1, : -len(capacity_mw)] for part in (planes.slope, planes.point))
        usual = np.median(abs(price), axis=1, keepdims=True)
        weight = SUPPLY.curvature * usual / np.resize(capacity_mw, (len(price), 1)) + 0 * price
        return Priced(Penalty(0 * price, weight, anchor), capacity_mw, 0 * capacity_mw)


def quote_of(
    price: Floats,
    x: Floats,
    on: Floats,
    off: Bools,
    agreement: Agreement,
    *,
    is_open: bool,
) -> Quote:
    """From the prices at which gas chose `x`, both shaped like a `Penalty`, and its on/off.

    A unit that is off gets no price. It pays that of a running unit at the same delivery point, and otherwise
    all that is sure is that its gas is not free. A unit at its capacity tells nothing: gas may cost far less.
    """
    gfus, slope = len(off), agreement.fuel.slope(x[: len(off)])
    per_kg = price[:gfus] / slope
    telling = ~off & (x[:gfus] < agreement.capacity_mw - agreement.tolerance_mw)
    usual = (per_kg * telling).sum(axis=0) / np.maximum(telling.sum(axis=0), 1)
    points = np.array([gfu.delivery_point or f"\0{gfu.name}" for gfu in agreement.gfus])
    beside = np.where((points[:, None] == points)[..., None] & telling, per_kg, -np.inf).max(axis=1)
    guessed, least = price.copy(), np.where(np.resize(off, price.shape), 0.0, price)
    guessed[:gfus] = np.where(off, np.maximum(per_kg, usual), per_kg) * slope
    least[:gfus] = np.where(off & np.isfinite(beside), beside * slope, least[:gfus])
    split = (Priced.negotiated(Penalty(each, 0 * each, x), agreement, is_open) for each in (guessed, least))
    guessed, least = (np.vstack([each.penalty.price, each.on_price]) for each in split)
    return Quote(np.vstack([x, on]), guessed, least)


def _hourly_level(planes: Planes, quote: Quote) -> Floats:
    """What the planes had missed of a known cost is put down to the hours whose prices have changed."""
    heights = planes.at(quote.point)
    level = heights.max(axis=0)
    if quote.cost is None:
        return level
    highest = heights.argmax(axis=0)[None, None]
    slope, point = (np.take_along_axis(part, highest, axis=0)[0] for part in (planes.slope, planes.point))
    share = abs(((quote.slope - slope) * (quote.point - point)).sum(axis=0)) + 1e-6
    return level + (quote.cost - level.sum()) * share / share.sum()


def _daily_level(planes: Planes, quote: Quote) -> Floats:
    """An unknown cost is the least that the earlier planes allow."""
    hours = quote.point.shape[1]
    return np.full(
        hours, (planes.at(quote.point).sum(axis=1).max() if quote.cost is None else quote.cost) / hours
    )


def _thinned(planes: Planes) -> Planes:
    """In each hour, the plane whose prices are most like those of a later one makes way."""
    count = len(planes.constant)
    if count <= SUPPLY.most_hourly_planes:
        return planes
    level = np.arcsinh(planes.slope)  # so that prices are compared by their ratios
    apart = abs(level[:, None] - level[None]).max(axis=2)
    apart[np.tril_indices(count)] = np.inf
    kept = np.arange(count - 1)[:, None]
    kept = kept + (kept >= apart.min(axis=1).argmin(axis=0))
    slope, point = (np.take_along_axis(part, kept[:, None], axis=0) for part in (planes.slope, planes.point))
    return Planes(slope, point, np.take_along_axis(planes.constant, kept, axis=0))
