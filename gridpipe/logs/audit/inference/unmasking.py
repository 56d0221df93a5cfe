"""The best guess at the factor of the gas operator's price mask, by Bayes' rule.

A level is the log of a day's usual gas price over the contract price. The messages show it plus the mask.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp

from gridpipe.cases.arrays import Floats

KNOWN_WITHIN = 0.2
"""By default, everyone is taken to know that the usual gas price is this near the contract price."""
DOUBT = 0.02
"""The chance that they are wrong."""
DRIFT = 0.02
"""How far the usual price moves from day to day with the load alone."""
LEVELS = np.linspace(-8.0, 8.0, 160_001)
PRECISION = 1e-4
"""Of a price that is read without any doubt, as a share of it."""
TYPED = 0.7
"""The chance that such a price is one that somebody typed."""


@dataclass(frozen=True)
class Sighting:
    level: float  # as one run's messages show it
    scale: float  # of that run's mask; 0 for none
    plain_prices: Floats = field(default_factory=lambda: np.zeros(0))  # as read, in $/kg
    own_scale: float = 0.0  # of each price's own factor


def mask_factor(run: Sighting, others: Sequence[Sighting], known_within: float) -> float:
    """The median of the posterior, which has the least mean error.

    Of other runs the observer knows neither whether their prices were the same nor whether their mask was.
    So it weighs all four cases by how well they explain what it saw.
    """
    if not run.scale:
        return 1.0
    prior = _prior(LEVELS, known_within)
    cases = np.zeros((2, 2, len(LEVELS)))  # the same prices or others, by the same mask or another
    for other in others:
        shift, width = other.level - run.level, max(other.scale, DRIFT)
        same_prices = _laplace(other.level - LEVELS, width)
        unrelated = logsumexp(prior + same_prices) - logsumexp(prior)
        may_be_kept = other.scale == run.scale
        cases[0, 0] += _laplace(shift, DRIFT) if may_be_kept else same_prices
        cases[0, 1] += same_prices
        cases[1, 0] += _prior(LEVELS + shift, known_within) if may_be_kept else unrelated
        cases[1, 1] += unrelated
    posterior = prior + _laplace(run.level - LEVELS, run.scale) + logsumexp(cases, axis=(0, 1))
    posterior += logsumexp([_typed(run, digits) for digits in (2, 3, 4)], axis=0)
    mass = np.cumsum(np.exp(posterior - posterior.max()))
    return float(np.exp(run.level - LEVELS[np.searchsorted(mass, mass[-1] / 2)]))


def _typed(run: Sighting, digits: int) -> Floats:
    """The log of how much likelier the plain prices are at each level, if prices are typed to so many digits.

    Without a factor for each price, only the true level makes them all round numbers.
    """
    evidence, width = np.zeros(len(LEVELS)), max(run.own_scale, PRECISION)
    for price in run.plain_prices:
        true = price * np.exp(LEVELS - run.level)
        last_digit = 10 ** (np.floor(np.log10(true)) + 1 - digits)
        period, phase = last_digit / true / width, true / last_digit % 1
        near = np.exp(-phase * period) + np.exp((phase - 1) * period)  # Laplace noise, wrapped round
        evidence += np.log(1 - TYPED + TYPED * period / 2 * near / -np.expm1(-period))
    return evidence


def is_within(level: Floats | float, known_within: float) -> np.ndarray:
    return abs(np.expm1(level)) <= known_within


def _prior(level: Floats, known_within: float) -> Floats:
    """The log of its density: even in the price over the known range, and thin everywhere else."""
    inside = is_within(level, known_within) * np.exp(level) / (2 * known_within)
    return np.log((1 - DOUBT) * inside + DOUBT / np.ptp(LEVELS))


def _laplace(x: Floats | float, scale: float) -> Floats:
    return -np.abs(x) / scale - np.log(2 * scale)
