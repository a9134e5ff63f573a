"""How each method of bootstrap imitates the way that a fit's data were observed.

Each stream gets a *source* of new weights for its rows:

| Method | Independent cases | Counts with noise |
|---|---|---|
| "outbreak" | A simulated outbreak, counted as the real one was | The same, with the noise |
| "parametric" | Multinomial, at the fitted chances | Negative binomial, at the fitted means |
| "resample" | Multinomial, at the observed shares | The fitted means plus blocks of residuals |

Other signals have no fixed total, so they are treated as counts with noise, if only a Poisson count's.
The sources themselves are in `simulation.replicates`.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.grouping import combined
from dsajax.data.observations import as_fields
from dsajax.data.streams import Stream, as_intervals, is_count, total
from dsajax.inference.problem.expectation import expectation_at
from dsajax.inference.problem.objective import Evaluation, Problem
from dsajax.inference.search.surface import Surface
from dsajax.likelihood.binning import countable_streams
from dsajax.likelihood.design import Bins, Cases
from dsajax.likelihood.prediction import counted_shares
from dsajax.mle.maximum import Maximum
from dsajax.models.flexible import is_bend
from dsajax.models.groups import shares_of
from dsajax.models.reporting.chain import chain_of
from dsajax.models.sir import SIR
from dsajax.runtime.arrays import Array
from dsajax.signals.counts import Counts, counts_people
from dsajax.signals.kind import Measured
from dsajax.signals.names import EVENTS
from dsajax.signals.times import Intervals
from dsajax.simulation.chain import chain_for
from dsajax.simulation.replicates import (
    Multinomial,
    PathCentres,
    Replicator,
    Residuals,
    Scattered,
    Source,
    Streaks,
    Watched,
)

METHODS = ("outbreak", "parametric", "resample")
# Up to here float64 counts people one by one. Before the peak, the effective population may be far larger.
_MOST_PEOPLE = 1e15
_POISSON = np.float64(1e-9)  # as a relative variance


class Replication(NamedTuple):
    problem: Problem  # with the rows that replicates put their weights on
    replicator: Replicator
    resampled: list[str]  # streams that the method asked for could not imitate


def _has_outbreaks(fit: Maximum) -> bool:
    return isinstance(fit.model, SIR) and bool(fit.data.events)


def default_method(fit: Maximum) -> str:
    """A drift takes up an outbreak's own chance already, so simulating that too would count it twice."""
    return "outbreak" if _has_outbreaks(fit) and fit.model.drift is None else "parametric"


def replication(fit: Maximum, method: str, seed: int, widened: bool) -> Replication:
    """`widened` adds any extra scatter that the residuals show."""
    if method == "outbreak" and not _has_outbreaks(fit):
        raise InputError('The "outbreak" bootstrap needs an SIR model and infections or recoveries. Use "parametric".')
    data = fit.data
    surface = fit.surface
    problem = surface.problem
    resampled = []
    if method != "resample":
        # Simulated cases may fall anywhere, so they need rows that cover all times.
        countable = countable_streams(data, problem.design, problem.grid)
        resampled = [name for name in data.streams if name not in countable]
        problem = problem.with_design(problem.design.with_streams(problem.design.streams | countable))
    fitted = expectation_at(problem, surface.peak.x[0])
    methods = {name: "resample" if name in resampled else method for name in problem.design.streams}
    watched = [
        name for name, each in problem.design.streams.items() if methods[name] == "outbreak" and isinstance(each, Bins)
    ]
    sources = {name: _source(fit, problem, fitted, name, own) for name, own in methods.items() if name not in watched}
    chain = None
    if watched:
        assert isinstance(fit.model, SIR) and fitted.flows is not None
        population = min(data.population or fit.estimates["n_effective"], _MOST_PEOPLE)
        width = float(problem.grid.width)
        chain = chain_for(fit.model, fitted.flows, width, data.horizon, population, data.seed_recoveries, seed)
        sources |= {name: _watched(fit, problem, fitted, name, chain.rows.index(name) - 1) for name in watched}
    streaks = _streaks(fit, problem) if widened else {}
    return Replication(
        problem, Replicator(sources, chain, _path_centres(fit), streaks, _bend_centres(surface)), resampled
    )


def _streaks(fit: Maximum, problem: Problem) -> dict[str, Streaks]:
    sandwich = fit.sandwich
    found = {}
    for name, scatter in sandwich.scatter.items():
        stream = problem.design.streams[name]
        times = (stream.lower + stream.upper) / 2 if isinstance(stream, Bins) else stream.starts
        found[name] = scatter.streaks(
            sandwich.linear.streams[name], np.asarray(times), problem.design.group_of_rows(name)
        )
    return found


def _path_centres(fit: Maximum) -> PathCentres | None:
    surface = fit.surface
    space = surface.problem.space
    if space.path_map is None:
        return None
    slots, path = space.split(space.with_path(surface.peak.x[0]))
    sd = space.path_map.spreads(slots)[0]
    if "drift.sd" in space.names:
        # An estimate near zero does not rule out a drift. Its likelihood is then about half a normal law.
        upper = fit.interval_ends(0.95)[space.names.index("drift.sd"), 1]
        sd = np.maximum(sd, np.nan_to_num(upper, posinf=0) / 2)
    return PathCentres(np.linalg.solve(space.path_map.axes, path), sd)


def _bend_centres(surface: Surface) -> PathCentres | None:
    problem = surface.problem
    if problem.space.bend_centre is None:
        return None
    priors = [problem.priors.get(name) if is_bend(name) else None for name in problem.space.names]
    sds = np.nan_to_num([0 if each is None else np.sqrt(each.variance) for each in priors], posinf=0)
    return PathCentres(surface.peak.x[0] * (sds > 0), sds)


