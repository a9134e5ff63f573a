"""A posterior in ArviZ's form.

One point of the log-likelihood is, for counts, one interval: its Poisson or negative binomial probability,
at the stream's fitted total. Those sum to the DSA log-likelihood plus a constant. For individual times it
is one case, or beyond 2,000 cases one of 500 random groups.

For a calibrated posterior, it is evaluated at the points that fit the data, and not at the stated parameters,
whose timing is that of other outbreaks. So LOO is the plain posterior's.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from dsajax._version import __version__
from dsajax.data.streams import total
from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import problem_for
from dsajax.likelihood.binning import countable_streams
from dsajax.likelihood.design import Bins, Cases, Design, uncompressed
from dsajax.likelihood.prediction import Prediction
from dsajax.posterior.priors import prior_draws
from dsajax.results.estimate import Estimate
from dsajax.runtime.precision import in_float64
from dsajax.signals.counts import counts_people
from dsajax.signals.kind import family_at

_MOST_CASES = 2000
_GROUPS = 500


def membership(times: np.ndarray, weights: Any) -> np.ndarray:
    """(rows, points): how much of each row's weight belongs to each point, with cases in order of time."""
    order = np.argsort(times, kind="stable")
    size = weights.sum()
    slots = int(min(max(round(size), 1), 100_000))
    group = np.arange(slots) if slots <= _MOST_CASES else np.random.default_rng(0).permutation(slots) % _GROUPS
    row_ends = weights[order].cumsum()
    slot_ends = np.arange(1, slots + 1) * size / slots
    cuts = np.union1d(0, np.append(row_ends, slot_ends))
    rows, cases = (
        np.minimum(np.searchsorted(ends, (cuts[1:] + cuts[:-1]) / 2), len(ends) - 1) for ends in (row_ends, slot_ends)
    )
    table = np.zeros((len(times), group.max() + 1))
    np.add.at(table, (order[rows], group[cases]), np.diff(cuts))
    return table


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


class _Evaluated(NamedTuple):
    """The data's rows, and what each draw expects of them."""

    design: Design  # with a row for each case, where there are few
    counted: dict[str, Bins | Cases]  # the streams that can be put as counts
    of_rows: Prediction  # only if a stream has cases for rows
    of_counts: Prediction
    totals: dict[str, np.ndarray]

    def means(self, name: str) -> np.ndarray:
        """(draws, observed intervals)."""
        rows = self.counted[name]
        total = self.totals[name][:, None] if name in self.totals else rows.weights.sum()
        return np.asarray(total * np.exp(np.asarray(self.of_counts[name].log_chance)[:, rows.is_seen]))


def _evaluated(post: Estimate, fitting: pd.DataFrame) -> _Evaluated:
    data = post.data
    model = post.specification
    problem = problem_for(model, data, space_for(model, data), post.grid)
    counted = countable_streams(data, problem.design, problem.grid)
    own = dict(problem.design.streams)
    for name, stream in data.streams.items():
        if isinstance(own[name], Cases) and total(stream) <= _MOST_CASES:
            own[name] = uncompressed(model, data, name)
    x = problem.space.coordinates(fitting)

    def predicted(streams: dict[str, Bins | Cases]) -> tuple[Prediction, dict[str, np.ndarray]]:
        with_rows = problem.with_design(problem.design.with_streams(own | streams))
        return expectations_at(with_rows, x, lambda _, found: (found.prediction, found.totals))

    of_rows = predicted(own)[0] if any(isinstance(each, Cases) for each in own.values()) else {}
    return _Evaluated(problem.design.with_streams(own), counted, of_rows, *predicted(counted))


def _pointwise(found: _Evaluated, name: str) -> np.ndarray:
    """(draws, points): one stream's log-likelihood."""
    rows = found.design.streams[name]
    if isinstance(rows, Cases):
        return np.nan_to_num(np.asarray(found.of_rows[name].log_chance)) @ membership(rows.starts, rows.weights)
    seen = rows.is_seen
    counts = np.asarray(rows.weights)[seen]
    mean = found.means(name)
    if (variance := found.of_counts[name].variance) is not None:
        log_densities = family_at(rows.family, seen).log_density(counts, np.log(mean), variance[:, seen], np)
    else:
        log_densities = counts * np.log(mean) - mean
    return np.asarray(log_densities - (scipy.special.gammaln(counts + 1) if counts_people(rows.family) else 0))


