"""Plots of several groups or outbreaks, and of a trajectory that might have been."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dsajax.common.errors import InputError, choice, tail_probability
from dsajax.data.description import per_interval
from dsajax.inference.calibration.censoring import overlaps
from dsajax.output import curve_plots, style
from dsajax.output.what_if import WhatIf, changes_in_words, over_one_period
from dsajax.pooling.alignment import start_of
from dsajax.results.bands import usual_interval
from dsajax.results.result import Result

MOST_PANELS = 24
_LOOKS = (
    (style.BLUE, "-"),
    (style.VERMILION, "--"),
    (style.GREEN, "-."),
    (style.PURPLE, ":"),
    (style.ORANGE, "--"),
    (style.GREY, "-."),
)
_COLUMNS = 3
_PANEL = (4.2, 2.8)
_DWARFING = 30  # a ratio of heights that calls for a log scale


def curves(result: Any, ax: Any, *, stream: str | None = None, level: float = 0.95, days: float | None = None) -> Any:
    """A panel for each member."""
    members = result.members
    if not members:
        raise InputError('This result has no groups or outbreaks to show apart. Plot "curve".')
    if len(members) > MOST_PANELS and ax is None:
        raise InputError(f"{len(members):,} members are too many for one figure. Plot each of result.members alone.")
    if ax is None:
        import matplotlib.pyplot as plt

        shape = math.ceil(len(members) / _COLUMNS), min(len(members), _COLUMNS)
        ax = plt.subplots(*shape, figsize=(_PANEL[0] * shape[1], _PANEL[1] * shape[0]), layout="constrained")[1]
    panels = np.ravel(ax)
    if len(panels) < len(members):
        raise InputError(f"This plot needs an array of {len(members)} Axes, one for each member.")
    for panel, (name, member) in zip(panels, members.items(), strict=False):
        curve_plots.fitted(member, style.axes(panel), stream=stream, level=level, days=days)
        panel.set_title(style.literal(name), loc="left", fontsize="medium")
        panel.get_legend().set_visible(panel is panels[0])
    for spare in panels[len(members) :]:
        spare.set_visible(False)
    return ax


def varying_rows(result: Result) -> list[str]:
    return list(dict.fromkeys(name.partition("[")[0] for name in result.estimates if "[" in name))


def estimates(result: Result, ax: Axes, *, name: str | None = None, level: float = 0.95) -> None:
    """Each outbreak's value of a varying row, over any centre."""
    varying = varying_rows(result)
    if not varying:
        raise InputError('Nothing varies between these outbreaks. Plot "members".')
    name = name or varying[0]
    choice("varying row", name, varying)
    table = result.summary(level)
    own = [each for each in result.members if f"{name}[{each}]" in table.index]
    values = table.loc[[f"{name}[{each}]" for each in own]].to_numpy()
    if name in table.index:
        centre, lower, upper = table.loc[name]
        ax.axvspan(lower, upper, color=style.ORANGE, alpha=0.2, linewidth=0)
        ax.axvline(centre, color=style.ORANGE, label="The centre")
    places = -np.arange(len(own))
    ax.hlines(places, values[:, 1], values[:, 2], color=style.GREY, linewidth=1)
    ax.plot(values[:, 0], places, "o", color=style.BLUE, markersize=5, label="Each outbreak")
    every = math.ceil(len(own) / 30)
    ax.set_yticks(places[::every], [style.literal(each)[:30] for each in own[::every]])
    style.scaled_axis(ax.xaxis, values)
    ax.set_xlabel(f"{style.literal(name)}, with its {level:.0%} interval")
    style.legend(ax)


def _on_one_calendar(scenario: WhatIf, stream: str) -> tuple[np.ndarray, np.ndarray]:
    """Edges, and both trajectories in each usual interval. Separate outbreaks are summed, on the first's calendar."""
    parts = list(scenario.outbreaks.values())
    data = parts[0].result.data
    step = usual_interval(data)
    own_edges = [each.edges + start_of(each.result.data) - start_of(data) for each in parts]
    first, last = min(each[0] for each in own_edges), max(each[-1] for each in own_edges)
    edges = np.append(np.arange(first, last - 1e-9, step), last)
    both = sum(
        part.both_trajectories[stream] @ overlaps(edges[:-1], edges[1:], own).T
        for part, own in zip(parts, own_edges, strict=True)
    )
    return edges, both * step / np.diff(edges)


def trajectories(scenarios: Any, ax: Axes, *, stream: str | None = None, level: float = 0.95) -> None:
    """Of one scenario, or of a list or a dictionary of them."""
    named = (
        {f"If {changes_in_words(scenarios)}": scenarios}
        if isinstance(scenarios, WhatIf)
        else over_one_period(scenarios)
    )
    if len(named) >= len(_LOOKS):
        raise InputError(f"A plot holds at most {len(_LOOKS) - 1} scenarios. Draw fewer, or use compare.")
    first = next(iter(next(iter(named.values())).outbreaks.values()))
    data = first.result.data
    stream = stream or next((name for name in data.events if name in first.both_trajectories), "infections")
    choice("stream", stream, first.both_trajectories)
    step = usual_interval(data)
    (edges, *_), both = zip(*(_on_one_calendar(each, stream) for each in named.values()), strict=True)
    rates = np.stack([both[0][0], *(each[1] for each in both)])
    times = data.label((edges[1:] + edges[:-1]) / 2)
    tail = tail_probability(level)
    labels = [
        "As forecast" if first.result.is_current else "As fitted",
        *(textwrap.fill(style.literal(each), 60) for each in named),
    ]
    for trajectory, label, (colour, dashes) in zip(rates, labels, _LOOKS, strict=False):
        ax.fill_between(
            times, *np.quantile(trajectory[1:], [tail, 1 - tail], axis=0), color=colour, alpha=0.25, linewidth=0
        )
        ax.plot(times, trajectory[0], dashes, color=colour, label=label)
    ax.fill_between([], [], color=style.GREY, alpha=0.25, linewidth=0, label=f"{level:.0%} bands")
    style.time_axis(ax, data)
    style.count_axis(ax, f"{style.literal(stream.capitalize())} {per_interval(data, step)}")
    lower, *_, higher = np.sort(rates[:, 0].max(1))
    if higher > _DWARFING * lower > 0:
        formatter = ax.yaxis.get_major_formatter()
        ax.set(ylim=(lower / 1000, 5 * higher), yscale="log")
        ax.yaxis.set_major_formatter(formatter)
    else:
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])  # room for the legend
    if first.days and not first.result.is_current:
        ax.axvline(data.label(data.horizon), color=style.GREY, linewidth=0.8)
    style.legend(ax)
