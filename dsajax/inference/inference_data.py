"""A posterior in ArviZ's form.

One point of the log-likelihood is, for counts, one interval: its Poisson or negative binomial probability,
at the stream's fitted total. Those sum to the DSA log-likelihood plus a constant. For individual times it
is one case, or beyond 2,000 cases one of 500 random groups.
"""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from jax import lax
from scipy.special import gammaln

import dsajax
from dsajax._programs import program
from dsajax._runtime import Array, copy_floats, in_chunks, in_float64
from dsajax.data.streams import Counts, total
from dsajax.inference.posterior import prior_draws
from dsajax.inference.problem import Problem, problem_for
from dsajax.inference.space import space_for
from dsajax.likelihood.binning import binned, every_interval, is_plain
from dsajax.likelihood.design import Bins, Cases, Design, uncompressed
from dsajax.likelihood.prediction import predict
from dsajax.likelihood.score import expected_total, log_negative_binomial
from dsajax.solvers.flows import flows

if TYPE_CHECKING:
    from dsajax.inference.posterior import Posterior

_MOST_CASES = 2000
_GROUPS = 500
_CHUNK = 250


@program
def _expectations(problem: Problem, counted: Design, points: Array) -> tuple:
    """For each draw: every row's log chance, the expected counts, and the dispersion."""

    def one(x: Array) -> tuple:
        model = problem.model(x)
        solved = flows(model, problem.grid) if counted.per_case else None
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
    order, size = np.argsort(times, kind="stable"), stream.weights.sum()
    slots = int(min(max(round(size), 1), 100_000))
    group = np.arange(slots) if slots <= _MOST_CASES else np.random.default_rng(0).permutation(slots) % _GROUPS
    row_ends, slot_ends = stream.weights[order].cumsum(), np.arange(1, slots + 1) * size / slots
    cuts = np.union1d(0, np.append(row_ends, slot_ends))
    rows, cases = (
        np.minimum(np.searchsorted(ends, (cuts[1:] + cuts[:-1]) / 2), len(ends) - 1) for ends in (row_ends, slot_ends)
    )
    table = np.zeros((len(times), group.max() + 1))
    np.add.at(table, (order[rows], group[cases]), np.diff(cuts))
    return table


def _log_count(counts: np.ndarray, mean: np.ndarray, dispersion: np.ndarray | None) -> np.ndarray:
    if dispersion is None:
        return counts * np.log(mean) - mean - gammaln(counts + 1)
    arrays = np.broadcast_arrays(counts, np.log(mean), dispersion[:, None])
    return np.asarray(log_negative_binomial(*arrays)) - gammaln(counts + 1)


@in_float64
def inference_data(post: "Posterior") -> Any:
    data, model, seed = post.data, post.specification, post.provenance["options"]["seed"]
    problem = problem_for(model, data, space_for(model, data), post._grid)
    own, counted = dict(problem.design.streams), {}
    for name, stream in data.streams.items():
        if isinstance(stream, Counts):
            counted[name] = every_interval(stream) if name == "periods" else own[name]
        elif is_plain(stream):
            counted[name] = binned(data, name, post._grid)
        if isinstance(own[name], Cases) and total(stream) <= _MOST_CASES:
            own[name] = uncompressed(model, data, name)
    designs = [copy_floats(eqx.tree_at(lambda each: each.streams, problem.design, each)) for each in (own, counted)]
    x = problem.space.coordinates(post.draws)
    problem = problem.with_design(designs[0])
    log_chances, means, dispersion = in_chunks(
        lambda chosen: _expectations(problem, designs[1], x[chosen]), len(x), _CHUNK
    )

    points, labels = [], []
    for name, rows in own.items():
        if isinstance(rows, Bins):
            seen = rows.observed > 0
            points.append(_log_count(rows.weights[seen], means[name][:, seen], dispersion))
        else:
            points.append(np.nan_to_num(log_chances[name]) @ _membership(rows))
        labels += [f"{name} {index}" for index in range(points[-1].shape[1])]

    random, observed, predicted, coords = np.random.default_rng(seed), {}, {}, {"point": labels}
    for name, rows in counted.items():
        seen = (rows.observed if isinstance(rows, Bins) else rows.weights) > 0
        mean = means[name][:, seen]
        if dispersion is not None and isinstance(rows, Bins) and rows.counted:
            predicted[name] = random.poisson(random.gamma(dispersion[:, None], mean / dispersion[:, None]))
        else:
            predicted[name] = random.multinomial(mean.sum(1).round().astype(int), mean / mean.sum(1, keepdims=True))
        observed[name], coords[f"{name}_start"] = rows.weights[seen].round(9), np.asarray(rows.lower)[seen]
    # Censored cases have no counts to predict; they are given by the lower ends of their rows.
    censored = {name: rows for name, rows in own.items() if name not in counted}
    for name, rows in censored.items():
        assert isinstance(rows, Cases)
        starts = rows.row_times(rows.lower)
        observed[name], coords[f"{name}_start"] = rows.weights[rows.weights > 0], starts[rows.weights > 0]

    def dataset(arrays: Any, chains: int | None, last: str | None = None) -> xr.Dataset:
        variables = {}
        for name, values in arrays.items():
            array, extra = np.asarray(values), [last.format(name)] if last else []
            variables[name] = (
                (extra, array)
                if chains is None
                else (["chain", "draw", *extra], array.reshape(chains, -1, *array.shape[1:]))
            )
        built = xr.Dataset(
            variables, attrs={"inference_library": "dsajax", "inference_library_version": dsajax.__version__}
        )
        return built.assign_coords({dim: coords.get(str(dim), np.arange(size)) for dim, size in built.sizes.items()})

    varying = post.draws.loc[:, np.isfinite(post.draws).all()]
    groups: dict[str, Any] = {
        "posterior": dataset(varying, post.chains),
        "sample_stats": dataset(post.sample_stats, post.chains),
        "log_likelihood": dataset({"observations": np.concatenate(points, 1)}, post.chains, "point"),
        "prior": dataset(prior_draws(model, len(x) // post.chains, seed), 1),
        "observed_data": dataset(observed, None, "{}_start"),
    }
    if predicted:
        groups["posterior_predictive"] = dataset(predicted, post.chains, "{}_start")
    import arviz

    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
