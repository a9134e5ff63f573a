"""Each stream as counts over intervals, with the slopes of their expected values: the fit, made linear.

Near the estimate, the score (the gradient of the log-likelihood) is a weighted sum of those counts. So its
variance follows from theirs, whatever kind of data they came from.
"""

from typing import NamedTuple

import numpy as np

from dsajax.data.dataset import Data
from dsajax.data.streams import Stream, quantiles
from dsajax.inference.calibration.censoring import imputed, time_edges
from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.objective import Evaluation, Problem
from dsajax.inference.problem.space import are_spreads, derivative
from dsajax.likelihood.binning import period_edges
from dsajax.likelihood.design import Bins
from dsajax.models.drift import fill_with_path
from dsajax.models.reporting.chain import chain_of
from dsajax.models.roles import group_shares, recovery_law
from dsajax.models.sir import Model
from dsajax.runtime.arrays import Array
from dsajax.signals.kind import family_at, working_values
from dsajax.simulation.hazards import hazard_of

_SHIFT = 1e-4  # for central differences
_LOG_PERIOD_RANGE = 1.0  # suits periods from nearly constant to far more spread than exponential ones
_NEGLIGIBLE = 1e-12  # share of a stream, below which an interval's slope is rounding error


class Rows(NamedTuple):
    """One stream's observed intervals. Counts are in the stream's weights, which rescaling changes."""

    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    mean: np.ndarray
    slopes: np.ndarray  # (rows, parameters): of the log of the mean
    case_weight: float  # above 1 if rescaling made each case count as several
    relative_variance: np.ndarray  # of each count, beyond that of independent cases
    precision: np.ndarray  # the likelihood's weight on each count, which fitted noise lowers
    escaped: float | None  # the rest of a known population, or infinite for a Poisson total; None for a free total
    blur: np.ndarray | None  # (rows, rows): how censoring and truncation smear a case's score
    group: np.ndarray  # of each row

    @property
    def centred_slopes(self) -> np.ndarray:
        """Less whatever a free total absorbs."""
        if self.escaped is not None:
            return self.slopes
        return self.slopes - np.average(self.slopes, 0, self.precision * self.mean)

    @property
    def worth(self) -> np.ndarray:
        """(rows, parameters): what one more case in each interval adds to the score."""
        slopes = self.centred_slopes
        worth = self.precision[:, None] * (slopes if self.blur is None else self.blur @ slopes)
        return worth if self.escaped is None else worth + self.mean @ slopes / self.escaped

    @property
    def information(self) -> np.ndarray:
        matrix = self.worth.T * self.mean @ self.centred_slopes
        return (matrix + matrix.T) / 2


class Linearised(NamedTuple):
    streams: dict[str, Rows]
    slot_prior: np.ndarray  # (parameters, parameters): the precision that the slots' priors add
    slot_prior_slope: np.ndarray  # of their log density
    other_prior: np.ndarray  # that of a drift's path, and a stand-in for the parameters that set a spread
    model: Model
    population: float
    width: float  # of the cells below
    infected: np.ndarray | None  # (groups, cells), per initially susceptible person of all groups
    events: dict[str, np.ndarray]  # likewise, for each stream of events
    by_rho: dict[str, np.ndarray] | None  # the slopes of those by log rho, if it is estimated
    protected: np.ndarray | None = None  # by a vaccine, like `infected`. None if nothing but infection moves people

    @property
    def prior(self) -> np.ndarray:
        return self.slot_prior + self.other_prior


def linearised(model: Model, data: Data, problem: Problem, x: np.ndarray) -> Linearised:
    """`model` is the specification, and `x` the estimate."""
    space = problem.space
    points, shift = space.stencil(x, _SHIFT)
    centre = points[0]
    is_spread = are_spreads(space.names)
    points[:, is_spread] = centre[is_spread]
    found = expectations_at(problem, points)
    fitted = _model_at(model, problem, centre)
    shares = np.asarray(group_shares(fitted))[:, None]

    def by_group(cells: Array) -> np.ndarray:
        return np.reshape(cells, (len(points), len(shares), -1)) * shares

    events = {name: by_group(found.cells(name, by_group=True)) for name in data.events}
    streams = {}
    for name, stream in data.streams.items():
        if name == "periods":
            laws = [recovery_law(_model_at(model, problem, point)) for point in points]
            edges = period_edges(_log_typical(stream), _LOG_PERIOD_RANGE)
            masses = -np.diff(np.exp([-hazard_of(law).by(edges) for law in laws]))
            streams[name] = _of_cases(data, name, edges, masses, shift, None)
        else:
            streams[name] = _of_events(fitted, data, problem, name, found, shift)
    moves = found.flows and (found.flows.groups or found.flows).moves
    log_priors = np.asarray(found.log_prior)
    by_rho = None
    if "rho" in space.names:
        at = space.names.index("rho")
        by_rho = {
            name: (cells[1 + at] - cells[1 + len(shift) + at]) / (2 * shift[at]) for name, cells in events.items()
        }
    return Linearised(
        streams=streams,
        slot_prior=np.diag(np.maximum(-_second_derivative(log_priors, shift), 0)),
        slot_prior_slope=derivative(log_priors, shift),
        other_prior=_path_precision(problem, points, shift) + np.diag(is_spread),
        model=fitted,
        population=float(data.population or np.exp(found.carried[0, -1])),
        width=float(problem.grid.width),
        infected=None if found.flows is None else by_group((found.flows.groups or found.flows).infections)[0],
        events={name: cells[0] for name, cells in events.items()},
        by_rho=by_rho,
        protected=by_group(moves.protected)[0] if moves else None,
    )


