"""The ratio from counts: the deaths so far, over the cases whose death would have come by now (Nishiura et al. 2009).

Each case has died by now with the chance ratio * F(its age). The sum of those is given the binomial law with the same
mean and variance, and the ratio Jeffreys' prior.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.common.errors import InputError, choice, tail_probability
from dsajax.common.labels import quoted
from dsajax.data.dataset import Data
from dsajax.data.growth import local_growth
from dsajax.data.streams import histogram, is_count, is_instant
from dsajax.models.law import Law
from dsajax.models.law_summary import LAW_DRAWS, draws_of, survivals
from dsajax.models.slots import fill
from dsajax.reading.names import DEATH, is_called
from dsajax.signals.kind import Binned

_PARTS = 8  # of an interval, or more in a short series
_MOST_CELLS = 8000
_SHARES = 2000  # points of the ratio's posterior
_LONG_DELAY = 0.99
_AGES = 100
_FASTEST = 4.0  # e-folds of growth within a usual delay
_CHANGE_OF_GROWTH = 0.3  # the sd by which those e-folds may have differed before the data
_NOTABLE_HISTORY = 0.03  # of the known outcomes, which cases from before the data might add


class Known(NamedTuple):
    """By the end of each interval. The last two have a leading axis of draws of the delay."""

    ends: np.ndarray
    cases: np.ndarray
    all_deaths: np.ndarray
    deaths: np.ndarray  # in the intervals that are used
    outcomes: np.ndarray  # the sum of F over the cases, in those intervals
    certainty: np.ndarray  # the sum of its squares, over that
    first_used: float


def deaths_in(data: Data, name: str | None) -> str:
    others = [each for each, stream in data.events.items() if each != "infections" and not is_instant(stream)]
    if name is not None:
        choice("stream of deaths", name, others)
    found = (
        [name]
        if name
        else [each for each in others if is_called(each, DEATH)] or [each for each in others if each != "recoveries"]
    )
    if data.infections is None or not found:
        raise InputError(
            'fatality needs cases and deaths. Read them as in read(file, infections="cases", outcomes="deaths").'
        )
    if len(found) > 1:
        raise InputError(f"Any of {quoted(found)} could be the deaths. Choose with deaths=.")
    if not is_count(data.infections) or not is_count(data.events[found[0]]) or data.scales:
        raise InputError(
            "fatality needs the cases and the deaths as plain counts, since their number sets the interval."
        )
    return found[0]


def _counts(data: Data, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Edges, counts, and whether each was observed."""
    stream = data.events[name]
    if isinstance(stream, Binned):
        return stream.edges, np.where(stream.observed, stream.values, 0), stream.observed
    edges = np.linspace(0, data.horizon, 101)
    return edges, histogram(stream, edges), np.ones(100, bool)


def _cases_by(data: Data, times: np.ndarray) -> np.ndarray:
    """Within each interval they grow as its neighbours show. Those that were not observed are interpolated."""
    edges, counts, is_observed = _counts(data, "infections")
    if data.imported is not None:
        counts = counts + histogram(data.imported, edges)
    lengths = np.diff(edges)
    middles = edges[:-1] + lengths / 2
    counts = lengths * np.interp(middles, middles[is_observed], (counts / lengths)[is_observed])
    tilt = local_growth(counts, lengths)
    at = np.clip(np.searchsorted(edges, times) - 1, 0, len(counts) - 1)
    part = np.clip((times - edges[at]) / lengths[at], 0, 1)
    within = part * scipy.special.exprel(tilt[at] * part) / scipy.special.exprel(tilt[at])
    return np.asarray(np.append(0, counts.cumsum())[at] + counts[at] * within)


