"""Plots over time: counts, the fitted curve, forecasts, residuals and R_t."""

import dataclasses
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dsajax._errors import InputError, choice, tail_probability
from dsajax.data.dataset import Data
from dsajax.data.description import per_interval, time_unit
from dsajax.data.streams import Counts, as_intervals, histogram, last_time
from dsajax.inference.results.bands import observed_counts, usual_interval
from dsajax.inference.results.result import Result, curves_of
from dsajax.output import style
from dsajax.output.forecast import forecast


def _streams(data: Data, stream: str | None) -> list[str]:
    if not data.events:
        raise InputError('These data are periods alone, so there is no epidemic curve. Plot "laws".')
    if stream is not None:
        choice("stream", stream, data.events)
    return list(data.events) if stream is None else [stream]


def _placed(data: Data, counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """Each interval's middle, and the factor that makes unequal intervals comparable."""
    return data.label((counts.edges[1:] + counts.edges[:-1]) / 2), usual_interval(data) / np.diff(counts.edges)


def _finish(ax: Axes, data: Data) -> None:
    style.time_axis(ax, data)
    style.count_axis(ax, f"Cases {per_interval(data, usual_interval(data))}")
    style.legend(ax)


def counts(data: Data, ax: Axes, *, stream: str | None = None) -> None:
    if stream == "periods" or not data.events:
        choice("stream", "periods", data.streams)
        rows = as_intervals(data.periods)
        edges = np.linspace(0, last_time(rows), 31)
        ended = dataclasses.replace(rows, weights=rows.weights * np.isfinite(rows.upper))
        ax.stairs(histogram(ended, edges), edges, fill=True, color=style.GREEN)
        ax.set(xlabel=f"Infectious period ({time_unit(data)})", ylabel="Periods that ended")
        return
    for name in _streams(data, stream):
        found = observed_counts(data, name)
        values = np.where(found.observed, found.values * _placed(data, found)[1], np.nan)
        times = np.repeat(data.label(found.edges), 2)[1:-1]
        heights = np.repeat(values, 2)
        ax.fill_between(times, heights, color=style.STREAM_COLOURS[name], alpha=0.25, linewidth=0)
        ax.plot(times, heights, color=style.STREAM_COLOURS[name], linewidth=1, label=name.capitalize())
    ax.set_title(style.literal(data.reading.source), loc="left", fontsize="medium")
    _finish(ax, data)


def fitted(
    result: Result,
    ax: Axes,
    *,
    stream: str | None = None,
    level: float = 0.95,
    days: float | None = None,
    band: Literal["observations", "adjusted"] = "observations",
) -> None:
    choice("band", band, ["observations", "adjusted"])
    data = result.data
    tail = tail_probability(level)
    names = _streams(result.data, stream)
    inner = result.bands(level)
    outer = result.bands(level, kind=band)
    ahead = (
        [forecast(result, days, quantiles=[tail, 0.5, 1 - tail], kind=kind) for kind in ("curve", "observations")]
        if days
        else []
    )
    for name, marker in zip(names, "o^", strict=False):
        colour = style.STREAM_COLOURS[name]
        found = observed_counts(data, name)
        middles, factor = _placed(data, found)
        curve, scatter = (each[each["stream"] == name] for each in (inner, outer))
        for table, alpha in ((scatter, 0.13), (curve, 0.4)):
            ax.fill_between(
                middles, table["lower"] * factor, table["upper"] * factor, color=colour, alpha=alpha, linewidth=0
            )
        ax.plot(middles, curve["estimate"] * factor, color=colour, linewidth=1.3)
        label = "Reports" if name == "infections" and result.model.delay is not None else name.capitalize()
        ax.plot(middles, curve["observed"] * factor, marker, color=colour, markersize=2.8, label=label)
        if label == "Reports":
            ax.fill_between(
                middles,
                curve["behind_lower"] * factor,
                curve["behind_upper"] * factor,
                color=style.GREEN,
                alpha=0.25,
                linewidth=0,
            )
            ax.plot(middles, curve["behind"] * factor, "-.", color=style.GREEN, label="Infections behind them")
        for table, alpha in zip(ahead, (0.4, 0.13), strict=False):
            values = table.loc[table["stream"] == name, "value"].to_numpy().reshape(-1, 3)
            times = data.label(data.horizon + usual_interval(data) * (np.arange(len(values)) + 0.5))
            ax.fill_between(times, values[:, 0], values[:, 2], color=colour, alpha=alpha, linewidth=0)
            if table is ahead[0]:
                ax.plot(times, values[:, 1], "--", color=colour, linewidth=1.3)
    outer_name = "single counts" if band == "observations" else "the curve, variance-adjusted"
    for text, alpha in (("the fitted curve", 0.4), (outer_name, 0.13)):
        ax.fill_between([], [], color=style.GREY, alpha=alpha, linewidth=0, label=f"{level:.0%} band of {text}")
    if ahead:
        ax.axvline(
            data.label(data.horizon), color=style.GREY, linewidth=0.8, linestyle="--", label="Forecast from here"
        )
    for index, each in enumerate(result.model.interventions):
        ax.axvline(data.label(each.time), color=style.PURPLE, linestyle=":", label=None if index else "Intervention")
    ax.set_ylim(top=1.2 * ax.get_ylim()[1])  # room for the legend
    _finish(ax, data)


def forecast_table(table: pd.DataFrame, ax: Axes) -> None:
    column = "date" if "date" in table else "time"
    for name, rows in table.groupby("stream"):
        wide = rows.pivot(index=column, columns="quantile", values="value")
        colour = style.STREAM_COLOURS[name]
        for at in range(wide.shape[1] // 2):
            label = f"{name.capitalize()}, {wide.columns[-1 - at] - wide.columns[at]:.0%} band"
            ax.fill_between(
                wide.index,
                wide.iloc[:, at],
                wide.iloc[:, -1 - at],
                color=colour,
                alpha=0.15 * (at + 1),
                linewidth=0,
                label=label,
            )
        if wide.shape[1] % 2:
            ax.plot(wide.iloc[:, wide.shape[1] // 2], color=colour, label=name.capitalize())
    ax.set_xlabel("Time")
    if column == "date":
        style.date_axis(ax)
    style.count_axis(ax, "Forecast cases")
    style.legend(ax)


def residuals(result: Result, ax: Axes, *, stream: str | None = None) -> None:
    data = result.data
    noise = result.model.noise
    for name, marker in zip(_streams(data, stream), "o^", strict=False):
        found = observed_counts(data, name)
        scale = data.scales.get(name, 1.0)
        mean = scale * curves_of(result).over(found.edges, uncertain=False).expected(name)[0]
        variance = mean if noise is None else mean + mean**2 / noise.dispersion
        values = np.where(found.observed, (scale * found.values - mean) / np.sqrt(variance + 1e-300), np.nan)
        ax.plot(
            _placed(data, found)[0],
            values,
            marker,
            color=style.STREAM_COLOURS[name],
            markersize=3,
            label=name.capitalize(),
        )
    ax.axhspan(-1.96, 1.96, color=style.GREY, alpha=0.12, linewidth=0, label="Where 95% should lie")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    low, high = ax.get_ylim()
    ax.set(ylabel="Pearson residual", ylim=(low, high + 0.12 * (high - low)))
    style.time_axis(ax, data)
    style.legend(ax, loc="upper center", ncols=3)


def reproduction(result: Result, ax: Axes, *, level: float = 0.95) -> None:
    data = result.data
    table = result.reproduction_numbers(level)
    times = table["start"] + (table["end"] - table["start"]) / 2
    label = f"{level:.0%} band"
    ax.fill_between(times, table["lower"], table["upper"], color=style.BLUE, alpha=0.25, linewidth=0, label=label)
    ax.plot(times, table["estimate"], color=style.BLUE, label="Estimate")
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.set(ylabel="Reproduction number $R_t$", ylim=(0, None))
    style.time_axis(ax, data)
    style.legend(ax)
