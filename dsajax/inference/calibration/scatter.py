"""The scatter and streaks that residuals show, beyond what the model and the outbreak's own chance explain.

A count with mean m is given the extra variance `size * m ** power`. A share of that is independent from count
to count, and the rest fades with a memory. Every combination on a grid is weighed by its restricted
likelihood, which allows for the fit having used up part of the residuals. Averaging over them widens an
interval about as Student's t does, so few residuals give wide intervals.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.rows import Rows
from dsajax.runtime.arrays import Array
from dsajax.simulation.replicates import Streaks
from dsajax.solvers.grid import bucket

_POWERS = (1.0, 1.5, 2.0)
_INDEPENDENT_SHARES = (0.5, 0.1)
_MEMORIES = (1 / 40, 1 / 13, 1 / 4)  # of the data's length
_SIZES = 80
_LEAST_SIZE = 0.1  # of a typical count's own variance
_MOST_GROUPS = 96
_LEAST_EXPECTED = 5.0  # cases in a group, for its residual to be about normal
_FEWEST_RESIDUALS = 3
# A direction in which a parameter must move several e-folds to shift the counts by one deviation is not fitted.
_FITTED = 0.3
# Extra variance, and then streaks in it, count once they make the residuals this many times as likely.
_EVIDENCE = 2.0
# Replicates draw from this many combinations, with factors whose logs have at most this deviation.
_KINDS = 32
_WIDEST_FACTOR = 1.0


class Shape(NamedTuple):
    power: float
    independent_share: float
    memory: float  # in the data's unit of time


class ExtraScatter(NamedTuple):
    shapes: list[Shape]
    sizes: np.ndarray  # (sizes,): the relative variance of a typical count
    chances: np.ndarray  # (shapes, sizes)
    typical: float  # count

    def covariance(self, rows: Rows, worth: np.ndarray) -> np.ndarray:
        """What the scatter adds to the covariance of the sums of the counts times `worth`."""
        starts = _group_starts(rows)
        total = np.zeros((worth.shape[1], worth.shape[1]))
        for shape, size in zip(self.shapes, self.chances @ self.sizes, strict=True):
            moved = _deviations(rows, shape, self.typical)[:, None] * worth
            by_group = np.add.reduceat(moved, starts)
            in_streaks = by_group.T @ _correlation(rows, starts, shape.memory) @ by_group
            total += size * (shape.independent_share * moved.T @ moved + (1 - shape.independent_share) * in_streaks)
        return total

    def streaks(self, rows: Rows, times: np.ndarray, groups: np.ndarray) -> Streaks:
        """For replicates, whose rows lie at these times and in these groups."""
        evenly = (np.arange(_KINDS) + 0.5) / _KINDS
        shapes, sizes = np.unravel_index(np.searchsorted(self.chances.cumsum(), evenly), self.chances.shape)
        kinds = [self.shapes[each] for each in shapes]
        relative = np.stack([_deviations(rows, each, self.typical) / rows.mean for each in kinds])
        deviations = np.minimum(np.sqrt(np.log1p(self.sizes[sizes, None] * relative**2)), _WIDEST_FACTOR)
        gaps = np.diff(_apart((rows.lower + rows.upper) / 2, rows.group, rows), prepend=-np.inf)
        persistence = np.exp(-gaps / np.array([[each.memory] for each in kinds]))
        padding = ((0, 0), (0, bucket(len(gaps)) - len(gaps)))
        holding = np.searchsorted(_apart(rows.upper, rows.group, rows), _apart(times, groups, rows))
        return Streaks(
            deviations=np.pad(deviations, padding),
            independent_share=np.array([each.independent_share for each in kinds]),
            persistence=np.pad(persistence, padding),
            interval_of_row=np.minimum(holding, len(gaps) - 1).astype(np.int32),
        )


def extra_scatter(
    rows: Rows, variance: np.ndarray, shares: np.ndarray | None, excess: np.ndarray | None, with_streaks: bool
) -> ExtraScatter | None:
    """None if the residuals show none.

    Args:
        variance: Of each count, if cases were independent.
        shares: What each of the outbreak's counts adds to each row.
        excess: The outbreak's excess covariance of those counts.
        with_streaks: False if a drift describes them already.
    """
    starts = _group_starts(rows)

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts)

    explained = np.diag(pooled(variance))
    deviation = np.sqrt(np.diag(explained))
    if shares is not None and excess is not None:
        explained = explained + pooled(shares) @ excess @ pooled(shares).T
    fitted = pooled(rows.mean[:, None] * np.column_stack([rows.slopes, np.ones(len(rows.mean))]))
    axes, lengths, _ = np.linalg.svd(fitted / deviation[:, None])
    contrasts = axes[:, (lengths > _FITTED).sum() :].T / deviation
    if len(contrasts) < _FEWEST_RESIDUALS:
        return None
    variances, axes = np.linalg.eigh(contrasts @ explained @ contrasts.T)
    contrasts = (axes / np.sqrt(np.maximum(variances, 0.01))).T @ contrasts
    residuals = contrasts @ pooled(rows.counts - rows.mean)

    typical = float(np.average(rows.mean, weights=rows.mean))
    own = float(variance.sum() / rows.mean.sum() / typical)  # a typical count's relative variance
    sizes = np.geomspace(_LEAST_SIZE * own, max(1.0, 10 * own), _SIZES)
    shapes = _shapes(rows, with_streaks)
    log_ratios = []
    for shape in shapes:
        each = _deviations(rows, shape, typical)
        streaks = np.outer(pooled(each), pooled(each)) * _correlation(rows, starts, shape.memory)
        extra = shape.independent_share * np.diag(pooled(each**2)) + (1 - shape.independent_share) * streaks
        variances, axes = np.linalg.eigh(contrasts @ extra @ contrasts.T)
        inflation = 1 + sizes[:, None] * np.maximum(variances, 0)
        log_ratios.append(((residuals @ axes) ** 2 * (1 - 1 / inflation) - np.log(inflation)).sum(1) / 2)

    # Long streaks are seldom ruled out, and would widen every interval. So each step up must earn its place.
    is_plain = np.array([shape.independent_share == 1 for shape in shapes])
    log_weights = np.stack(log_ratios)
    chosen = None
    best = 0.0
    for kind in (is_plain, ~is_plain) if with_streaks else (is_plain,):
        log_evidence = np.logaddexp.reduce(log_weights[kind], None) - np.log(log_weights[kind].size)
        if log_evidence > best + np.log(_EVIDENCE):
            chosen = kind
        best = max(best, log_evidence)
    if chosen is None:
        return None
    kept = [shape for shape, is_kept in zip(shapes, chosen, strict=True) if is_kept]
    weights = np.exp(log_weights[chosen] - log_weights[chosen].max())
    return ExtraScatter(kept, sizes, weights / weights.sum(), typical)


def _shapes(rows: Rows, with_streaks: bool) -> list[Shape]:
    length = float(rows.upper[-1] - rows.lower[0])
    kinds = [(1.0, 1.0), *(itertools.product(_INDEPENDENT_SHARES, _MEMORIES) if with_streaks else ())]
    return [Shape(power, share, memory * length) for power in _POWERS for share, memory in kinds]


def group_starts(cases: Array, least: float, fewest_rows: int = 1) -> np.ndarray:
    """The first row of each group of neighbours that expects at least so many cases."""
    so_far = np.append(0, cases.cumsum())
    starts = [0]
    while True:
        end = max(int(np.searchsorted(so_far, so_far[starts[-1]] + least)), starts[-1] + fewest_rows)
        if end >= len(cases) or so_far[-1] - so_far[end] < least:
            return np.array(starts)
        starts.append(end)


def _group_starts(rows: Rows) -> np.ndarray:
    """Neighbours are pooled within each of the model's own groups."""
    fewest = -(-len(rows.mean) // _MOST_GROUPS)
    firsts = np.unique(rows.group, return_index=True)[1]
    parts = np.split(rows.mean / rows.case_weight, firsts[1:])
    return np.concatenate(
        [first + group_starts(each, _LEAST_EXPECTED, fewest) for first, each in zip(firsts, parts, strict=True)]
    )


def _apart(times: np.ndarray, groups: np.ndarray, rows: Rows) -> np.ndarray:
    """With each group's so much later than the last one's that no streak reaches across."""
    return times + groups * 100 * rows.upper.max()


def _deviations(rows: Rows, shape: Shape, typical: float) -> np.ndarray:
    """Of each count, for a size of one."""
    return typical * (rows.mean / typical) ** (shape.power / 2)


def _correlation(rows: Rows, starts: np.ndarray, memory: float) -> np.ndarray:
    times = _apart((rows.lower + rows.upper) / 2, rows.group, rows)
    middles = np.add.reduceat(rows.mean * times, starts) / np.add.reduceat(rows.mean, starts)
    return np.exp(-np.abs(middles[:, None] - middles) / memory)