def known_outcomes(data: Data, name: str, delay: Law, seed: int) -> Known:
    edges, deaths, is_used = _counts(data, name)
    of_cases, _, has_cases = _counts(data, "infections")
    is_used = (
        is_used & (edges[:-1] >= of_cases[:-1][has_cases][0] - 1e-9) & (edges[1:] <= of_cases[1:][has_cases][-1] + 1e-9)
    )
    if not is_used.any():
        raise InputError(f"The {name} and the cases share no dates. Check the two columns.")
    last = np.flatnonzero(is_used)[-1] + 1
    edges, deaths, is_used = edges[: last + 1], deaths[:last], is_used[:last]
    cells = last * max(1, min(max(_PARTS, 400 // last), _MOST_CELLS // last))
    times = np.linspace(0, edges[-1], cells + 1)
    cases = np.diff(_cases_by(data, times))
    ended = 1 - np.asarray(survivals(delay, draws_of(delay, seed), (times[1:] + times[:-1]) / 2))

    def summed(chances: np.ndarray) -> np.ndarray:
        """Over the cases, at each edge."""
        sums = np.fft.irfft(np.fft.rfft(cases, 2 * cells) * np.fft.rfft(chances, 2 * cells))[:, :cells]
        return np.stack([np.interp(edges, times, np.append(0, np.maximum(each, 0))) for each in sums])

    outcomes, squares = summed(ended), summed(ended**2)
    usual = np.median(ended, 0)
    # Data that begin in mid-epidemic hold the deaths of earlier cases, so those of the first weeks are left out.
    earlier = np.zeros((1, len(edges)))
    pending = (1 - usual).sum()
    first_level = np.average(cases, weights=np.maximum(1 - usual - 0.5, 0) + 1e-300)
    if first_level * pending > _NOTABLE_HISTORY * np.median(outcomes[:, -1]) and _has_early_deaths(
        deaths, outcomes, edges, times, usual
    ):
        clear = min(times[np.searchsorted(np.maximum.accumulate(usual), _LONG_DELAY)], edges[-1] / 2)
        is_used = is_used & (edges[:-1] >= min(clear, edges[-2]))
        earlier = _of_earlier_cases(cases, times, edges, delay, seed)
    used = (np.diff(outcomes + earlier) * is_used).cumsum(1)
    certainty = squares[:, 1:] * used / np.maximum((outcomes + earlier)[:, 1:], 1e-100) ** 2
    so_far = _cases_by(data, edges[1:])
    return Known(
        edges[1:], so_far, deaths.cumsum(), (deaths * is_used).cumsum(), used, certainty, float(edges[:-1][is_used][0])
    )


def _of_earlier_cases(cases: np.ndarray, times: np.ndarray, edges: np.ndarray, delay: Law, seed: int) -> np.ndarray:
    """(draws, edges): their outcomes since time zero. The first cases' trend is carried back, with its uncertainty."""
    draws = draws_of(delay, seed)
    usual = fill(delay, {name: float(np.median(each)) for name, each in draws.items()})
    median, reach = np.asarray(usual.quantile(np.array([0.5, 0.999]))).tolist()
    middles = (times[1:] + times[:-1]) / 2
    is_early = middles < max(median, edges[min(2, len(edges) - 1)])
    early, moments = cases[is_early] + 1e-9, middles[is_early]
    centre = np.average(moments, weights=early)
    # The Poisson regression's slope, among those that are plausible.
    rates = np.linspace(-1, 1, 801) * _FASTEST / median
    totals = np.exp(rates[:, None] * (moments - centre)).sum(1)
    at = totals.argmin()
    error = np.hypot((early @ (moments - centre) ** 2) ** -0.5, _CHANGE_OF_GROWTH / median)
    shocks = scipy.special.ndtri((np.random.default_rng(seed).permutation(LAW_DRAWS) + 0.5) / LAW_DRAWS)
    ages = np.linspace(0, reach, _AGES + 1)
    before = (ages[1:] + ages[:-1]) / 2
    level = early.sum() / totals[at] * np.exp(-rates[at] * centre) * ages[1] / times[1]
    earlier = level * np.exp(-(rates[at] + error * shocks[:, None]) * before)
    lasting = np.pad(survivals(delay, draws, before), ((0, 0), (0, _AGES)))
    pending = np.einsum("dk,djk->dj", earlier, np.lib.stride_tricks.sliding_window_view(lasting, _AGES, 1))
    return np.stack([np.interp(edges, ages, each[0] - each) for each in pending])


def _has_early_deaths(
    deaths: np.ndarray, outcomes: np.ndarray, edges: np.ndarray, times: np.ndarray, ended: np.ndarray
) -> bool:
    """Whether more of them come within a usual delay of the start than these cases can explain."""
    early = max(np.searchsorted(edges, times[np.searchsorted(np.maximum.accumulate(ended), 0.5)], "right") - 1, 1)
    known = np.median(outcomes, 0)
    share = min(known[early] / max(known[-1], 1e-100), 1)
    return bool(scipy.special.bdtrc(round(deaths[:early].sum()) - 1, round(deaths.sum()), share) < 0.01)


def ratio_at(known: Known, at: int, level: float) -> tuple[float, float, float]:
    """The estimate and its interval, by the end of one interval."""
    deaths = known.deaths[at]
    outcomes = known.outcomes[:, at]
    if not np.median(outcomes) > 1e-6:
        return np.nan, 0.0, 1.0
    draw = np.random.default_rng(0).permutation(_SHARES) % len(outcomes)
    certainty = np.clip(known.certainty[draw, at], 1e-9, 1)
    shapes = deaths + 0.5, np.maximum(outcomes[draw] / certainty - deaths, 0) + 0.5
    possible = scipy.special.betainc(*shapes, certainty)
    shares = (np.arange(_SHARES) + 0.5) / _SHARES
    ratios = np.where(
        possible > 1e-200, scipy.special.betaincinv(*shapes, shares * possible) / certainty, shares ** (1 / shapes[0])
    )
    # A delay under which the deaths outrun the cases is less likely, unless all are as bad.
    weights = possible + 1e-200
    order = np.argsort(ratios)
    tail = tail_probability(level)
    lower, upper = np.interp(
        [tail, 1 - tail], (weights[order].cumsum() - weights[order] / 2) / weights.sum(), ratios[order]
    )
    estimate = min(deaths / float(np.median(outcomes)), 1.0)
    return estimate, min(float(lower), estimate), min(max(float(upper), estimate), 1.0)


def are_outrun(known: Known) -> bool:
    """Whether the deaths pass the known outcomes by more than chance, even if every case dies."""
    outcomes = np.quantile(known.outcomes[:, -1], 0.975)
    variance = outcomes * (1 - np.median(known.certainty[:, -1]))
    return bool(known.deaths[-1] > outcomes + 2 * max(variance, 0) ** 0.5)


def plain_ratio(deaths: float, cases: float, level: float) -> tuple[float, float, float]:
    """With Jeffreys' interval."""
    if not cases:
        return np.nan, 0.0, 1.0
    tail = tail_probability(level)
    estimate = min(deaths / cases, 1.0)
    lower, upper = scipy.special.betaincinv(min(deaths, cases) + 0.5, max(cases - deaths, 0) + 0.5, [tail, 1 - tail])
    return estimate, min(float(lower), estimate), max(float(upper), estimate)
