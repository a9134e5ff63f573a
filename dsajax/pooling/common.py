"""The trajectory that the places share: its growth so far, and draws of its future.

Growth is a Gaussian process with a mean, a season, the turn of the year, this year's departure and noise, less the
effects of depletion. The parts' sizes are averaged by their evidence, so a disease without a season gets none.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.averaging import stratified
from dsajax.pooling.panel import Panel
from dsajax.pooling.settings import Pooling

YEAR = 365.25
_ROBUST_ROUNDS = 4


class Common(NamedTuple):
    """Logs, on a scale where the last period's counts stand at zero."""

    past: np.ndarray  # (periods,)
    coming: np.ndarray  # (draws, 1 + ahead): from the last period on, since its counts too have an error


class Errors(NamedTuple):
    """Of the growth that the counts show."""

    of_growth: np.ndarray  # a covariance, over the periods of the history
    of_last: float  # the variance that the last period's counts bring to it


def heavy_tails(count: int, settings: Pooling, random: np.random.Generator) -> np.ndarray:
    """(count, 1): factors that turn normal errors into Student's."""
    return np.sqrt(settings.squared_scale * settings.degrees / random.chisquare(settings.degrees, (count, 1)))


def _growth(panel: Panel, settings: Pooling) -> tuple[np.ndarray, np.ndarray]:
    """And its variance. It is a ratio of weighted sums, so places with hardly any cases do not flatten it."""
    shared = np.minimum(panel.exposure[:, 1:], panel.exposure[:, :-1])
    rates = panel.counts / np.maximum(panel.exposure, 1e-9)
    before = rates[:, :-1] * shared
    after = rates[:, 1:] * shared
    both = before + after
    capped = 1 / (1 + settings.least_variance * both / 4)
    weights = capped
    for _ in range(_ROBUST_ROUNDS):
        earlier, later = ((weights * each).sum(0) + 1 for each in (before, after))
        share = later / (earlier + later)
        misfit = capped * (after - share * both) ** 2 / np.maximum(both * share * (1 - share), 1e-9)
        weights = capped / np.maximum(misfit / settings.outlying**2, 1)
    share_variance = (
        settings.shared_variance * (weights * both * panel.share_variance[:, 1:]).sum(0) / (earlier + later)
    )
    return np.log(later / earlier), 1 / earlier + 1 / later + share_variance


def _cases(panel: Panel, trajectory: np.ndarray) -> np.ndarray:
    """In all places. Where a place has no count, it follows the common trajectory."""
    periods = np.arange(len(trajectory))
    shares = np.zeros(len(trajectory))
    for counts, exposure in zip(panel.counts, panel.exposure * np.exp(trajectory), strict=True):
        if (seen := exposure > 0).any():
            shares += np.interp(periods, periods[seen], counts[seen] / exposure[seen])
    return np.asarray(shares * np.exp(trajectory))


