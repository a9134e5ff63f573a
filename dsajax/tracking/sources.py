"""Cases that are known to transmit: those infected elsewhere, and in a small outbreak those that were counted."""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.data.dataset import Data
from dsajax.data.streams import histogram
from dsajax.models.law import Law
from dsajax.results.bands import usual_edges
from dsajax.signals.counts import Counts
from dsajax.signals.kind import Binned
from dsajax.tracking.series import Series
from dsajax.tracking.settings import Settings
from dsajax.tracking.timeline import Timeline, mean_of


class Sources(NamedTuple):
    """Those who transmit are `expected` times the infections, plus `known`. Both are (cells, groups)."""

    expected: np.ndarray
    known: np.ndarray  # counted here, or imported


def imported_by_cell(data: Data, timeline: Timeline, delay: Law | None) -> np.ndarray:
    """By the cell in which they were infected. Where none were counted, their rate is that of the nearest counts."""
    counts = data.imported
    if not isinstance(counts, Binned):
        counts = Counts(histogram(counts, usual_edges(data)), usual_edges(data))
    lengths = np.diff(counts.edges)
    middles = counts.edges[:-1] + lengths / 2
    rates = np.interp(middles, middles[counts.observed], (counts.values / lengths)[counts.observed])
    edges = timeline.start + timeline.width * np.arange(-timeline.lags, timeline.cells + 1)
    edges = edges + (0 if delay is None else mean_of(delay))
    within = np.diff(np.interp(edges, counts.edges, np.append(0, (rates * lengths).cumsum())))
    nearest = max(round(timeline.generation_time / np.median(lengths)), 1)
    before = np.diff(np.minimum(edges, counts.edges[0])) * rates[:nearest].mean()
    after = np.diff(np.maximum(edges, counts.edges[-1])) * rates[-nearest:].mean()
    return np.asarray(before + within + after)


def counted_sources(
    series: Series, to_rows: np.ndarray, weights: np.ndarray, timeline: Timeline, settings: Settings
) -> Sources | None:
    """A count is trusted by the part of its variance that is chance in transmission, as against noise in reporting.

    Counts cannot serve if many cases infect others within their own interval. `weights` are the generation time's.
    """
    if len(series.counts) < 2:
        return None
    cells = round(series.interval / timeline.width)
    around = scipy.ndimage.uniform_filter1d(series.counts, max(round(timeline.generation_time / series.interval), 1))
    if weights[: cells + 1].sum() > settings.most_within_count or around[-1] > settings.few_cases:
        return None
    is_plain = (
        (series.variance == 0) & (series.spans.reported == 1) & series.is_first & np.append(series.is_first[1:], True)
    )
    trust = is_plain * settings.most_trust / (1 + around / settings.dispersion.typical)
    counted = (trust * series.counts / to_rows.sum(1)) @ to_rows
    return Sources(1 - (trust @ to_rows)[:, None], counted[:, None])