def _predicted(found: _Evaluated, name: str, random: np.random.Generator) -> np.ndarray:
    """(draws, intervals): counts as each draw might have given them."""
    mean = found.means(name)
    rows = found.counted[name]
    if (variance := found.of_counts[name].variance) is not None and isinstance(rows, Bins):
        return np.asarray(family_at(rows.family, rows.is_seen).draw(mean, variance[:, rows.is_seen], random, np))
    if found.design.has_modelled_total(name):
        return random.poisson(mean)
    return random.multinomial(mean.sum(1).round().astype(int), mean / mean.sum(1, keepdims=True))


def _observed(found: _Evaluated, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Where each row starts, and its cases. Censored cases have no counts, and keep their own rows."""
    rows = found.counted.get(name, found.design.streams[name])
    return rows.starts[rows.is_seen], np.asarray(rows.weights)[rows.is_seen].round(9)


def _dataset(arrays: Any, coords: dict[str, Any], chains: int | None, last: str | None = None) -> Any:
    """`last` names the axis after the chain and the draw; "{}" in it stands for the array's name."""
    import xarray as xr

    variables = {}
    for name, values in arrays.items():
        array = np.asarray(values)
        extra = [last.format(name)] if last else []
        if chains is None:
            variables[name] = (extra, array)
        else:
            variables[name] = (["chain", "draw", *extra], array.reshape(chains, -1, *array.shape[1:]))
    built = xr.Dataset(variables, attrs={"inference_library": "dsajax", "inference_library_version": __version__})
    return built.assign_coords({dim: coords.get(str(dim), np.arange(size)) for dim, size in built.sizes.items()})


@in_float64
def inference_data(
    post: Estimate, chains: int, sample_stats: pd.DataFrame, fitting: pd.DataFrame, weight: float
) -> Any:
    """`fitting` holds the parameters at which each draw's likelihood, which had this weight, was evaluated."""
    seed = post.provenance["options"]["seed"]
    found = _evaluated(post, fitting)
    points = {name: _pointwise(found, name) for name in found.design.streams}
    coords: dict[str, Any] = {"point": [f"{name} {at}" for name, each in points.items() for at in range(each.shape[1])]}
    observed = {}
    for name in found.design.streams:
        coords[f"{name}_start"], observed[name] = _observed(found, name)
    log_likelihood = _untempered(np.concatenate(list(points.values()), 1), weight)
    from_prior = pd.DataFrame(prior_draws(post.specification, len(fitting) // chains, seed)).dropna(axis=1)
    groups: dict[str, Any] = {
        "posterior": _dataset(post.draws.loc[:, np.isfinite(post.draws).all()], coords, chains),
        "sample_stats": _dataset(sample_stats, coords, chains),
        "log_likelihood": _dataset({"observations": log_likelihood}, coords, chains, "point"),
        "prior": _dataset(from_prior, coords, 1),
        "observed_data": _dataset(observed, coords, None, "{}_start"),
    }
    groups["log_likelihood"].attrs["computed_from"] = (
        "The DSA likelihood of independent cases, at the parameters with which each draw fits this outbreak."
    )
    if found.counted:
        random = np.random.default_rng(seed)
        predicted = {name: _predicted(found, name, random) for name in found.counted}
        groups["posterior_predictive"] = _dataset(predicted, coords, chains, "{}_start")
    return _assembled(groups)


def draws_alone(
    draws: pd.DataFrame, sample_stats: pd.DataFrame, chains: int, pointwise: np.ndarray | None = None
) -> Any:
    finite = draws.loc[:, np.isfinite(draws).all()]
    groups = {"posterior": _dataset(finite, {}, chains), "sample_stats": _dataset(sample_stats, {}, chains)}
    if pointwise is not None:
        groups["log_likelihood"] = _dataset({"observations": pointwise}, {}, chains, "point")
    return _assembled(groups)


def _assembled(groups: dict[str, Any]) -> Any:
    # Both take seconds to import, and only this needs them.
    import arviz
    import xarray as xr

    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
