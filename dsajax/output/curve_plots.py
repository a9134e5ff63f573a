"""Plots over time: counts, the fitted curve, forecasts, residuals and R_t."""

import dataclasses
import itertools
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from dsajax.common.errors import InputError, choice, positive_number, tail_probability
from dsajax.common.text import printable
from dsajax.data.dataset import Data
from dsajax.data.description import per_interval, time_unit
from dsajax.data.observations import reported_so_far
from dsajax.data.streams import as_intervals, histogram, is_count, is_instant, last_time
from dsajax.data.units import has_count, unit_in
from dsajax.output import style
from dsajax.output.backtest import Backtest, datasets_of
from dsajax.output.forecast import forecast, next_snapshot_times
from dsajax.output.reporting_plots import mark_anomalies
from dsajax.output.wording import amount_of, noun_of
from dsajax.results.bands import observed_counts, reported_of, usual_interval
from dsajax.results.estimate import Estimate
from dsajax.signals.kind import Measured, working_values
from dsajax.signals.names import EVENTS

_MARKERS = "o^sv"
_DARK = 0.4  # the opacity of a band for the curve
_LIGHT = 0.13  # and of one for single counts
_WIDEST_RESIDUAL = 10
_MOST_WITH_WEEKDAYS = 200  # counts; over more, a curve that follows the weekdays is a blur


def _streams(data: Data, stream: str | None) -> list[str]:
    if not data.events:
        raise InputError('These data are periods alone, so there is no epidemic curve. Plot "laws".')
    if stream is not None:
        choice("stream", stream, data.events)
    return list(data.events) if stream is None else [stream]


def _by_axis(data: Data, stream: str | None) -> tuple[list[str], list[str]]:
    """Those that share the first's axis, and those whose unit needs one of its own."""
    first, *others = _streams(data, stream)
    alike = [name for name in others if is_count(data.streams[name]) and is_count(data.streams[first])]
    return [first, *alike], [name for name in others if name not in alike]


def _further_axis(ax: Axes) -> Axes:
    earlier = len(_twins(ax))
    twin = cast(Axes, ax.twinx())
    twin.spines["top"].set_visible(False)
    twin.spines["right"].set_position(("outward", 55 * earlier))
    twin.set_label(f"beside {id(ax)}")
    return twin


def _twins(ax: Axes) -> list[Axes]:
    return [each for each in ax.figure.axes if each.get_label() == f"beside {id(ax)}"]


def _one_legend(ax: Axes) -> None:
    if not (twins := _twins(ax)):
        return
    handles: dict[str, Any] = {}
    for each in (ax, *twins):
        own, labels = each.get_legend_handles_labels()
        handles |= dict(zip(labels, own, strict=True))
        cast(Legend, each.get_legend()).remove()
    style.legend(twins[-1], handles=list(handles.values()))


