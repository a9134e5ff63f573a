"""The covariance of an estimate from a likelihood that wrongly takes cases to be independent.

It is H^-1 V H^-1, with H the information and V the variance of the score (Godambe 1960). V has three parts:
that of independent cases, what an outbreak adds or removes because its cases infect each other, and the extra
scatter in the residuals. Priors count as data, so their precision is part of both H and V.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from dsajax.data.dataset import Data
from dsajax.data.observations import people_seen
from dsajax.inference.calibration import linear_noise, replicate_outbreaks
from dsajax.inference.calibration.assumptions import INDEPENDENT_CASES, Uncertainty, outbreak_assumption
from dsajax.inference.calibration.layout import Capture, captures, layout_of
from dsajax.inference.calibration.rows import Linearised, Rows, linearised
from dsajax.inference.calibration.scatter import ExtraScatter, extra_scatter
from dsajax.inference.problem.objective import Problem, problem_for
from dsajax.models.depletion import excess_degree, mean_degree
from dsajax.models.sir import SIR, Model
from dsajax.signals.names import EVENTS

# Where the likelihood is flat, directions are chosen as if the estimate were known to within two e-folds.
_LEAST_PRECISION = 0.25
# With fewer cases, chance is too large for the linear formula, and replicate outbreaks are quick to simulate.
SMALL_OUTBREAK = 500
_SMALL_POPULATION = 5000
_OF_ONE_SEED = np.pi**2 / 6  # the variance of the log of an exponential factor


@dataclass(frozen=True)
class Sandwich:
    """Matrices over the search's coordinates. A variance has one more row, for the log of the number of cases."""

    linear: Linearised
    captures: dict[str, Capture]
    excess: np.ndarray | None  # the outbreak's, of its real counts
    scatter: dict[str, ExtraScatter]
    timing: int | None  # rho's coordinate, which moves the curve in time
    cases: float  # of the leading stream, before any sampling
    is_size_free: bool = True  # neither a known population nor imported cases set the number of cases
    is_small: bool = False

    def uncertainty(self, kind: str, data: Data) -> Uncertainty:
        has_outbreak = self.excess is not None or not data.events
        return Uncertainty(kind, outbreak_assumption(data) if has_outbreak else INDEPENDENT_CASES, bool(self.scatter))

    @property
    def people(self) -> float:
        """The fewest that the cases can be."""
        return self.cases if self.linear.model.immunity is None else 0.0

    @cached_property
    def information(self) -> np.ndarray:
        """The data's alone."""
        return np.sum([rows.information for rows in self.linear.streams.values()], 0)

    @cached_property
    def precision(self) -> np.ndarray:
        return self.information + self.linear.prior

    @cached_property
    def _worth(self) -> dict[str, np.ndarray]:
        leading = next(iter(self.linear.streams))
        found = {}
        for name, rows in self.linear.streams.items():
            on_total = rows.precision / (rows.precision @ rows.mean) * (name == leading and self.is_size_free)
            found[name] = np.column_stack([rows.worth, on_total])
            if name not in EVENTS and rows.escaped is not None:
                # The leading stream's total sets this one's, so more cases there leave this one short.
                found[leading][:, :-1] -= np.outer(found[leading][:, -1], rows.mean @ rows.worth)
        return found

    @cached_property
    def counting_variance(self) -> np.ndarray:
        """Of the score, if the counts scattered around a fixed curve as the residuals show."""
        extra = [each.covariance(self.linear.streams[name], self._worth[name]) for name, each in self.scatter.items()]
        return np.sum([self.modelled_variance, *extra], 0)

    @cached_property
    def modelled_variance(self) -> np.ndarray:
        """Of the score, if the counts scattered around a fixed curve as the model has it."""
        total = np.zeros((len(self.information) + 1,) * 2)
        for name, rows in self.linear.streams.items():
            worth = self._worth[name]
            total += worth.T * _row_variance(rows, self.captures.get(name)) @ worth
            if rows.blur is not None:  # cases in one bin differ in how they are censored
                exact = rows._replace(escaped=None)
                total[:-1, :-1] += rows.case_weight * positive_part(
                    exact.information - exact.worth.T * rows.mean @ exact.worth
                )
        return total

    @cached_property
    def variance(self) -> np.ndarray:
        """Of the score over real outbreaks."""
        if self.excess is None:
            return self.counting_variance
        per_person = np.zeros((len(self.excess), len(self.counting_variance)))
        for name, capture in self.captures.items():
            per_person[capture.part] = capture.shares.T @ self._worth[name]
        return positive_part(self.counting_variance + per_person.T @ self.excess @ per_person)

    def responses(self, slopes: np.ndarray) -> np.ndarray:
        """(rows, parameters): how far rows with these slopes move for a unit of each score."""
        return np.linalg.solve(self.precision + _LEAST_PRECISION * np.eye(len(self.precision)), slopes.T).T

    @property
    def retiming(self) -> np.ndarray:
        """Takes a change in the parameters to the one that is left after fitting rho to the same data again."""
        projection = np.eye(len(self.precision))
        if self.timing is not None:
            at = self.timing
            projection[at] -= self.precision[at] / (self.precision[at, at] + _LEAST_PRECISION)
        return projection

    @property
    def timing_error(self) -> float:
        """The standard error of log rho as a measure of this outbreak's own timing, given the other parameters."""
        at = self.timing
        variance = self.counting_variance[at, at] + self.linear.prior[at, at]
        return float(np.sqrt(variance) / (self.precision[at, at] + _LEAST_PRECISION))

    def late_start(self, tail: float) -> float:
        """What the skew of an outbreak's timing adds to the upper end of log rho.

        The early cases are the expected ones times a factor that is about gamma, so an outbreak from few seeds runs
        very late more often than very early.
        """
        at = self.timing
        if at is None or self.excess is None:
            return 0.0
        from_outbreak = self.variance[at, at] - self.counting_variance[at, at]
        variance = np.clip(from_outbreak / (self.precision[at, at] + _LEAST_PRECISION) ** 2, 1e-6, _OF_ONE_SEED)
        shape = 0.5 + 1 / variance  # of the gamma law whose log has about that variance
        exact = -np.log(scipy.special.gammaincinv(shape, tail) / shape)
        return float(max(exact + scipy.special.ndtri(tail) * np.sqrt(variance), 0))

    def with_slopes_of(self, other: "Sandwich") -> "Sandwich":
        """For another model's parameters, with the counts varying as this one has it."""
        streams = {
            name: rows._replace(slopes=other.linear.streams[name].slopes) for name, rows in self.linear.streams.items()
        }
        return replace(self, linear=other.linear._replace(streams=streams), timing=other.timing)