def regridded(cells: np.ndarray, width: float, edges: np.ndarray) -> np.ndarray:
    """Amounts in cells of one width, as amounts between other edges."""
    so_far = np.append(0, cells.cumsum())
    return np.diff(np.interp(edges, width * np.arange(len(so_far)), so_far))


def _model_at(model: Model, problem: Problem, x: np.ndarray) -> Model:
    return fill_with_path(model, {name: float(value) for name, value in problem.space.values(x).items()})


def _log_typical(periods: Stream) -> float:
    return float(np.log(max(quantiles(periods, [0.5, 0.9]).mean(), 1e-9)))


def _log_slopes(amounts: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return derivative(np.log(np.maximum(amounts, 0) + _NEGLIGIBLE * amounts[0].sum()), shift)


def _second_derivative(values: np.ndarray, shift: np.ndarray) -> np.ndarray:
    above, below = np.split(values[1:], 2)
    return np.nan_to_num((above + below - 2 * values[0]) / shift**2, posinf=0, neginf=0)


def _path_precision(problem: Problem, points: np.ndarray, shift: np.ndarray) -> np.ndarray:
    path_map = problem.space.path_map
    if path_map is None:
        return np.zeros((len(shift), len(shift)))
    slopes = derivative(np.asarray(path_map.departure(*problem.space.split(points))), shift)
    return slopes.T @ slopes


def _of_events(model: Model, data: Data, problem: Problem, name: str, found: Evaluation, shift: np.ndarray) -> Rows:
    """`found` is at every point, of which the first is the centre, where `model` is."""
    design = problem.design
    stream = design.streams[name]
    escaped = None
    if name == "infections" and design.population is not None:
        escaped = max(float(design.population - found.totals[name][0]), 1.0)
    if design.has_modelled_total(name):
        escaped = np.inf
    if not isinstance(stream, Bins):
        edges = time_edges(data.streams[name], data.horizon)
        cells = np.asarray(found.cells(name))
        masses = np.stack([regridded(each, float(problem.grid.width), edges) for each in cells])
        return _of_cases(data, name, edges, masses, shift, escaped)

    seen = stream.is_seen
    chances = np.exp(found.prediction[name].log_chance[:, seen])
    means = np.asarray(found.totals[name])[:, None] * chances
    mean = means[0] + _NEGLIGIBLE * means[0].sum()
    relative_variance = chain_of(model, name).counting.effect(stream.spans, np).variance[seen]
    counts = np.asarray(stream.weights[seen])
    precision = np.ones(len(mean))
    if (variance := found.prediction[name].variance) is not None:
        counts, of_counts = working_values(family_at(stream.family, seen), counts, mean, variance[0, seen])
        precision = mean / of_counts
        relative_variance = (of_counts - mean) / mean**2
        escaped = escaped and np.inf  # noisy counts say nothing of how many escaped
    return Rows(
        lower=np.asarray(stream.lower[seen]),
        upper=np.asarray(stream.upper[seen]),
        counts=counts,
        mean=mean,
        slopes=_log_slopes(means, shift),
        case_weight=max(data.scales.get(name, 1.0), 1.0),
        relative_variance=relative_variance,
        precision=precision,
        escaped=escaped,
        blur=None,
        group=design.group_of_rows(name)[seen],
    )


def _of_cases(
    data: Data, name: str, edges: np.ndarray, masses: np.ndarray, shift: np.ndarray, escaped: float | None
) -> Rows:
    """`masses` are the model's amounts between the edges, at every point."""
    cases = imputed(data.streams[name], edges, np.maximum(masses[0], 0) + _NEGLIGIBLE * masses[0].sum())
    seen = cases.mean > 0
    return Rows(
        lower=edges[:-1][seen],
        upper=edges[1:][seen],
        counts=cases.counts[seen],
        mean=cases.mean[seen],
        slopes=_log_slopes(masses, shift)[seen],
        case_weight=max(data.scales.get(name, 1.0), 1.0),
        relative_variance=np.zeros(seen.sum()),
        precision=np.ones(seen.sum()),
        escaped=escaped,
        blur=None if cases.blur is None else cases.blur[np.ix_(seen, seen)],
        group=np.zeros(seen.sum(), int),
    )