def _placed(data: Data, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The time of each row of a stream's bands, and the factor that makes unequal intervals comparable."""
    if is_instant(stream := data.streams[name]):
        return stream.lower, np.ones(len(stream.lower))
    edges = observed_counts(data, name).edges
    is_share = isinstance(stream, Measured) and stream.is_per_person
    return (edges[1:] + edges[:-1]) / 2, np.ones(len(edges) - 1) if is_share else usual_interval(data) / np.diff(edges)


def _label(name: str) -> str:
    return style.literal(name.capitalize())


def _finish(ax: Axes, data: Data, names: list[str]) -> None:
    style.time_axis(ax, data)
    rate = per_interval(data, usual_interval(data))
    flows = [name for name in names if not is_instant(data.streams[name]) and is_count(data.streams[name])]
    labels = [amount_of(data, name) for name in names if name not in flows]
    if flows:
        labels.insert(0, f"{noun_of(flows[0]) if len(flows) == 1 and flows[0] not in EVENTS else 'cases'} {rate}")
    style.count_axis(ax, _label(", or ".join(labels)))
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
    names, apart = _by_axis(data, stream)
    for name in names:
        colour = style.colour_of(name, data.events)
        if is_instant(snapshots := data.streams[name]):
            ax.plot(data.label(snapshots.lower), snapshots.values, "o", color=colour, label=_label(name))
            continue
        found = observed_counts(data, name)
        values = np.where(found.observed, found.values * _placed(data, name)[1], np.nan)
        if not found.is_count:  # samples are often days apart
            ax.plot(data.label(_placed(data, name)[0]), values, "o", color=colour, markersize=2.8, label=_label(name))
            continue
        times = np.repeat(data.label(found.edges), 2)[1:-1]
        heights = np.repeat(values, 2)
        ax.fill_between(times, heights, color=colour, alpha=0.25, linewidth=0)
        ax.plot(times, heights, color=colour, linewidth=1, label=_label(name))
    ax.set_title(style.literal(data.reading.source), loc="left", fontsize="medium")
    _finish(ax, data, names)
    for name in apart:
        counts(data, _further_axis(ax), stream=name)
    _one_legend(ax)


class _Shown(NamedTuple):
    """The part of one stream that is in view."""

    name: str
    colour: str
    rows: np.ndarray  # which of its bands' rows
    middles: np.ndarray
    factor: np.ndarray

    def of(self, bands: pd.DataFrame) -> pd.DataFrame:
        return bands[bands["stream"] == self.name][self.rows]

    def fill(self, ax: Axes, lower: pd.Series, upper: pd.Series, colour: str, alpha: float) -> None:
        ax.fill_between(self.middles, lower * self.factor, upper * self.factor, color=colour, alpha=alpha, linewidth=0)


def _shown(data: Data, name: str, since: float) -> _Shown:
    times, factor = _placed(data, name)
    rows = times >= min(since, times[-1])
    return _Shown(name, style.colour_of(name, data.events), rows, data.label(times[rows]), factor[rows])


def fitted(
    result: Estimate,
    ax: Axes,
    *,
    stream: str | None = None,
    level: float = 0.95,
    days: float | None = None,
    band: Literal["observations", "adjusted"] = "observations",
    recent: float | None = None,
) -> None:
    choice("band", band, ["observations", "adjusted"])
    data = result.data
    tail = tail_probability(level)
    names, apart = _by_axis(data, stream)
    inner = result.bands(level)
    outer = result.bands(level, kind=band)
    ahead: dict[str, pd.DataFrame] = {}
    if days:
        quantiles = [tail, 0.5, 1 - tail]
        ahead = {kind: forecast(result, days, quantiles=quantiles, kind=kind) for kind in ("curve", "observations")}
    since = 0 if recent is None else data.horizon - positive_number("recent", recent)
    tallest = 0.0
    for name, marker in zip(names, itertools.cycle(_MARKERS)):
        shown = _shown(data, name, since)
        curve = shown.of(inner)
        in_view = ["observed", "estimate"] if is_count(data.streams[name]) else ["estimate"]  # and no outlier
        tallest = max(tallest, (curve[in_view].max(axis=1) * shown.factor).max())
        has_weekdays = result.model.weekday is not None and not is_instant(data.streams[name])
        if has_weekdays and len(curve) > _MOST_WITH_WEEKDAYS:
            curve = _without_weekdays(result, shown, curve, tail)
        else:
            scatter = shown.of(outer)
            shown.fill(ax, scatter["lower"], scatter["upper"], shown.colour, _LIGHT)
        _past(ax, result, shown, curve, marker)
        if ahead:
            tallest = max(tallest, _coming(ax, data, shown, curve, ahead))
    outer_name = (
        ("single counts" if has_count(data) else "single values")
        if band == "observations"
        else "the curve, variance-adjusted"
    )
    for text, alpha in (("the fitted curve", _DARK), (outer_name, _LIGHT)):
        ax.fill_between([], [], color=style.GREY, alpha=alpha, linewidth=0, label=f"{level:.0%} band of {text}")
    if ahead:
        now = data.label(data.horizon)
        ax.axvline(now, color=style.GREY, linewidth=0.8, linestyle="--", label="Forecast from here")
    if next(iter(data.events)) in names:
        mark_anomalies(result, ax)
    for index, each in enumerate(result.model.interventions):
        ax.axvline(data.label(each.time), color=style.PURPLE, linestyle=":", label=None if index else "Intervention")
    # There is room for the legend, but a wide band may run off the top and not flatten the counts.
    ax.set_ylim(top=min(1.2 * ax.get_ylim()[1], 3 * tallest + 5 * min(unit_in(data, name) for name in names)))
    _finish(ax, data, names)
    for name in apart:
        fitted(result, _further_axis(ax), stream=name, level=level, days=days, band=band, recent=recent)
    _one_legend(ax)


def _without_weekdays(result: Estimate, shown: _Shown, curve: pd.DataFrame, tail: float) -> pd.DataFrame:
    edges = observed_counts(result.data, shown.name).edges
    smooth = result.curves.over(edges).smooth[shown.name][:, shown.rows]
    lower, upper = np.quantile(smooth[1:], [tail, 1 - tail], axis=0)
    return curve.assign(estimate=smooth[0], lower=lower, upper=upper)


def _past(ax: Axes, result: Estimate, shown: _Shown, curve: pd.DataFrame, marker: str) -> None:
    """The curve with its band, the counts, and any infections behind delayed reports."""
    name, colour, _, middles, factor = shown
    shown.fill(ax, curve["lower"], curve["upper"], colour, _DARK)
    ax.plot(middles, curve["estimate"] * factor, color=colour, linewidth=1.3)
    is_delayed = name == "infections" and result.model.delay is not None
    label = "Reports" if is_delayed else _label(name)
    if not is_count(result.data.streams[name]):
        label = _label(amount_of(result.data, name))
    size = 2.8 if len(curve) <= _MOST_WITH_WEEKDAYS else 1.2
    ax.plot(middles, curve["observed"] * factor, marker, color=colour, markersize=size, label=label)
    if unfinished := len(reported_so_far(result.data, name).shares):
        incomplete = slice(-unfinished, None)
        _corrected(ax, curve[incomplete], middles[incomplete], factor[incomplete])
    if is_delayed:
        shown.fill(ax, curve["behind_lower"], curve["behind_upper"], style.GREEN, 0.25)
        ax.plot(middles, curve["behind"] * factor, "-.", color=style.GREEN, label="Infections behind them")


def _coming(ax: Axes, data: Data, shown: _Shown, curve: pd.DataFrame, ahead: dict[str, pd.DataFrame]) -> float:
    """The forecast, from tables of three quantiles. Returns the height of its median."""
    expected, single = (
        table.loc[table["stream"] == shown.name, "value"].to_numpy().reshape(-1, 3)
        for table in (ahead["curve"], ahead["observations"])
    )
    if is_instant(data.streams[shown.name]):
        times = data.label(next_snapshot_times(data, shown.name, len(single)))
    else:
        times = data.label(data.horizon + usual_interval(data) * (np.arange(len(single)) + 0.5))
    # The curve goes on from its last fitted value.
    last = curve[["lower", "estimate", "upper"]].to_numpy()[-1] * shown.factor[-1]
    lower, median, upper = np.vstack([last, expected]).T
    from_last = np.append(shown.middles[-1], times)
    ax.fill_between(from_last, lower, upper, color=shown.colour, alpha=_DARK, linewidth=0)
    ax.plot(from_last, median, "--", color=shown.colour, linewidth=1.3)
    ax.fill_between(times, single[:, 0], single[:, 2], color=shown.colour, alpha=_LIGHT, linewidth=0)
    return float(median.max())


def _corrected(ax: Axes, rows: pd.DataFrame, middles: np.ndarray, factor: np.ndarray) -> None:
    corrected, lower, upper = (rows[f"corrected{end}"].to_numpy() * factor for end in ("", "_lower", "_upper"))
    ax.vlines(middles, lower, upper, color=style.VERMILION, linewidth=1)
    ax.plot(
        middles,
        corrected,
        "o",
        color=style.VERMILION,
        fillstyle="none",
        markersize=5,
        label="Corrected for late reports",
    )


def forecast_table(table: pd.DataFrame, ax: Axes) -> None:
    column = "date" if "date" in table else "time"
    for name, rows in table.groupby("stream"):
        wide = rows.pivot(index=column, columns="quantile", values="value")
        colour = style.colour_of(name, table["stream"])
        for at in range(wide.shape[1] // 2):
            label = f"{_label(name)}, {wide.columns[-1 - at] - wide.columns[at]:.0%} band"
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
            ax.plot(wide.iloc[:, wide.shape[1] // 2], color=colour, label=_label(name))
    ax.set_xlabel("Time")
    if column == "date":
        style.date_axis(ax)
    style.count_axis(ax, "Forecast")
    style.legend(ax)


def residuals(result: Estimate, ax: Axes, *, stream: str | None = None) -> None:
    data = result.data
    for name, marker in zip(_streams(data, stream), itertools.cycle(_MARKERS)):
        found = observed_counts(data, name)
        scale = data.scales.get(name, 1.0) / found.unit
        curves = result.curves.over(found.edges, uncertain=False)
        mean = scale * curves.expected(name)[0] * reported_of(data, name, found).shares
        observed, variance = working_values(found.family, scale * found.values, mean, curves.variance(name)[0])
        if not found.is_count:  # its family would play an outlier down
            observed = found.in_units
        middles = data.label((found.edges[1:] + found.edges[:-1]) / 2)
        values = np.where(found.observed, (observed - mean) / np.sqrt(variance + 1e-300), np.nan)
        is_far = np.abs(values) > _WIDEST_RESIDUAL
        values = np.clip(values, -_WIDEST_RESIDUAL, _WIDEST_RESIDUAL)
        if is_far.any():
            ax.plot(middles[is_far], values[is_far], "x", color="black", label="Further out")
        ax.plot(
            middles,
            np.where(is_far, np.nan, values),
            marker,
            color=style.colour_of(name, data.events),
            markersize=3,
            label=_label(name),
        )
    ax.axhspan(-1.96, 1.96, color=style.GREY, alpha=0.12, linewidth=0, label="Where 95% should lie")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    low, high = ax.get_ylim()
    ax.set(ylabel="Pearson residual", ylim=(low, high + 0.12 * (high - low)))
    style.time_axis(ax, data)
    style.legend(ax, loc="upper center", ncols=3)


def reproduction(result: Estimate, ax: Axes, *, level: float = 0.95) -> None:
    data = result.data
    table = result.reproduction_numbers(level)
    times = table["start"] + (table["end"] - table["start"]) / 2
    label = f"{level:.0%} band"
    highest = 2 * max(table["estimate"].max(), 1)
    upper = table["upper"].clip(upper=2 * highest)  # it may be unbounded
    ax.fill_between(times, table["lower"], upper, color=style.BLUE, alpha=0.25, linewidth=0, label=label)
    ax.plot(times, table["estimate"], color=style.BLUE, label="Estimate")
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    mark_anomalies(result, ax)
    top = min(ax.get_ylim()[1], highest)
    ax.set(ylabel="Reproduction number $R_t$", ylim=(0, top))
    style.time_axis(ax, data)
    style.legend(ax)


def past_forecasts(result: Backtest, ax: Axes) -> None:
    """Forecasts that do not overlap, over the counts that followed. Of a panel, those of its largest place."""
    table = result.forecasts
    place = table.groupby("place", sort=False)["observed"].sum().idxmax() if "place" in table else None
    if place is not None:
        table = table[table["place"].isin([place])]
        ax.set_title(printable(f"The largest place: {place}"), parse_math=False)
    data = datasets_of(result)[place]
    first = next(iter(data.events))
    table = table.assign(middle=table["start"] + (table["end"] - table["start"]) / 2)
    free_from = table["start"].min()
    for _, rows in table.groupby("cut_off"):
        if rows["start"].iloc[0] < free_from:
            continue
        free_from = rows["end"].iloc[-1]
        steps = rows.loc[rows.index.repeat(2)].assign(time=rows[["start", "end"]].to_numpy().ravel())
        for level, alpha in ((95, 0.15), (50, 0.4)):
            lower, upper = steps[f"lower_{level}"], steps[f"upper_{level}"]
            ax.fill_between(steps["time"], lower, upper, color=style.BLUE, alpha=alpha, linewidth=0)
        ax.plot(rows["middle"], rows["median"], color=style.BLUE, linewidth=1.2)
    for level, alpha in ((50, 0.4), (95, 0.15)):
        ax.fill_between([], [], color=style.BLUE, alpha=alpha, linewidth=0, label=f"{level}% band of a past forecast")
    counts = table.drop_duplicates("middle").sort_values("middle")
    ax.plot(counts["middle"], counts["observed"], "o", color="black", markersize=2.8, label="What followed")
    ax.set_ylim(top=min(1.2 * ax.get_ylim()[1], 2.5 * counts["observed"].max() + 5 * unit_in(data, first)))
    style.time_axis(ax, data)
    style.count_axis(ax, "Cases in each period" if has_count(data) else _label(amount_of(data, first)))
    style.legend(ax)