def sandwich_at(model: Model, data: Data, problem: Problem, x: np.ndarray, seed: int) -> Sandwich:
    """`model` is the specification, and `x` the estimate."""
    # The fit was confirmed on this grid, so its program is compiled already.
    finer = problem_for(model, data, problem.space, problem.grid.finer())
    linear = linearised(model, data, finer, x)
    names = problem.space.names
    timing = names.index("rho") if "rho" in names else None
    if not data.events:
        return Sandwich(linear, {}, None, {}, timing, 0.0)
    layout = layout_of(linear, data.horizon)
    seen = captures(layout, linear)
    by_formula = None
    if isinstance(linear.model, SIR):
        by_formula = linear_noise.excess_covariance(linear.model, layout, data.seed_recoveries)
    excess = None
    is_small = layout.infected.sum() < SMALL_OUTBREAK and layout.population < _SMALL_POPULATION
    if by_formula is None or is_small or _is_beyond_the_formula(linear.model):
        excess = replicate_outbreaks.excess_covariance(linear.model, layout, data.seed_recoveries, seed)
    scatter = {}
    for name in data.events:
        rows = linear.streams[name]
        capture = seen[name]
        # Replicates are too few to describe every count's variance, so only the formula serves here.
        own_excess = None if by_formula is None else by_formula[capture.part, capture.part]
        found = extra_scatter(rows, _row_variance(rows, capture), capture.shares, own_excess, model.drift is None)
        if found is not None:
            scatter[name] = found
    cases = people_seen(data, problem.design.leading_stream) / data.sampled
    return Sandwich(
        linear,
        seen,
        by_formula if excess is None else excess,
        scatter,
        timing,
        cases,
        data.population is None and model.imports is None,
        is_small,
    )


def _is_beyond_the_formula(model: Model) -> bool:
    """It takes degrees to be a gamma mixture of Poisson numbers, and so at least as varied as those."""
    network = model.network
    if network is None:
        return False
    return network.table is not None or bool(excess_degree(network, np) < 0.999 * mean_degree(network))


def _row_variance(rows: Rows, capture: Capture | None) -> np.ndarray:
    """Of each count, if cases were independent."""
    weight = rows.case_weight if capture is None else np.maximum(rows.case_weight, capture.per_person)
    return weight * rows.mean + rows.relative_variance * rows.mean**2


def positive_part(matrix: np.ndarray) -> np.ndarray:
    """Without the negative variances that approximations leave in a matrix that should have none."""
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    variances, axes = np.linalg.eigh(np.clip(matrix / np.outer(scale, scale), -1, 1))
    root = scale[:, None] * axes * np.sqrt(np.maximum(variances, 0))
    return root @ root.T
