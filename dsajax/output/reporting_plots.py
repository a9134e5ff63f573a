"""Plots of how the last counts were reported."""

import numpy as np
from matplotlib.axes import Axes

from dsajax.common.errors import InputError, tail_probability
from dsajax.data.description import per_interval
from dsajax.models.reporting.anomalies import BACKLOG, CORRECTION, LATE, OUTLIER, SCHEDULE, UNFINISHED
from dsajax.output import style
from dsajax.output.nowcast import unfinished
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.results.estimate import Estimate

_LABELS = {
    UNFINISHED: "Looks unfinished",
    OUTLIER: "Looks like an outlier",
    BACKLOG: "Looks like a backlog",
    LATE: "Looks reported late",
    CORRECTION: "A correction",
    SCHEDULE: "A new schedule",
}
_FEWEST_SHOWN = 16  # counts
_MOST_SHOWN = 42


def mark_anomalies(result: Estimate, ax: Axes) -> None:
    labels = dict(_LABELS)
    for each in result.anomalies:
        start, end = result.data.label([each.start, each.end])
        ax.axvspan(start, end, color=style.VERMILION, alpha=0.15, linewidth=0, label=labels.pop(each.kind, None))


def filling_in(result: Estimate, ax: Axes, *, level: float = 0.95) -> None:
    data = result.data
    tail = tail_probability(level)
    stream, rows, draws = unfinished(result)
    if not len(rows):
        raise InputError("No count is known to be unfinished. Read the data with as_of= or reported= to learn that.")
    counts = observed_counts(data, stream)
    # Old counts may still move by a little, and would crowd out those that matter.
    first = max(len(counts.values) - min(max(3 * len(rows), _FEWEST_SHOWN), _MOST_SHOWN), 0)
    rows, draws = rows[rows >= first], draws[:, rows >= first]
    factor = usual_interval(data) / np.diff(counts.edges)
    middles = data.label((counts.edges[1:] + counts.edges[:-1]) / 2)
    colour = style.colour_of(stream, data.events)
    heights = np.repeat(np.where(counts.observed, counts.values * factor, np.nan)[first:], 2)
    times = np.repeat(data.label(counts.edges[first:]), 2)[1:-1]
    ax.fill_between(times, heights, color=colour, alpha=0.35, linewidth=0, label="Reported so far")

    lower, low, median, high, upper = np.quantile(draws, [tail, 0.25, 0.5, 0.75, 1 - tail], axis=0) * factor[rows]
    ax.vlines(middles[rows], lower, upper, color=style.VERMILION, linewidth=1, label=f"{level:.0%} range in the end")
    ax.vlines(middles[rows], low, high, color=style.VERMILION, linewidth=3, label="50% range")
    ax.plot(middles[rows], median, "o", color=style.VERMILION, markerfacecolor="white", markersize=4, label="Median")
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    style.time_axis(ax, data)
    noun = "Cases" if stream == "infections" else style.literal(stream.capitalize())
    style.count_axis(ax, f"{noun} {per_interval(data, usual_interval(data))}")
    style.legend(ax)
