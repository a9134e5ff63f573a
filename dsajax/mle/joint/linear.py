"""A joint fit made linear, which gives its spreads and its calibrated draws.

Each outbreak has a score g, an information H and a variance V of that score, from `calibration/sandwich.py`.

- A spread must not take up an outbreak's own chance. So it is weighed by the evidence of the scores as data,
  g ~ Normal(H @ step, V), with every slot integrated out.
- The estimate weighs outbreaks by H. Given the spreads, its error is P ** -1 @ (noise of variance V + Q), with Q the
  common distribution's precision and P = H + Q. A draw takes a spread from its posterior, and then such an error.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsajax.inference.calibration.sandwich import positive_part
from dsajax.inference.problem.space import are_spreads
from dsajax.mle.joint.arrow import arrow_of
from dsajax.mle.joint.hierarchy import LEAST_PRECISION, Hierarchy, centres_prior
from dsajax.mle.joint.member import Member
from dsajax.runtime.arrays import Array
from dsajax.runtime.threads import in_threads

SPREAD_SCALE = 0.5  # of a spread's half-Cauchy prior. On a log scale, it lets outbreaks differ by a factor of e or so
_LOG_SPREADS = np.linspace(np.log(1e-3), np.log(20), 81)
_SWEEPS = 3
_SPREADS_DRAWN = 100
_DRAWS_FOR_EACH = 40


def log_spread_prior(log_spreads: Array, xp: Any = np) -> Array:
    """As a density over their logs."""
    return log_spreads - xp.log1p((xp.exp(log_spreads) / SPREAD_SCALE) ** 2)


class Own(NamedTuple):
    """One outbreak's, with its part of the priors."""

    score: np.ndarray
    information: np.ndarray
    variance: np.ndarray


def _own(member: Member) -> Own:
    surface, sandwich = member.surface, member.sandwich
    # The sandwich holds the spreads of counts fixed, and their own curvature is what tells of them.
    is_spread = are_spreads(surface.problem.space.names)
    rest = np.diag(is_spread * np.abs(np.diag(surface.information.matrix))) + sandwich.linear.slot_prior
    variance = sandwich.variance[:-1, :-1] if member.interval_kind == "calibrated" else sandwich.information
    return Own(-surface.peak.gradient[0], positive_part(sandwich.information) + rest, positive_part(variance) + rest)


class Linear(NamedTuple):
    hierarchy: Hierarchy
    point: np.ndarray
    spreads: np.ndarray  # at which the point is the maximum
    own: list[Own]

    def centres(self, spreads: np.ndarray) -> tuple:
        departures = self.hierarchy.departures
        return centres_prior(departures, self.point @ departures.T, spreads)

    def as_data(self) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and precisions of the scores' own likelihood."""
        slopes, precisions = [], []
        for score, information, variance in self.own:
            floor = LEAST_PRECISION * np.eye(len(score))
            weighed = np.linalg.solve(variance + floor, information).T
            slopes.append(weighed @ score)
            precisions.append(weighed @ information)
        return self.hierarchy.slopes(slopes), self.hierarchy.precisions(precisions)

    def spread_quantiles(self, shares: np.ndarray) -> np.ndarray:
        """(shares, pooled). Each spread's posterior is taken at the medians of the others."""
        hierarchy = self.hierarchy
        slopes, precisions = self.as_data()
        medians = self.spreads.copy()
        found = np.tile(medians, (len(shares), 1))
        for at in [*np.flatnonzero(np.isnan(hierarchy.given_spreads))] * _SWEEPS:
            tried = np.tile(medians, (len(_LOG_SPREADS), 1))
            tried[:, at] = np.exp(_LOG_SPREADS)
            height, prior_gradient, precision = self.centres(tried)
            arrow = arrow_of(precisions + precision, hierarchy.common)
            common, own = arrow.whitened(slopes + prior_gradient)
            evidence = height + arrow.log_volume() + ((common**2).sum(1) + (own**2).sum((1, 2))) / 2
            evidence += log_spread_prior(_LOG_SPREADS) - len(self.own) * _LOG_SPREADS
            masses = np.exp(evidence - evidence.max())
            below = (masses.cumsum() - masses / 2) / masses.sum()
            found[:, at] = np.exp(np.interp(shares, below, _LOG_SPREADS))
            medians[at] = np.exp(np.interp(0.5, below, _LOG_SPREADS))
        return found

    def draw_spreads(self, count: int, random: np.random.Generator) -> np.ndarray:
        return random.permuted(self.spread_quantiles((np.arange(count) + 0.5) / count), axis=0)

    def draws(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and their spreads."""
        hierarchy = self.hierarchy
        scores = hierarchy.slopes([each.score for each in self.own])
        informations = hierarchy.precisions([each.information for each in self.own])
        sizes, axes = np.linalg.eigh(hierarchy.precisions([each.variance for each in self.own]))
        roots = axes * np.sqrt(np.maximum(sizes, 0))[:, None]

        def steps(spreads: np.ndarray, count: int) -> np.ndarray:
            _, prior_gradient, precision = self.centres(spreads)
            noise = np.matvec(roots, random.standard_normal((count, *scores.shape)))
            noise += random.standard_normal((count, len(scores), len(spreads))) / spreads @ hierarchy.departures
            noise = np.concatenate([noise, -noise]) if count else np.zeros((1, *scores.shape))
            return arrow_of(informations + precision, hierarchy.common).solved(scores + prior_gradient + noise)

        # The step at the fitted spreads is nothing, unless a limit holds the point.
        start = self.point - steps(self.spreads, 0)
        spreads = np.repeat(self.draw_spreads(_SPREADS_DRAWN, random), _DRAWS_FOR_EACH, 0)
        points = np.concatenate([start + steps(each, _DRAWS_FOR_EACH // 2) for each in spreads[::_DRAWS_FOR_EACH]])
        order = random.permutation(len(points))
        return np.clip(points, *hierarchy.limits)[order], spreads[order]

    def own_covariances(self) -> list[np.ndarray]:
        """Of each outbreak's own coordinates, if cases were independent."""
        hierarchy = self.hierarchy
        informations = hierarchy.precisions([each.information for each in self.own])
        arrow = arrow_of(informations + self.centres(self.spreads)[2], hierarchy.common)
        common, own = np.split(np.eye(len(hierarchy.names)), [hierarchy.common], axis=1)
        steps = arrow.moved(common, np.repeat(own[:, None], len(self.own), 1))
        return [each.T @ each for each in hierarchy.own_points(np.asarray(steps))]

    def disagreements(self) -> dict[str, float]:
        """For each shared slot, a chi-squared statistic of how far the outbreaks disagree on it."""
        slopes, precisions = self.as_data()
        _, prior_gradient, precision = self.centres(self.spreads)
        common = self.hierarchy.common
        arrow = arrow_of(precisions + precision, common)
        gradients = arrow.gradients(slopes + prior_gradient)[0] - np.matvec(
            arrow.left, arrow.solved(slopes + prior_gradient)[:, :common]
        )
        squares = (gradients**2 / np.diagonal(arrow.left, 0, -2, -1)).sum(0)
        return dict(zip(self.hierarchy.shared, squares.tolist(), strict=False))


def linear_at(hierarchy: Hierarchy, point: np.ndarray, spreads: np.ndarray, members: Sequence[Member]) -> Linear:
    return Linear(hierarchy, point, spreads, list(in_threads(_own, members)))
