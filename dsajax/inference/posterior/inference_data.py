"""A posterior in ArviZ's form.

One point of the log-likelihood is, for counts, one interval: its Poisson or negative binomial probability,
at the stream's fitted total. Those sum to the DSA log-likelihood plus a constant. For individual times it
is one case, or beyond 2,000 cases one of 500 random groups.

For a calibrated posterior, it is evaluated at the points that fit the data, and not at the stated parameters,
whose timing is that of other outbreaks. So LOO is the plain posterior's.
"""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import lax
from scipy.special import gammaln

from dsajax._arrays import Array
from dsajax._programs import program
from dsajax._runtime import in_chunks, in_float64
from dsajax._version import __version__
from dsajax.data.streams import total
from dsajax.inference.posterior.priors import prior_draws
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Problem, problem_for
from dsajax.inference.results.result import Result, estimate_of
from dsajax.likelihood.binning import countable_streams
from dsajax.likelihood.design import Bins, Cases, Design, uncompressed
from dsajax.likelihood.prediction import flows_for, predict
from dsajax.likelihood.score import expected_total, log_negative_binomial

_MOST_CASES = 2000
_GROUPS = 500
_CHUNK = 250


@program
def _expectations(problem: Problem, counted: Design, points: Array) -> tuple:
    """For each draw: every row's log chance, the expected counts, and the dispersion."""

    def one(x: Array) -> tuple:
        model = problem.model(x)
        solved = flows_for(model, counted, problem.grid) if counted.per_case else None
        own, coarse = (predict(model, each, problem.grid, solved) for each in (problem.design, counted))
        means = {
            name: jax.numpy.exp(each.log_chance) * expected_total(counted, coarse, name)
            for name, each in coarse.streams.items()
        }
        return {name: each.log_chance for name, each in own.streams.items()}, means, own.dispersion

    return lax.map(one, points)


def _membership(stream: Cases) -> np.ndarray:
    """(rows, points): how much of each row's weight belongs to each point, with cases in order of time."""
    times = stream.row_times(stream.lower)
    order = np.argsort(times, kind="stable")
    size = stream.weights.sum()
    slots = int(min(max(round(size), 1), 100_000))
    group = np.arange(slots) if slots <= _MOST_CASES else np.random.default_rng(0).permutation(slots) % _GROUPS
    row_ends = stream.weights[order].cumsum()
    slot_ends = np.arange(1, slots + 1) * size / slots
    cuts = np.union1d(0, np.append(row_ends, slot_ends))
    rows, cases = (
        np.minimum(np.searchsorted(ends, (cuts[1:] + cuts[:-1]) / 2), len(ends) - 1) for ends in (row_ends, slot_ends)
    )
    table = np.zeros((len(times), group.max() + 1))
    np.add.at(table, (order[rows], group[cases]), np.diff(cuts))
    return table


def _log_count(counts: Array, mean: np.ndarray, dispersion: np.ndarray | None) -> np.ndarray:
    if dispersion is None:
        return counts * np.log(mean) - mean - gammaln(counts + 1)
    arrays = np.broadcast_arrays(counts, np.log(mean), dispersion[:, None])
    return np.asarray(log_negative_binomial(*arrays)) - gammaln(counts + 1)


def _untempered(pointwise: np.ndarray, weight: float) -> np.ndarray:
    """As if each draw had been as near the best as it would be without the weight.

    A step toward the best draw scales each point's change by the step's share, and their sum by its square.
    """
    if weight == 1:
        return pointwise
    best = pointwise[pointwise.sum(1).argmax()]
    change = pointwise - best
    shared = change.mean(1, keepdims=True)
    return np.asarray(best + weight**0.5 * (change - shared) + weight * shared)


