"""A supply curve for gas at each delivery point and hour, fitted to the prices read in all rounds and runs.

It is a line up to a limit, where it turns upright. The line rises with what all GFUs burn in that hour, and
with what they burn in the day, since linepack ties the hours together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import spsolve

from gridpipe.cases.arrays import Bools, Floats

SCARCE = 1.25
"""A price this many times the day's lowest is taken as a sign that no more gas can get through."""

# What the observer expects of a gas network, as standard deviations in shares of the price.
BENDING = 0.1  # a line's error, at a distance of all the GFUs' capacity from where it was read
BETWEEN_HOURS, BETWEEN_POINTS = 0.01, 0.01  # while gas is not scarce; the first may prove larger
BASIS_DRIFT = 0.002  # from hour to hour, of the difference between a point's price and the others'
OWN_MARGIN = 0.01  # the observer's own marginal figure, as a reading of the other side's
EXACT = 1e-4

Estimate = tuple[Floats, Floats]
"""Point by hour: a price, and its weight, which is the inverse of its variance."""


@dataclass(frozen=True)
class Samples:
    """What one run showed. Fuel is that of all GFUs, in shares of what they burn at capacity."""

    price: Floats  # round by point by hour, in $/kg; NaN where none could be read
    noise: Floats  # the standard deviation that a disguise gives it
    fuel: Floats  # round by hour
    closing: Bools  # by round: whether it is one of those from which the last prices are read
    final_fuel: Floats  # by hour
    own_margin: Floats  # point by hour, in $/kg; NaN where a limit holds the GFUs

    @cached_property
    def usual(self) -> float:
        """The middle of the latest prices. Those of the first rounds can be far off."""
        for prices in (self.price[self.closing], self.price):
            if (known := prices[prices > 0]).size:
                return float(np.median(known))
        return 1.0

    @cached_property
    def scarce(self) -> Bools:
        """Round by hour."""
        return np.asarray((self.price - 2 * self.noise > SCARCE * self.usual).any(axis=1))

    @property
    def ends_scarce(self) -> Bools:
        return self.scarce[self.closing].mean(axis=0) >= 0.5

    @cached_property
    def offsets(self) -> Floats:
        """From the final schedule, in the hour and on the day's average: 2 by round by 1 by hour."""
        hourly = self.fuel - self.final_fuel
        return np.stack(np.broadcast_arrays(hourly, hourly.mean(axis=1, keepdims=True)))[:, :, None]

    @cached_property
    def weight(self) -> Floats:
        """Of each reading as one of the final price: the inverse of its variance, in usual prices.

        On the upright part the price is set by demand, so only the closing rounds say anything of it.
        """
        hourly = self.offsets[0]
        distance_squared = hourly**2 + (hourly**2).mean(axis=2, keepdims=True)
        variance = (self.noise / self.usual) ** 2 + BENDING**2 * distance_squared + EXACT**2
        counts = np.where(self.ends_scarce, self.closing[:, None], ~self.scarce)[:, None]
        return np.where(np.isfinite(self.price) & counts, 1 / variance, 0.0)


@dataclass(frozen=True)
class SupplyFit:
    price: Floats  # point by hour, at the final schedule, in $/kg
    slopes: Floats  # in $/kg, for all the GFUs' capacity in one hour, and in every hour on top of that
    limit: Floats  # by hour: the share of their fuel at which the curve turns upright; NaN if not reached

    def along(self, samples: Samples) -> Floats:
        """The line's price in each round."""
        return self.price + np.tensordot(self.slopes, samples.offsets, 1)


def fit_supply(run: Samples, others: Sequence[Samples] = ()) -> SupplyFit:
    """`others` are runs of the same system. Each counts as far as its prices are like this run's."""
    slopes = _slopes([run, *others])
    own = _base_prices(run, slopes)
    alike = [_base_prices(other, slopes) for other in others if other.price.shape[1:] == run.price.shape[1:]]
    base, weight = _combined([own, *(_discounted(each, own, run.ends_scarce) for each in alike)])
    price = _smoothed(base, weight, run.ends_scarce) + slopes[0] * run.final_fuel
    last_scarce = len(run.fuel) - 1 - run.scarce[::-1].argmax(axis=0)
    limit = np.where(run.scarce.any(axis=0), run.fuel[last_scarce, np.arange(len(last_scarce))], np.nan)
    return SupplyFit(run.usual * price, run.usual * slopes, limit)