def _source(fit: Maximum, problem: Problem, fitted: Evaluation, name: str, method: str) -> Source:
    design = problem.design
    stream = design.streams[name]
    chances = np.exp(fitted.prediction[name].log_chance) * stream.is_seen
    variance = fitted.prediction[name].variance
    is_poisson = design.has_modelled_total(name) or (name in design.per_case and name not in EVENTS)
    if isinstance(stream, Bins) and (variance is not None or is_poisson):
        variance = np.asarray(_POISSON) if variance is None else variance
        mean = fitted.totals[name] * chances
        if method == "resample" and counts_people(stream.family):
            return _residuals(stream.weights, mean, variance, stream.is_seen)
        return Scattered(mean, variance, stream.family)

    cases = total(fit.data.streams[name])
    people = cases
    if name == "infections" and design.population is not None:
        people = float(design.population)
        cases = cases if method == "resample" else float(fitted.totals[name])
    return _multinomial(stream.weights if method == "resample" else chances, cases, people)


def _multinomial(chances: Array, cases: float, people: float) -> Multinomial:
    """`cases` are expected among `people`. Rescaled data may make neither a whole number."""
    whole_people = max(round(people), 1)
    return Multinomial(
        chances=chances / chances.sum(),
        size=np.float64(whole_people),
        share=np.float64(min(cases / people, 1)),
        weight=np.float64(people / whole_people),
    )


def _residuals(counts: Array, mean: Array, variance: Array, observed: Array) -> Residuals:
    deviation = np.sqrt(mean + mean**2 * variance)
    pearson = (counts - mean)[observed] / deviation[observed]
    return Residuals(mean, deviation, np.resize(pearson - pearson.mean(), len(mean)), np.int64(observed.sum()))


def _watched(fit: Maximum, problem: Problem, fitted: Evaluation, name: str, row: int) -> Watched:
    data = fit.data
    model = fit.model
    stream = problem.design.streams[name]
    assert isinstance(model, SIR) and isinstance(stream, Bins) and fitted.flows is not None
    reporting = chain_of(model, name)
    factor = stream.observed * reporting.counting.effect(stream.spans, np).factor
    width = float(fit.grid.width)
    group = problem.design.group_of_rows(name)
    edges = np.stack([stream.lower, stream.upper]) / width + group * problem.grid.cells
    share: Any = data.sampled * float(reporting.scale)
    weights: Any = 1.0
    if model.groups is not None:
        weights = np.asarray(counted_shares(model, problem.design, np))[group]
        share = share * weights / np.asarray(shares_of(model.groups, np))[group]
    expected = fitted.prediction[name]
    if reporting.is_stock:
        stock = np.ravel(fitted.cells(name, by_group=True))
        in_cell = weights * reporting.scale * stock[np.minimum(edges.mean(0).astype(int), len(stock) - 1)] / width
        factor = stream.observed * np.exp(expected.log_chance) * expected.seen / (in_cell + 1e-300)
    if not is_count(data.streams[name]):
        people = data.population or fit.estimates["n_effective"]
        factor = factor * share * fitted.totals[name] / (expected.seen * data.sampled * min(people, _MOST_PEOPLE))
        share = 1.0
    return Watched(
        row=row,
        edges=edges,
        factor=factor * np.maximum(share, 1),
        variance=expected.variance,
        sampled=np.minimum(share, 1) if np.min(share) < 1 else None,
        scale=np.float64(data.scales[name]) if name in data.scales else None,
        is_stock=reporting.is_stock,
        family=stream.family,
    )


def as_data(data: Data, problem: Problem, weights: dict[str, Array]) -> Data:
    """A replicate as data that can be fitted afresh."""
    if problem.design.groups is not None:
        return _as_groups(data, problem, weights)
    streams = {
        name: _as_stream(stream, weights[name], data.streams[name]) for name, stream in problem.design.streams.items()
    }
    return dataclasses.replace(data, **as_fields(streams, data.outcomes))


def _as_groups(data: Data, problem: Problem, weights: dict[str, Array]) -> Data:
    count = len(data.groups)
    streams: dict[str, Any] = problem.design.streams
    periods = None if data.periods is None else _as_stream(streams["periods"], weights["periods"], data.periods)
    groups = {}
    for at, (group, own) in enumerate(data.groups.items()):
        events = {
            name: dataclasses.replace(stream, values=weights[name].reshape(count, -1)[at, : len(stream.values)])
            for name, stream in own.events.items()
        }
        groups[group] = dataclasses.replace(own, **as_fields(events, own.outcomes), periods=None if at else periods)
    return combined(groups)


def _as_stream(stream: Bins | Cases, weights: Array, original: Stream) -> Stream:
    if isinstance(original, Measured) and isinstance(stream, Bins):
        return dataclasses.replace(
            original,
            values=np.minimum(
                original.unit * np.asarray(weights)[: len(original.values)],
                getattr(original, "ceiling", None) or np.inf,
            ),
        )
    if isinstance(stream, Bins):
        size = int(stream.upper.argmax()) + 1
        edges = np.append(stream.lower[:size], stream.upper[-1])
        return Counts(weights[:size], edges, observed=stream.observed[:size] > 0)
    lower = stream.starts
    upper = stream.row_times(stream.upper)
    kept = weights > 0
    return Intervals(
        lower[kept],
        upper[kept],
        weights[kept],
        truncated_below=stream.window_lower[stream.windows[kept], 0],
        truncated_above=stream.window_upper[stream.windows[kept], -1],
        unobserved=as_intervals(original).unobserved,
        start_width=stream.start_width,
    )