@in_float64
def inference_data(post: Result, chains: int, sample_stats: pd.DataFrame, fitting: pd.DataFrame, weight: float) -> Any:
    """`fitting` holds the parameters at which each draw's likelihood, which had this weight, was evaluated."""
    # Both take seconds to import, and only this needs them.
    import arviz
    import xarray as xr

    data = post.data
    model = post.specification
    seed = post.provenance["options"]["seed"]
    problem = problem_for(model, data, space_for(model, data), estimate_of(post).grid)
    counted = countable_streams(data, problem.design, problem.grid)
    own = dict(problem.design.streams)
    for name, stream in data.streams.items():
        if isinstance(own[name], Cases) and total(stream) <= _MOST_CASES:
            own[name] = uncompressed(model, data, name)
    as_counts = problem.design.with_streams(counted)
    problem = problem.with_design(problem.design.with_streams(own))
    x = problem.space.coordinates(fitting)
    log_chances, means, dispersion = in_chunks(
        lambda chosen: _expectations(problem, as_counts, x[chosen]), len(x), _CHUNK
    )

    points = []
    labels = []
    for name, rows in own.items():
        if isinstance(rows, Bins):
            seen = rows.observed > 0
            points.append(_log_count(rows.weights[seen], means[name][:, seen], dispersion))
        else:
            points.append(np.nan_to_num(log_chances[name]) @ _membership(rows))
        labels += [f"{name} {index}" for index in range(points[-1].shape[1])]

    random = np.random.default_rng(seed)
    observed = {}
    predicted = {}
    coords: dict[str, Any] = {"point": labels}
    for name, rows in counted.items():
        seen = (rows.observed if isinstance(rows, Bins) else rows.weights) > 0
        mean = means[name][:, seen]
        if dispersion is not None and isinstance(rows, Bins) and rows.counted:
            predicted[name] = random.poisson(random.gamma(dispersion[:, None], mean / dispersion[:, None]))
        elif problem.design.is_anchored(name):
            predicted[name] = random.poisson(mean)
        else:
            predicted[name] = random.multinomial(mean.sum(1).round().astype(int), mean / mean.sum(1, keepdims=True))
        observed[name] = rows.weights[seen].round(9)
        coords[f"{name}_start"] = np.asarray(rows.lower)[seen]
    # Censored cases have no counts to predict; they are given by the lower ends of their rows.
    censored = {name: rows for name, rows in own.items() if name not in counted}
    for name, rows in censored.items():
        assert isinstance(rows, Cases)
        starts = rows.row_times(rows.lower)
        observed[name] = rows.weights[rows.weights > 0]
        coords[f"{name}_start"] = starts[rows.weights > 0]

    def dataset(arrays: Any, chains: int | None, last: str | None = None) -> Any:
        variables = {}
        for name, values in arrays.items():
            array = np.asarray(values)
            extra = [last.format(name)] if last else []
            variables[name] = (
                (extra, array)
                if chains is None
                else (["chain", "draw", *extra], array.reshape(chains, -1, *array.shape[1:]))
            )
        built = xr.Dataset(variables, attrs={"inference_library": "dsajax", "inference_library_version": __version__})
        return built.assign_coords({dim: coords.get(str(dim), np.arange(size)) for dim, size in built.sizes.items()})

    varying = post.draws.loc[:, np.isfinite(post.draws).all()]
    groups: dict[str, Any] = {
        "posterior": dataset(varying, chains),
        "sample_stats": dataset(sample_stats, chains),
        "log_likelihood": dataset({"observations": _untempered(np.concatenate(points, 1), weight)}, chains, "point"),
        "prior": dataset(pd.DataFrame(prior_draws(model, len(x) // chains, seed)).dropna(axis=1), 1),
        "observed_data": dataset(observed, None, "{}_start"),
    }
    groups["log_likelihood"].attrs["computed_from"] = (
        "The DSA likelihood of independent cases, at the parameters with which each draw fits this outbreak."
    )
    if predicted:
        groups["posterior_predictive"] = dataset(predicted, chains, "{}_start")
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
