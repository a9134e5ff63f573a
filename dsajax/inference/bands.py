"""Bands around a result's curves, set beside the observed counts."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dsajax._errors import choice, tail_probability
from dsajax._runtime import Array
from dsajax.data.dataset import Data
from dsajax.data.preprocessing import running_mean
from dsajax.data.streams import Counts, as_intervals, histogram
from dsajax.inference.curves import Curves, curves

if TYPE_CHECKING:
    from dsajax.inference.result import Result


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
