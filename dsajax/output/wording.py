"""Warnings, figures and forecasts in plain words."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from dsajax.common.text import figure, printable, whole_figure
from dsajax.data.dataset import Data
from dsajax.data.description import moment, per_interval
from dsajax.data.streams import is_count, is_instant
from dsajax.output.forecast import WEEK, forecast, is_stock
from dsajax.output.nowcast import counts_so_far
from dsajax.results.bands import usual_interval
from dsajax.results.estimate import Estimate
from dsajax.signals.kind import Measured
from dsajax.signals.names import EVENTS, PREVALENCE

_COUNTS_TOLD = 4
WARNING_TITLES = {
    "not_converged": "The fit did not finish",
    "delay_not_determined": "The data cannot settle the delay",
    "law_misfits": "The law does not match the delays",
    "growth_ignored": "Growth within the windows was not allowed for",
    "group_left_out": "A group was left out",
    "ratio_not_determined": "Too few outcomes are known",
    "deaths_outrun": "There are more deaths than the delay allows",
    "at_bound": "An estimate is at a limit",
    "weakly_identified": "The data cannot settle some values",
    "overdispersed": "The counts scatter more than the model expects",
    "autocorrelated": "The model misses part of the curve",
    "turned_early": "The curve turned although few had been infected",
    "small_outbreak": "The outbreak is very small",
    "shape_not_determined": "The data do not show the shape of a law",
    "before_peak": "The peak has not been seen yet",
    "seed_driven_alternative": "Another explanation fits as well",
    "replicates_at_bound": "Some ranges are open at one end",
    "prior_dominated": "Some values rest on prior assumptions",
    "high_r_hat": "The sampler did not settle",
    "mixing_estimated": "One curve says little about how people differ",
    "unusable_draws": "The sampler failed",
    "low_ess": "The sampler needs more draws",
    "few_cases": "There is little to go on",
    "coarse_counts": "The counts are too coarse to show quick changes",
    "unusual_counts": "Some counts look like reporting errors",
    "expected_size_passed": "The wave is larger than expected",
    "divergences": "The sampler met difficult ground",
    "looks_cumulative": "The counts look like running totals",
    "looks_rolling": "The counts look like rolling sums",
    "breakdowns_left_out": "The file holds its cases more than once",
    "near_miss": "A label may be misspelt",
    "short_rows": "A row lacks a cell",
    "undated_weeks": "Time is in weeks or months, and not in days",
    "doubtful_unit": "A time may be in the wrong unit",
    "large_correction": "A correction changes the curve",
    "outlying_count": "One count stands far above the rest",
    "outlying_sample": "The last value looks like an outlier",
    "unit_changed": "The unit seems to have changed",
    "fractional_counts": "The counts are not whole numbers",
    "total_restarts": "The running total starts afresh",
    "total_slips": "The running total has a stray value",
    "total_added": "A total may have been added to its parts",
    "total_left_out": "A total was left out",
    "repeated_ids": "Some people are listed twice",
    "repeated_rows": "Some rows are copies",
    "silent_days": "Nothing is reported on some weekdays",
    "dates_repaired": "Some dates were put right",
    "blank_start": "The first rows are blank",
    "unfinished_counts": "The last counts look unfinished",
    "backlog": "A count looks like a backlog",
    "reported_late": "Some cases look reported late",
    "correction": "A recent count is a correction",
    "schedule_changed": "The schedule of reports changed",
    "few_editions": "There are too few vintages",
    "unusable_report_dates": "Some report dates cannot be used",
    "contacts_transposed": "The contact matrix looks transposed",
    "outbreaks_differ": "The outbreaks differ in what they were made to share",
    "reports_stopped": "Reports seem to have stopped",
    "stream_not_matched": "The fit does not match the counts",
    "signal_disagrees": "One signal disagrees with the others",
    "share_above_one": "An outcome outnumbers the cases",
    "constant_covariate": "A covariate has not changed",
    "missing_counts": "Some counts are missing",
    "no_holidays_seen": "The effect of holidays is unknown",
}


def title_of(code: str) -> str:
    return WARNING_TITLES.get(code, code.replace("_", " ").capitalize())


def rounded(value: float) -> str:
    return figure(float(f"{value:.3g}"), 3)


def in_people(value: float) -> str:
    return whole_figure(float(f"{value:.3g}"))


def shown_as(data: Data, stream: str) -> Callable[[float], str]:
    return in_people if is_count(data.streams.get(stream)) else rounded


def amount_of(data: Data, stream: str) -> str:
    """What each of its values is, as in "cases per day"."""
    own = data.streams.get(stream)
    if is_instant(own):
        return noun_of(stream)
    if is_count(own):
        return f"{noun_of(stream)} {per_interval(data, usual_interval(data))}"
    if isinstance(own, Measured) and own.is_per_person:
        return "share positive" if stream in EVENTS else f"share positive in {noun_of(stream)}"
    column = " + ".join(data.reading.columns.get(stream, [])) or "level"
    return printable(column if stream in EVENTS else stream)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def range_text(lower: float, upper: float, unit: str = "", shown: Callable[[float], str] = rounded) -> str:
    if lower <= 0 or math.isinf(lower):
        return "the data set no limits" if math.isinf(upper) else f"at most {shown(upper)}{unit}"
    if math.isinf(upper):
        return f"at least {shown(lower)}{unit}, with no upper limit"
    return f"{shown(lower)} to {shown(upper)}{unit}"


def moment_text(value: Any) -> str:
    if pd.isna(value):
        return "too far ahead to place"
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else f"time {value:.6g}"


def outlook(table: pd.DataFrame, result: Estimate) -> list[str]:
    """From a forecast with its default quantiles."""
    first, *others = table["stream"].unique()
    latest = [_latest(table, result, name) for name in others if name not in EVENTS]
    return [_latest(table, result, first), *latest, *_whole_wave(table, result, first)]


def still_to_come(table: pd.DataFrame, result: Estimate) -> list[str]:
    """From a nowcast with its default quantiles: the last few counts, newest first."""
    if table.empty:
        return []
    stream = table["stream"].iloc[0]
    so_far = counts_so_far(result)
    wide = table.pivot(index=table.columns[1], columns="quantile", values="value")[::-1][:_COUNTS_TOLD]
    shown = shown_as(result.data, stream)
    exactly = "{:,.0f}".format if shown is in_people else shown
    return [
        f"{capitalised(amount_of(result.data, stream))} from {moment_text(when)}: "
        f"{exactly(so_far[when])} so far, and in the end {shown(row[0.5])} "
        f"({shown(row[0.025])} to {shown(row[0.975])})."
        for when, row in wide.iterrows()
    ]


def noun_of(stream: str) -> str:
    return {"infections": "cases", PREVALENCE: "people infectious"}.get(stream) or printable(stream)


def _last_rows(table: pd.DataFrame, stream: str) -> list[pd.Series]:
    """The lower end, the median and the upper end."""
    rows = table[table["stream"] == stream]
    return [rows[rows["quantile"] == share].iloc[-1].fillna({"peak_size": math.inf}) for share in (0.025, 0.5, 0.975)]


def _latest(table: pd.DataFrame, result: Estimate, stream: str) -> str:
    data = result.data
    rows = _last_rows(table, stream)
    when = moment_text(rows[1][table.columns[1]])
    values = [each["value"] for each in rows]
    lead = f"New {noun_of(stream)} {per_interval(data, usual_interval(data))}"
    lead += f" by {when}" if usual_interval(data) <= 1 else f" in the interval from {when}"
    if not is_count(data.streams.get(stream)):
        lead = f"{capitalised(amount_of(data, stream))} for the interval from {when}"
    elif is_stock(result, stream):
        lead = f"{noun_of(stream).capitalize()} at {when}"
    elif usual_interval(data) == 1 and (weeks := table[table.columns[1]].nunique() // WEEK):
        return _by_week(result, stream, weeks)
    fewest, usual, most = map(shown_as(data, stream), values)
    return f"{lead}: {usual} ({fewest} to {most})."


def _by_week(result: Estimate, stream: str, weeks: int) -> str:
    """One day says little, if counts are few or depend on the weekday."""
    table = forecast(result, WEEK * weeks, quantiles=(0.025, 0.5, 0.975), weekly=True)
    ranges = table.loc[table["stream"] == stream, "value"].map(in_people).to_numpy().reshape(-1, 3)
    data = result.data
    ends = (moment(data, data.horizon + WEEK * at, closing=True) for at in range(1, weeks + 1))
    totals = (f"{end}: {usual} ({fewest} to {most})" for end, (fewest, usual, most) in zip(ends, ranges, strict=True))
    return f"New {noun_of(stream)} in the week to {'; to '.join(totals)}."


def _whole_wave(table: pd.DataFrame, result: Estimate, stream: str) -> list[str]:
    column = table.columns[1]
    low, middle, high = _last_rows(table, stream)
    peaks = [moment_text(each[f"peak_{column}"]) for each in (low, middle, high)]
    shown = shown_as(result.data, stream)
    noun = noun_of(stream).capitalize()
    at_peak = noun if is_stock(result, stream) else capitalised(amount_of(result.data, stream))
    heights = range_text(low["peak_size"], high["peak_size"], shown=shown)
    peak = [
        f"Peak: {peaks[1]} (earliest {peaks[0]}, latest {peaks[2]}).",
        f"{at_peak} at the peak: {shown(middle['peak_size'])} ({heights}).",
    ]
    if "final_size" in result.undetermined_rows:
        return ["The peak and the final size are not determined. The warnings say why."]
    if result.specification.drift is None:
        return peak
    if pd.isna(middle[f"peak_{column}"]):
        peak = ["The data do not yet show when this wave peaks, or how high."]
    if is_stock(result, stream) or shown is not in_people:
        return peak
    sizes = range_text(low["final_size"], high["final_size"], shown=in_people)
    size = f"{noun} in this whole wave: {in_people(middle['final_size'])} ({sizes})."
    return [
        *peak,
        "The data do not yet show this wave's final size." if pd.isna(middle["final_size"]) else size,
    ]
