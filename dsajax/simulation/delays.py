"""The delays that a law would show in the same windows, and under the same truncation, as those that were seen."""

from typing import NamedTuple

import numpy as np

from dsajax.data.delays import Delays
from dsajax.models.law import Law
from dsajax.models.shifted import unshifted
from dsajax.simulation.hazards import hazard_of

_CASES = 2000
_EACH = 16


class Imitated(NamedTuple):
    naive: np.ndarray
    weights: np.ndarray  # which add up to one


def is_regular(delays: Delays) -> bool:
    """Whether windows are set by a calendar. Those of an exposure depend on the case, in ways that no law says."""
    widths = [upper - lower for lower, upper in (delays.first, delays.second)]
    return all(np.isfinite(each).all() and np.ptp(each) <= 0.11 * each.max() for each in widths)


def imitated(law: Law, delays: Delays, seed: int) -> Imitated:
    random = np.random.default_rng(seed)
    case = np.searchsorted(delays.weights.cumsum(), delays.size * (np.arange(_CASES) + 0.5) / _CASES)
    plain, shift = unshifted(law)
    hazard = hazard_of(plain)
    by_second = delays.cohort == "second"
    given, other = (delays.second, delays.first) if by_second else (delays.first, delays.second)
    start, end, other_start, other_end, rate = (each[case, None] for each in (*given, *other, delays.growth))
    until = np.inf if delays.until is None or by_second else delays.until[case, None]

    time = start + (np.minimum(end, until) - start) * random.random((_CASES, _EACH))
    is_seen = -np.expm1(-hazard.by(np.minimum(until - time + shift, 1e300)))
    shares = (np.arange(_EACH) + random.random(time.shape)) / _EACH
    delay = hazard.age_at(-np.log1p(-shares * is_seen)) - shift
    first = time - delay if by_second else time
    weights = is_seen * np.exp(np.clip(rate * (first - start), -60, 60)) + 1e-300
    moved = first if by_second else time + delay
    width = other_end - other_start
    middle = np.where(
        width > 0, other_start + width * (np.floor((moved - other_start) / np.where(width > 0, width, 1)) + 0.5), moved
    )
    naive = (middle - (start + end) / 2) * (-1 if by_second else 1)
    # A few draws cannot scale one case's weights, where these vary as much as growth makes them over a whole delay.
    totals = weights.mean() * _EACH if by_second else weights.sum(1, keepdims=True)
    return Imitated(naive.ravel(), (weights / totals).ravel() / _CASES)