class _Depletion:
    def __init__(self, cases: np.ndarray, settings: Pooling) -> None:
        self.fading = np.exp(-1 / settings.immunity)
        self.cases = cases + settings.few_cases
        self.sums = np.convolve(self.cases, self.fading ** np.arange(len(cases)))[: len(cases)]
        self.usual = self._raw(self.cases, self.sums).mean(0)

    def _raw(self, cases: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return np.stack([np.log(cases), cases / self.cases.max(), sums / self.sums.max()], -1)

    def measures(self, cases: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return np.asarray(self._raw(cases, sums) - self.usual)


def _covariances(panel: Panel, known: int, settings: Pooling) -> Iterator[np.ndarray]:
    """Of the growth into each of the last `known` periods, and into the coming ones."""
    periods = np.arange(-known, settings.ahead)
    lags = np.abs(periods[:, None] - periods)
    season = new_year = np.zeros(lags.shape)
    if panel.end is not None:
        days = panel.end + panel.period * periods
        apart = (lags * panel.period + YEAR / 2) % YEAR - YEAR / 2
        is_near = np.exp(-((((days + YEAR / 2) % YEAR - YEAR / 2) / settings.new_year_reach) ** 2) / 2)
        season = np.exp(-((apart / settings.season_days) ** 2) / 2)
        new_year = np.exp(-((apart / settings.new_year_days) ** 2) / 2) * np.outer(is_near, is_near)
    parts = np.stack([season, new_year, settings.persistence**lags, lags == 0])
    for sds in itertools.product(
        settings.season_sds, settings.new_year_sds, settings.departure_sds, settings.noise_sds
    ):
        yield settings.mean_sd**2 + np.tensordot(np.square(sds), parts, 1)


class _Conditioned(NamedTuple):
    """One covariance, given the past. Effects are those of depletion, in prior sds from their prior means."""

    log_evidence: float
    effects: np.ndarray
    effects_root: np.ndarray
    # These are for the last period's error, and then the growth in each coming one.
    carried: np.ndarray  # (1 + ahead, 1 + effects): the growth and each measure, as the process would carry them on
    root: np.ndarray  # of their covariance


def _conditioned(covariance: np.ndarray, errors: Errors, columns: np.ndarray) -> _Conditioned:
    """`columns` are the past growth less the prior's depletion, and the measures in prior sds."""
    known = len(columns)
    lower = np.linalg.cholesky(covariance[:known, :known] + errors.of_growth)
    with_last_error = np.append(np.zeros(known - 1), errors.of_last)
    with_unknown = np.column_stack([with_last_error, covariance[:known, known:]])
    of_unknown = scipy.linalg.block_diag(errors.of_last, covariance[known:, known:])
    whitened = scipy.linalg.solve_triangular(lower, np.hstack([columns, with_unknown]), lower=True)
    growth, measures, links = np.split(whitened, [1, columns.shape[1]], axis=1)
    precision = np.eye(measures.shape[1]) + measures.T @ measures
    score = measures.T @ growth[:, 0]
    effects = np.linalg.solve(precision, score)
    misfit = (growth**2).sum() - effects @ score + np.linalg.slogdet(precision)[1]
    return _Conditioned(
        log_evidence=-misfit / 2 - np.log(lower.diagonal()).sum(),
        effects=effects,
        effects_root=np.linalg.cholesky(np.linalg.inv(precision)),
        carried=links.T @ np.hstack([growth, measures]),
        root=np.linalg.cholesky(of_unknown - links.T @ links),
    )


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("dij,dj->di", matrices, vectors))


def common_trajectory(panel: Panel, draws: int, settings: Pooling, random: np.random.Generator) -> Common:
    growth, variances = _growth(panel, settings)
    errors = Errors(np.diag(variances[-settings.history :]), variances[-1])
    return trajectory_from(panel, growth, errors, draws, settings, random)


def trajectory_from(
    panel: Panel,
    growth: np.ndarray,
    errors: Errors,
    draws: int,
    settings: Pooling,
    random: np.random.Generator,
) -> Common:
    past = np.append(0, growth.cumsum()) - growth.sum()
    depletion = _Depletion(_cases(panel, past), settings)
    known = min(len(growth), settings.history)
    prior = np.array(settings.depletion)
    measures = depletion.measures(depletion.cases, depletion.sums)[:-1]
    columns = np.column_stack([growth - measures @ prior, measures * prior])[-known:]
    candidates = [_conditioned(each, errors, columns) for each in _covariances(panel, known, settings)]

    (picked,) = stratified(scipy.special.softmax([each.log_evidence for each in candidates]), draws, random)
    picked = random.permutation(picked)
    _, means, effects_root, carried, root = (np.array(each)[picked] for each in zip(*candidates, strict=True))
    effects = means + _times(effects_root, random.standard_normal(means.shape))
    shocks = _times(root, random.standard_normal(root.shape[:2])) * heavy_tails(draws, settings, random)
    process = carried[..., 0] - _times(carried[..., 1:], effects) + shocks
    slopes = prior * (1 + effects)

    coming = [-process[:, 0]]
    cases = depletion.cases[-1] * np.exp(coming[0])
    sums = depletion.sums[-1] + cases - depletion.cases[-1]
    held = np.maximum(slopes, 0) @ measures[-1]  # a positive slope would feed on itself
    for own in process.T[1:]:
        braked = own + held + (depletion.measures(cases, sums) * np.minimum(slopes, 0)).sum(1)
        step = np.clip(braked, *settings.growth_limits)
        coming.append(coming[-1] + step)
        cases = cases * np.exp(step)
        sums = depletion.fading * sums + cases
    return Common(past, np.stack(coming, 1))