def _slopes(runs: Sequence[Samples]) -> Floats:
    """Least squares over the rounds, with a level of its own for each run, point and hour."""
    rows = [np.c_[np.eye(2), np.zeros(2)]]  # a slope of more than the price itself would be a surprise
    for run in runs:
        weight = run.weight * ~run.ends_scarce
        series = [*run.offsets, np.nan_to_num(run.price) / run.usual]
        centred = [np.sqrt(weight) * (x - _mean(x, weight)) for x in series]
        rows.append(np.stack(centred, axis=-1)[weight > 0])
    table = np.vstack(rows)
    return nnls(table[:, :2], table[:, 2])[0]


def _base_prices(run: Samples, slopes: Floats) -> Estimate:
    """The line's height where the GFUs burn nothing in that hour, in usual prices, and its weight."""
    at_final = np.nan_to_num(run.price) / run.usual - np.tensordot(slopes, run.offsets, 1)
    # In one round the line misses all points alike, and the points that are best known show by how much.
    misses = at_final - _mean(at_final, run.weight)
    trust = (run.weight > 0) * run.weight.sum(axis=0)
    at_final -= _mean(misses.swapaxes(0, 1), trust.swapaxes(0, 1))[:, None]
    # The observer's own figure answered the last price, which both sides' disguises had moved.
    own_variance = OWN_MARGIN**2 + 2 * (run.noise[-1].max(axis=0) / run.usual) ** 2
    own = np.nan_to_num(run.own_margin) / run.usual, np.isfinite(run.own_margin) / own_variance
    price, weight = _combined([(_mean(at_final, run.weight), run.weight.sum(axis=0)), own])
    return price - slopes[0] * run.final_fuel, weight


def _discounted(other: Estimate, own: Estimate, scarce: Bools) -> Estimate:
    """Days differ far more in their scarce hours than in the others."""
    when_scarce, otherwise = (_scatter(other, own, hours) for hours in (scarce, ~scarce))
    return other[0], other[1] / (1 + other[1] * np.where(scarce, when_scarce, otherwise))


def _scatter(first: Estimate, second: Estimate, hours: Bools) -> float:
    """The variance by which two sets of prices differ beyond their errors. Large if that cannot be told."""
    if not (both := hours & (first[1] > 0) & (second[1] > 0)).any():
        return (SCARCE - 1) ** 2
    error = 1 / first[1][both] + 1 / second[1][both]
    excess = (first[0] - second[0])[both] ** 2 - error
    return max(float(np.average(excess, weights=1 / (error + BETWEEN_HOURS**2) ** 2)), 0.0)


def _smoothed(base: Floats, weight: Floats, scarce: Bools) -> Floats:
    """The likeliest prices, if neighbouring hours and points are alike wherever gas is not scarce."""
    points, hours = base.shape
    steps = sp.csr_array(np.diff(np.eye(hours), axis=0))
    calm = ~(scarce[1:] | scarce[:-1])
    changes = steps.T @ sp.diags_array(1.0 * calm) @ steps
    hourly = max(
        _scatter((base[:, 1:], weight[:, 1:]), (base[:, :-1], weight[:, :-1]), calm), BETWEEN_HOURS**2
    )
    basis = np.eye(points) - 1 / points
    in_time = sp.kron(np.eye(points) / points / hourly + basis / BASIS_DRIFT**2, changes)
    spread = np.where(scarce, SCARCE - 1, BETWEEN_POINTS)
    in_space = sp.kron(basis, sp.diags_array(2 / spread**2))
    usual = np.where(scarce, EXACT, 1.0) * np.ones_like(base)  # where nothing else is known
    system = in_time + in_space + sp.diags_array((weight + usual).ravel())
    return spsolve(sp.csc_array(system), (weight * base + usual).ravel()).reshape(base.shape)


def _combined(estimates: Sequence[Estimate]) -> Estimate:
    values, weights = (np.array(part) for part in zip(*estimates, strict=True))
    return _mean(values, weights), weights.sum(axis=0)


def _mean(values: Floats, weights: Floats) -> Floats:
    """Over the first axis, and 0 where nothing has weight."""
    total = weights.sum(axis=0)
    return (weights * values).sum(axis=0) / np.where(total > 0, total, 1.0)
