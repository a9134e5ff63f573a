"""Plots of a fitted delay, and of the fatality ratio over time."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from dsajax.common.errors import InputError, choice, tail_probability
from dsajax.models.law_summary import LAW_DRAWS, survivals
from dsajax.output import style
from dsajax.simulation.delays import imitated, is_regular

_POINTS = 240
_MOST_BARS = 40
_COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.ORANGE, style.PURPLE, style.GREY)


def _span(result: Any) -> tuple[float, float]:
    (delays,) = result.groups.values()
    low, high = np.asarray(result.model.quantile(np.array([0.001, 0.99])))
    seen = delays.naive if is_regular(delays) else np.zeros(1)
    longest = delays.naive.max() + 1
    return min(low if low < 0 else 0.0, seen.min()), max(min(high, 4 * longest), seen.max())


def _densities(result: Any, ax: Axes, span: tuple[float, float], level: float, colour: str, label: str) -> float:
    """Returns the height that the plot needs."""
    tail = tail_probability(level)
    edges = np.linspace(*span, _POINTS + 1)
    draws = result.draws.iloc[np.linspace(0, len(result.draws) - 1, LAW_DRAWS - 1).astype(int)]
    values = {name: np.append(result.central_draw[name], draws[name]) for name in result.free_slots}
    found = -np.diff(survivals(result.model, values, edges)) / np.diff(edges)
    middles = (edges[1:] + edges[:-1]) / 2
    ax.fill_between(middles, *np.quantile(found[1:], [tail, 1 - tail], axis=0), color=colour, alpha=0.2, linewidth=0)
    ax.plot(middles, found[0], color=colour, label=label)
    return float(found[0, _POINTS // 50 :].max())  # a density may be infinite at zero


def _bars(delays: Any, span: tuple[float, float]) -> np.ndarray:
    """Edges between the values that windows on a calendar allow."""
    width = max(float(np.ptp(each, axis=0).min()) for each in (delays.first, delays.second))
    wanted = (span[1] - span[0]) / min(_MOST_BARS, 3 * delays.size**0.5)
    step = width * np.ceil(wanted / width) if width else wanted
    return np.asarray(np.arange(delays.naive.min() - width / 2, span[1] + step, step))


def law(result: Any, ax: Axes, *, level: float = 0.95) -> None:
    parts = (
        result.members
        if result.varying or len(result.members) > 1
        else {"": next(iter(result.members.values()), result)}
    )
    spans = np.array([_span(each) for each in parts.values()])
    span = spans[:, 0].min(), spans[:, 1].max()
    heights = []
    if len(parts) == 1:
        heights.append(_as_seen(next(iter(parts.values())), ax, span))
    chosen = np.unique(np.linspace(0, len(parts) - 1, len(_COLOURS) if result.varying else 1).round()).astype(int)
    for at, (name, part) in enumerate(list(parts.items())[each] for each in chosen):
        label = style.literal(name) if result.varying else "The fitted law"
        label += ", not determined" if "mean" in part.open_ends() else ""
        heights.append(_densities(part, ax, span, level, _COLOURS[at], label))
    ax.set(xlabel=f"Delay ({result.time_unit})", ylabel="Probability density", xlim=span, ylim=(0, 1.35 * max(heights)))
    shown = f"{len(_COLOURS)} of {len(parts)} groups, with" if result.varying and len(parts) > len(_COLOURS) else "With"
    style.legend(ax, title=f"{shown} {level:.0%} bands", title_fontsize="small")


def _as_seen(result: Any, ax: Axes, span: tuple[float, float]) -> float:
    (delays,) = result.groups.values()
    if not is_regular(delays):  # the middle of a long exposure says little
        return 0.0
    edges = _bars(delays, span)
    expected = imitated(result.model, delays, 0)
    seen, fitted = (
        np.histogram(each.naive, edges, weights=each.weights / each.weights.sum())[0] / np.diff(edges)
        for each in (delays, expected)
    )
    ax.stairs(seen, edges, fill=True, color="#cccccc", label="The delays seen")
    ax.stairs(fitted, edges, color="black", linestyle=":", label="As the law expects them to be seen")
    return float(max(seen.max(), fitted.max()))


def by_group(result: Any, ax: Axes, *, name: str = "mean", level: float = 0.95) -> None:
    if not result.members:
        raise InputError("These delays have no groups. Read them with by= (--by COL).")
    summaries = [each.summary(level) for each in result.members.values()]
    choice("row", name, summaries[0].index)
    estimates, lower, upper = np.array([each.loc[name] for each in summaries]).T
    is_open = np.isinf(upper)
    right = 1.15 * np.append(upper[~is_open], lower).max()
    places = np.arange(len(summaries))
    ax.hlines(places, np.maximum(lower, -right), np.minimum(upper, right), color=style.GREY)
    ax.plot(estimates[~is_open], places[~is_open], "o", color=style.BLUE)
    ax.plot(np.full(is_open.sum(), right), places[is_open], ">", color=style.GREY)
    ax.set_yticks(places, [style.literal(each)[:30] for each in result.members])
    ax.set(xlabel=f"{name}, with its {level:.0%} interval", ylim=(len(places) - 0.5, -0.5))


def ratio_over_time(result: Any, ax: Axes, *, level: float = 0.95) -> None:
    table = result.over_time(level)
    when = table.iloc[:, 0]
    is_open = (table["upper"] > 0.99) & (table["lower"] < 0.5)
    ax.fill_between(when, table["lower"], table["upper"], color=style.BLUE, alpha=0.2, linewidth=0)
    ax.plot(
        when, table["ratio"].mask(is_open), ".-", markersize=3, color=style.BLUE, label="Allowing for outcomes to come"
    )
    ax.plot(when, table["naive"], ".--", markersize=2, color=style.VERMILION, label="Naive: deaths over cases")
    if when.name == "date":
        style.date_axis(ax)
    else:
        ax.set_xlabel("Time")
    later = table[len(table) // 2 :]
    ax.set(ylabel="Case fatality ratio so far", ylim=(0, min(1.02, 1.5 * later["upper"].median())))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend(ax, title=f"With a {level:.0%} band", title_fontsize="small")
