"""Parameter draws as curves of expected counts, and bands around them."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from dsajax._errors import InputError, choice, tail_probability
from dsajax._programs import program
from dsajax._runtime import Array, in_float64, in_threads, to_numpy
from dsajax.data.dataset import EVENTS, Data
from dsajax.data.preprocessing import running_mean
from dsajax.data.streams import Counts, as_intervals, histogram
from dsajax.inference.problem import Problem, problem_for
from dsajax.inference.space import space_for
from dsajax.likelihood.design import week_phase, weekday_shares
from dsajax.likelihood.prediction import predict, stream_cells, stream_curve
from dsajax.likelihood.score import expected_total
from dsajax.models.interventions import multiplier
from dsajax.models.reporting import weekday_effects
from dsajax.models.sir import GeneralSIR
from dsajax.solvers.age_structured import reproduction_number
from dsajax.solvers.curve import Curve
from dsajax.solvers.flows import flows
from dsajax.solvers.grid import Grid, bucket, reaching

if TYPE_CHECKING:
    from dsajax.inference.result import Result

MOST_DRAWS = 1000
_CHUNK = 64


class Curves(NamedTuple):
    """Over some intervals, in the data's original cases. Row 0 is the estimate and the others are draws."""

    edges: np.ndarray
    draws: pd.DataFrame
    smooth: dict[str, np.ndarray]  # by stream, and "behind" for the infections behind delayed reports
    weekday: np.ndarray  # the factor from the smooth curve to the expected counts
    reproduction: np.ndarray  # R_t at each interval's middle

    def between(self, first: int, last: int) -> "Curves":
        arrays = jax.tree.map(lambda each: each[:, first:last], self[2:])
        return Curves(self.edges[first : last + 1], self.draws, *arrays)

    def expected(self, name: str) -> np.ndarray:
        return self.smooth[name] * self.weekday


@program
def _curves(problem: Problem, points: Array, lower: Array, upper: Array, weekdays: Array) -> tuple:
    design, grid, middles = problem.design, problem.grid, (lower + upper) / 2

    def one(x: Array) -> tuple[dict[str, Array], Array, Array]:
        model = problem.model(x)
        solved = flows(model, grid)
        prediction, infections = (
            predict(model, design, grid, solved),
            Curve(solved.infections, grid.width, model.interventions),
        )
        smooth = {}
        for name in EVENTS:
            basis = name if name in design.per_case else min(design.per_case)
            people = expected_total(design, prediction, basis) / prediction.streams[basis].seen
            people *= design.sampled / design.per_case[basis]  # undoes any rescaling
            curve = stream_curve(model, name, stream_cells(solved, name, design.seed_recoveries), grid)
            smooth[name] = people * curve.between(lower, upper)
            if name == "infections" and model.delay is not None:
                smooth["behind"] = people * infections.between(lower, upper)
        if isinstance(model, GeneralSIR):
            ever = reproduction_number(model, grid, solved.pressure, jnp.append(0, middles))
            relative = ever[1:] / ever[0]
        else:
            relative = multiplier(model.interventions, middles) * (1 - infections.cumulative(middles))
        return (
            smooth,
            jnp.ones_like(lower) if model.weekday is None else weekdays @ weekday_effects(model.weekday),
            relative,
        )

    return lax.map(one, points)


