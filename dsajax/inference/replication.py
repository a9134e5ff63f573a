"""How each method of bootstrap imitates the way that a fit's data were observed."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import numpy as np

from dsajax._errors import InputError
from dsajax._programs import program
from dsajax._runtime import Array, copy_floats, to_numpy
from dsajax.data.dataset import EVENTS, Data
from dsajax.data.streams import Counts, Intervals, Stream, as_intervals, total
from dsajax.inference.mle import Fit
from dsajax.inference.problem import Problem
from dsajax.likelihood.binning import binned, every_interval, is_plain
from dsajax.likelihood.design import Bins, Cases
from dsajax.likelihood.prediction import Prediction, predict
from dsajax.likelihood.score import expected_total, is_noisy
from dsajax.models.reporting import weekday_effects
from dsajax.models.sir import SIR
from dsajax.simulation.chain import chain_for
from dsajax.simulation.replicates import Multinomial, Replicator, Residuals, Scattered, Source, Watched
from dsajax.solvers.flows import Flows, flows

METHODS = ("outbreak", "parametric", "resample")


class Replication(NamedTuple):
    problem: Problem  # with the rows that replicates put their weights on
    replicator: Replicator
    resampled: list[str]  # streams that the method asked for could not imitate


def default_method(fit: Fit) -> str:
    return "outbreak" if isinstance(fit.model, SIR) and fit.data.events else "parametric"


@program
def _fitted(problem: Problem, x: Array) -> tuple[Flows | None, Prediction, dict[str, Array]]:
    model, design = problem.model(x), problem.design
    solved = flows(model, problem.grid) if design.per_case else None
    prediction = predict(model, design, problem.grid, solved)
    return solved, prediction, {name: expected_total(design, prediction, name) for name in design.per_case}


def replication(fit: Fit, method: str, seed: int) -> Replication:
    data, land = fit.data, fit._landscape
    if method == "outbreak" and default_method(fit) != method:
        raise InputError('The "outbreak" bootstrap needs an SIR model and infections or recoveries. Use "parametric".')
    streams, resampled = dict(land.problem.design.streams), []
    for name, stream in data.streams.items():
        if method == "resample" or (name in EVENTS and isinstance(stream, Counts)):
            continue
        if isinstance(stream, Counts):
            streams[name] = every_interval(stream)
        elif is_plain(stream):
            streams[name] = binned(data, name, fit._grid)
        else:
            resampled.append(name)
    design = copy_floats(eqx.tree_at(lambda each: each.streams, land.problem.design, streams))
    problem = land.problem.with_design(design)
    solved, prediction, totals = to_numpy(_fitted(problem, land.peak.x[0]))

    def source(name: str) -> Source:
        stream, size = design.streams[name], total(data.streams[name])
        seen = stream.observed if isinstance(stream, Bins) else stream.weights > 0
        chances = np.exp(prediction.streams[name].log_chance) * seen
        noisy, resample = is_noisy(design, prediction, name), method == "resample" or name in resampled
        if noisy and resample:
            return _residuals(stream.weights, totals[name] * chances, prediction.dispersion, seen > 0)
        if method == "outbreak" and isinstance(stream, Bins):
            return _watched(fit, name, stream, prediction.dispersion if noisy else None)
        if noisy:
            return Scattered(totals[name] * chances, prediction.dispersion)
        chances, people = stream.weights if resample else chances, size
        if name == "infections" and design.population is not None:
            people, size = design.population, size if resample else totals[name]
        whole = max(round(float(people)), 1)
        return Multinomial(
            chances / chances.sum(), np.float64(whole), np.float64(min(size / people, 1)), np.float64(people / whole)
        )

    sources, chain = {name: source(name) for name in streams}, None
    if any(isinstance(each, Watched) for each in sources.values()):
        assert isinstance(fit.model, SIR) and solved is not None
        population = min(data.population or fit._estimates["n_effective"], 1e15)
        chain = chain_for(
            fit.model, solved, float(fit._grid.width), data.horizon, population, data.seed_recoveries, seed
        )
    return Replication(problem, Replicator(sources, chain), resampled)


def _residuals(counts: np.ndarray, mean: np.ndarray, dispersion: Array, seen: np.ndarray) -> Residuals:
    spread = np.sqrt(mean + mean**2 / dispersion)
    residuals = (counts - mean)[seen] / spread[seen]
    return Residuals(mean, spread, np.resize(residuals - residuals.mean(), len(mean)), np.int64(seen.sum()))


def _watched(fit: Fit, name: str, stream: Bins, dispersion: Array | None) -> Watched:
    data, factor = fit.data, stream.observed
    if stream.weekdays is not None:
        factor = factor * (stream.weekdays @ np.asarray(weekday_effects(fit.model.weekday)))
    return Watched(
        EVENTS.index(name),
        np.stack([stream.lower, stream.upper]) / float(fit._grid.width),
        factor,
        dispersion,
        np.float64(data.sampled) if data.sampled < 1 else None,
        np.float64(data.scales[name]) if name in data.scales else None,
    )


def as_data(data: Data, problem: Problem, weights: dict[str, np.ndarray]) -> Data:
    """A replicate as data that can be fitted afresh."""
    streams = {
        name: _as_stream(stream, weights[name], data.streams[name]) for name, stream in problem.design.streams.items()
    }
    return dataclasses.replace(data, **streams)  # type: ignore[arg-type]


def _as_stream(stream: Bins | Cases, weights: np.ndarray, original: Stream) -> Stream:
    if isinstance(stream, Bins):
        size = int(stream.upper.argmax()) + 1
        edges = np.append(stream.lower[:size], stream.upper[-1])
        return Counts(weights[:size], edges, observed=stream.observed[:size] > 0)
    lower, upper = stream.row_times(stream.lower), stream.row_times(stream.upper)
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