@in_float64
def curves(result: "Result", edges: np.ndarray, *, uncertain: bool = True) -> Curves:
    data, model = result.data, result.specification
    if not data.events:
        raise InputError("These data are periods alone, so there is no epidemic curve. Add infections or recoveries.")
    draws = pd.DataFrame([result._central])
    if uncertain:
        every = result._curve_draws
        draws = pd.concat([draws, every.iloc[:: -(-len(every) // MOST_DRAWS)][draws.columns]], ignore_index=True)
    grid: Grid = reaching(result._grid, edges[-1])
    problem = problem_for(model, data, space_for(model, data), grid)
    points, size = problem.space.coordinates(draws), bucket(len(edges) - 1)
    padded = np.minimum(np.arange(size), len(edges) - 2)
    intervals = edges[padded], edges[padded + 1], weekday_shares(edges, week_phase(data))[padded]

    def chunk(first: int) -> tuple:
        chosen = np.minimum(np.arange(first, first + _CHUNK), len(points) - 1)
        return to_numpy(_curves(problem, points[chosen], *intervals))

    smooth, weekday, relative = jax.tree.map(
        lambda *parts: np.concatenate(parts)[: len(points), : len(edges) - 1],
        *in_threads(chunk, range(0, len(points), _CHUNK)),
    )
    return Curves(edges, draws, smooth, weekday, relative * draws[["R0"]].to_numpy())


def usual_interval(data: Data) -> float:
    """That of the counts; for individual times, a round length that suits a histogram."""
    lengths = [np.median(np.diff(each.edges)) for each in data.events.values() if isinstance(each, Counts)]
    return float(lengths[0] if lengths else 10.0 ** np.floor(np.log10(data.horizon / 15)))


def observed_counts(data: Data, name: str) -> Counts:
    """A stream as counts of original cases."""
    stream, scale = data.streams[name], data.scales.get(name, 1.0)
    if isinstance(stream, Counts):
        return Counts(stream.values / scale, stream.edges, observed=stream.observed)
    step, rows = usual_interval(data), as_intervals(stream)
    edges = np.append(np.arange(0, data.horizon - step / 2, step), data.horizon)
    hidden = ((edges[:-1, None] < rows.unobserved[:, 1]) & (edges[1:, None] > rows.unobserved[:, 0])).any(1)
    hidden |= (edges[:-1] < rows.truncated_below.min()) | (edges[1:] > rows.truncated_above.max())
    return Counts(histogram(stream, edges) / scale, edges, observed=~hidden)


def extra_variance(counts: Counts, mean: np.ndarray) -> float:
    """The v in variance = mean + v * mean ** 2 at which a 90% band holds 90% of the larger counts.

    Matching moments would let the few intervals where the curve is near zero decide it.
    """
    used = counts.observed & (mean >= 5)
    if used.sum() < 5:
        return 0.0
    needed = (((counts.values - mean) / 1.645) ** 2 - mean)[used] / mean[used] ** 2
    return max(float(np.quantile(needed, 0.9)), 0.0)


def observations(result: "Result", name: str, found: Curves, repeats: int = 8) -> np.ndarray:
    """Counts as they might be observed: each draw's curve with scatter, fitted or else seen in the residuals."""
    mean = np.tile(found.expected(name)[1:], (repeats, 1))
    dispersion: Array
    if result.model.noise is not None:
        known = np.full(len(found.draws), float(result.model.noise.dispersion))
        dispersion = np.tile(np.asarray(found.draws.get("noise.dispersion", known))[1:], repeats)[:, None]
    else:
        name = name if name in result.data.events else min(result.data.events)
        counts = observed_counts(result.data, name)
        dispersion = 1 / (
            extra_variance(counts, curves(result, counts.edges, uncertain=False).expected(name)[0]) + 1e-12
        )
    random = np.random.default_rng(result.provenance["options"]["seed"])
    return random.poisson(np.minimum(random.gamma(dispersion, mean / dispersion), 1e15)).astype(float)


def bands(result: "Result", level: float, kind: str) -> pd.DataFrame:
    choice("kind of band", kind, ["curve", "observations", "adjusted"])
    tail, tables = tail_probability(level), []
    for name in result.data.events or ["infections"]:
        counts = observed_counts(result.data, name) if result.data.events else Counts([1])
        found = curves(result, counts.edges)
        expected = found.expected(name)
        paths = observations(result, name, found) if kind == "observations" else expected[1:]
        lower, upper = np.quantile(paths, [tail, 1 - tail], axis=0)
        if kind == "adjusted":
            lower, upper = (
                np.maximum(expected[0] + _inflation(counts) * (each - expected[0]), 0) for each in (lower, upper)
            )
        start, end = (result.data.label(each) for each in (counts.edges[:-1], counts.edges[1:]))
        observed = np.where(counts.observed, counts.values, np.nan)
        columns = {
            "start": start,
            "end": end,
            "observed": observed,
            "estimate": expected[0],
            "lower": lower,
            "upper": upper,
        }
        if "behind" in found.smooth and name == "infections":
            behind = found.smooth["behind"]
            ends = np.quantile(behind[1:], [tail, 1 - tail], axis=0)
            columns |= {"behind": behind[0], "behind_lower": ends[0], "behind_upper": ends[1]}
        tables.append(pd.DataFrame({"stream": name, **columns}))
    return pd.concat(tables, ignore_index=True)


def reproduction_numbers(result: "Result", level: float) -> pd.DataFrame:
    data, tail = result.data, tail_probability(level)
    edges = np.append(np.arange(0, data.horizon * (1 - 1e-9), usual_interval(data)), data.horizon)
    values = curves(result, edges).reproduction
    lower, upper = np.quantile(values[1:], [tail, 1 - tail], axis=0, method="inverted_cdf")
    return pd.DataFrame(
        {
            "start": data.label(edges[:-1]),
            "end": data.label(edges[1:]),
            "estimate": values[0],
            "lower": lower,
            "upper": upper,
        }
    )


def _inflation(counts: Counts) -> float:
    """The paper's factor: the standard deviation of the counts around their trailing 7-day mean."""
    gaps = counts.values - running_mean(counts.values, counts.observed, 7, centred=False)
    return max(float(gaps[counts.observed].std()), 1.0)
