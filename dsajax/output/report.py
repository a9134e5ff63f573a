"""`report`: one self-contained HTML page."""

import base64
import functools
import io
import math
from collections.abc import Iterable
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from dsajax.batches.table import Fits, intervals_sentence, is_current, shown_columns
from dsajax.common.errors import InputError
from dsajax.common.files import replacing, writable
from dsajax.common.hints import FilePath
from dsajax.common.text import counted, figure, printable
from dsajax.data.description import in_words
from dsajax.data.notes import Notice
from dsajax.output import member_plots, style, what_if, wording
from dsajax.output.backtest import Backtest, data_in_words, datasets_of, verdict
from dsajax.output.brief.brief import Brief, Names, brief_of, names_of
from dsajax.output.brief.page import content_of
from dsajax.output.brief.since import of_one_result
from dsajax.output.findings import findings
from dsajax.output.forecast import forecast, forecast_warning
from dsajax.output.nowcast import nowcast, open_rows
from dsajax.output.plot import plot
from dsajax.output.recipe import code_for, code_for_many, command_of
from dsajax.output.said_once import reading_once, warnings_once
from dsajax.output.what_if import WhatIf
from dsajax.results.estimate import Estimate
from dsajax.results.presentation import NOT_DETERMINED
from dsajax.results.result import Result, check_result
from dsajax.signals.names import EVENTS

_GROUP_ROWS = {
    "transmission_share": ("Share in transmission", ".1%"),
    "R_now": ("R now", ".2f"),
    "attack_rate": ("Attack rate", ".1%"),
}
_RECENT_FORECASTS = 3  # a close-up of a long series goes back this many times as far as the forecast goes ahead


def report(
    result: Result | WhatIf | Fits | Backtest,
    path: FilePath,
    *,
    days: float | None = 28,
    title: str | None = None,
    names: Names = None,
    since: Any = None,
) -> None:
    """Write a page that needs no other file: warnings, findings in plain words, plots, and how to repeat it.

    Args:
        result: From `fit`, `bootstrap`, `sample`, `track`, `what_if`, `fit_many`, `track_many` or `backtest`.
        path: Where to write it.
        days: How far to forecast; None for no forecast.
        title: The heading; by default it names the data.
        names: The names of many places, by their codes; or a file with a column of each.
        since: An earlier result of `track` or `track_many`, or its file. The page then says what has changed, and how
            that forecast did.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> dsa.report(dsa.track(data, dsa.Gamma(3.2, 1.8)), "flu.html", title="Influenza")
    """
    writable(path)
    if isinstance(result, Fits) and is_current(result):
        write_brief(brief_of(result, days, names, since), path, days, title)
        return
    if names is not None and not isinstance(result, Fits):
        raise InputError("names= (--names) is for the places of track_many or fit_many. Leave it out.")
    changes = [] if since is None else of_one_result(result, since)
    content = _of_many(result, names) if isinstance(result, Fits) else _content(result, days)
    _write("report.html", content | {"since": changes}, path, title)


def write_brief(brief: Brief, path: FilePath, days: float | None, title: str | None) -> None:
    _write("brief/brief.html", content_of(brief, days), path, title)


def _write(template: str, content: dict[str, Any], path: FilePath, title: str | None) -> None:
    loader = jinja2.PackageLoader("dsajax.output", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    page = environment.get_template(template).render(content | ({"title": title} if title else {}))
    with replacing(path) as file:
        file.write(page.encode("utf-8", "replace"))


def _picture(subject: Any, kind: str, caption: str, **options: Any) -> dict[str, str]:
    drawing = Figure(style.SIZE, layout="constrained")
    buffer = io.BytesIO()
    plot(subject, kind, ax=drawing.subplots(), **options)
    drawing.savefig(buffer, format="png", dpi=160)
    return {"caption": caption, "png": base64.b64encode(buffer.getvalue()).decode()}


def _provenance(result: Result) -> dict[str, Any]:
    record = result.provenance
    return {"created": record["created"], "versions": record["versions"], "seed": record["options"]["seed"]}


def _pictures(result: Estimate, days: float | None) -> list[dict[str, str]]:
    if not result.data.events:
        return _of_laws(result, days)
    curve = (
        "The counts and the fitted curve. The dark band is for the curve; single counts should fall in the light one."
    )
    misses = "How far each count is from the curve. Many outside the band, or long runs, mean a poor fit."
    filling_in = "The last counts as they stand, and what they will come to."
    # Other signals are on other scales than the cases, so each stream then has a plot of its own.
    streams = [None] if set(result.data.events) <= set(EVENTS) else list(result.data.events)
    return [
        *(_picture(result, "curve", curve, days=days, stream=each) for each in streams),
        *([_picture(result, "nowcast", filling_in)] if _is_filling_in(result) else []),
        _picture(result, "Rt", "How many others each case infects. Below 1, the outbreak shrinks."),
        *(each for name in result.picture_names for each in _FURTHER_PICTURES[name](result, days)),
        _picture(result, "residuals", misses),
        *_of_members(result, days),
    ]


def _of_members(result: Result, days: float | None) -> list[dict[str, str]]:
    shown = list(result.members.items())[: member_plots.MOST_PANELS]
    return [
        _picture(
            each,
            "curve",
            printable(f"{name}: the counts and the fitted curve."),
            days=days,
            stream=next(iter(each.data.events)),
        )
        for name, each in shown
        if each.data.events
    ]


def _titled(notices: Iterable[Notice]) -> list[tuple[str, Notice]]:
    return [(wording.title_of(each.code), each) for each in notices]


def _outlook(result: Estimate, days: float) -> list[str]:
    table = forecast(result, days)
    return [*wording.outlook(table, result), *filter(None, [table.attrs.get("covariates")])]


def _of_groups(result: Estimate) -> pd.DataFrame | None:
    if not result.members or not result.is_usable:
        return None

    def cell(row: pd.Series) -> str:
        estimate, lower, upper = (format(each, _GROUP_ROWS[str(row.name)][1]) for each in row)
        return NOT_DETERMINED if pd.isna(row["estimate"]) else f"{estimate} ({lower} to {upper})"

    rows = tuple(filter(result.has_row, ("transmission_share", result.group_row)))
    summaries = {name: each.summary() for name, each in result.members.items()}
    return pd.DataFrame(
        {name: {_GROUP_ROWS[row][0]: cell(each.loc[row]) for row in rows} for name, each in summaries.items()}
    ).T


def _is_filling_in(result: Estimate) -> bool:
    return bool(result.data.events and result.is_usable and len(open_rows(result)[0]))


def _of_laws(result: Estimate, days: float | None) -> list[dict[str, str]]:
    return [_picture(result, "laws", "How long it takes to infect others, and how long cases stay infectious.")]


def _of_draws(result: Estimate, days: float | None) -> list[dict[str, str]]:
    name = "R0" if math.isfinite(result.estimates["R0"]) else "growth_rate"
    return [_picture(result, "R0", "The values of R0 that the data allow.", name=name)]


def _of_profile(result: Estimate, days: float | None) -> list[dict[str, str]]:
    if not math.isfinite(result.estimates["R0"]):
        return _of_draws(result, days)
    caption = "How well each value of R0 fits. Values above the dotted line are in its range."
    return [_picture(result, "profile", caption)]


def _close_up(result: Estimate, days: float | None) -> list[dict[str, str]]:
    recent = _RECENT_FORECASTS * (days or 0)
    if not 0 < 2 * recent < result.data.horizon:
        return []
    return [_picture(result, "curve", "The latest counts and the forecast.", days=days, recent=recent)]


_FURTHER_PICTURES = {"laws": _of_laws, "R0": _of_draws, "profile": _of_profile, "close-up": _close_up}


@functools.singledispatch
def _content(result: Any, days: float | None) -> dict[str, Any]:
    check_result(result, "report")
    common = {
        "warnings": _titled(result.warnings),
        "intervals": result.uncertainty.sentence(),
        "findings": findings(result) if result.is_usable else [],
        "columns": ["", *(shown := result.presentation().table).columns],
        "rows": list(shown.itertuples()),
        "code": code_for(result),
        **_provenance(result),
    }
    if result.subject != "epidemic":
        return common | _without_curves(result)
    return common | (_of_joint if result.is_joint else _of_one_outbreak)(result, days)


def _without_curves(result: Any) -> dict[str, Any]:
    presentation = result.presentation()
    lines = result.data_in_words()
    captions = {"ratio": "The ratio so far, as it stood on each date."}
    if result.subject == "delay":
        captions = {
            "laws": "The law of the delay. What is seen of it may be shorter, since long delays take time to end."
        }
        captions |= {"estimates": "Each group's mean, with its 95% range."} if result.varying else {}
    return {
        "title": result.title,
        "assumes": result.uncertainty.assumes,
        "pictures": [_picture(result, kind, caption) for kind, caption in captions.items() if result.is_usable],
        "reading": [line.removeprefix("- ") for line in lines],
        "method": [*presentation.setting[len(lines) :], *presentation.method],
    }


def _of_one_outbreak(result: Any, days: float | None) -> dict[str, Any]:
    has_forecast = bool(days and result.data.events and result.is_usable)
    presentation = result.presentation()
    return {
        "title": f"Outbreak analysis: {result.data.reading.source or 'case data'}",
        "outlook": _outlook(result, days) if days and has_forecast else [],
        "assumed": [line for line in presentation.setting if line.startswith("Groups: susceptibility")],
        "groups": _of_groups(result),
        "nowcast": wording.still_to_come(nowcast(result), result) if _is_filling_in(result) else [],
        "forecast_warning": forecast_warning(result) if has_forecast else None,
        "drifts": result.specification.drift is not None,
        "pictures": _pictures(result, days) if result.is_usable else [],
        "reading": [line.removeprefix("- ") for line in in_words(result.data)],
        "method": [
            *result.covariate_facts(),
            f"{presentation.title}, by a Dynamic Survival Analysis model: {result.specification!r}",
            *presentation.method,
        ],
    }


def _of_joint(result: Any, days: float | None) -> dict[str, Any]:
    presentation = result.presentation()
    members = {name: each for name, each in result.members.items() if each.data.events and each.is_usable}
    caption = "Each outbreak's value, with its 95% range."
    varying = member_plots.varying_rows(result) if result.is_usable else []
    shown = list(members.items())[: member_plots.MOST_PANELS]
    return {
        "title": f"Joint analysis: {counted(len(result.members), 'outbreak')}",
        "outlook": [printable(f"{name}: {_outlook(each, days)[0]}") for name, each in shown] if days else [],
        "held": forecast(shown[0][1], days).attrs.get("covariates") if days and shown else None,
        "forecast_warning": next(filter(None, (forecast_warning(each) for _, each in shown)), None) if days else None,
        "pictures": [
            *(_picture(result, "estimates", caption, name=name) for name in varying),
            *(_of_members(result, days) if members else []),
        ],
        "reading": [f"{name}: {'; '.join(in_words(each))}" for name, each in result.data.items()],
        "method": [f"{presentation.title}, of this model: {result.specification!r}", *presentation.method],
    }


@_content.register
def _of_what_if(scenario: WhatIf, days: float | None) -> dict[str, Any]:
    content = _content(scenario.result, days)
    streams = next(iter(scenario.outbreaks.values())).both_trajectories
    caption = "The fitted trajectory, and the one that the model gives with the change."
    code = content["code"]
    own = next(iter(scenario.outbreaks.values())).own_series
    further = [f", {name}=..." for name, each in own._asdict().items() if each]
    further += [f", days={scenario.days:g}"] if scenario.days else []
    return content | {
        "counterfactual": what_if.in_words(scenario),
        "averted": what_if.shown(scenario),
        "courses": [_picture(scenario, "courses", caption, stream=name) for name in streams],
        "code": code
        if "command" in scenario.result.provenance
        else f"{code}\ndsa.what_if(result, {scenario.changes!r}{''.join(further)})",
    }


def _of_many(table: Fits, names: Names) -> dict[str, Any]:
    named = names_of(table, names)
    results = {named[key]: table.fits[key] for key in table.index if key in table.fits}
    first = next(iter(results.values()), None)
    shown = shown_columns(table, ["n_effective", "final_size"])
    failures = [(named[key], Notice("failed", table.at[key, "message"])) for key in named if key not in table.fits]
    reading = reading_once({name: each.data for name, each in results.items()})
    content = {
        "title": f"Outbreak analysis: {counted(len(table), 'data set')}",
        "warnings": [*_once({name: each.warnings for name, each in results.items()}), *failures],
        "intervals": intervals_sentence(table),
        "columns": ["", "verdict", *shown.columns],
        "rows": [(named[key], table.at[key, "verdict"], *row) for key, *row in shown.itertuples()],
        "reading": [*reading.of_all, *(f"{', '.join(places)}: {line}" for line, places in reading.of_some.items())],
    }
    if first is None:
        return content
    return content | {
        "pictures": [_picture(table, "estimates", "Each estimate, with its 95% range.")],
        "method": [f"{first.presentation().title} for each data set, of this model: {first.specification!r}"],
        "code": command_of(first) or code_for_many(first),
        **_provenance(first),
    }


def _once(notices: dict[str, Any]) -> list[tuple[str, Notice]]:
    return [(each.title, Notice(each.code, each.in_words())) for each in warnings_once(notices)]


@_content.register
def _of_backtest(result: Backtest, days: float | None) -> dict[str, Any]:
    is_panel = "place" in result.forecasts
    tables = [result.summary(), *([result.summary("place")[:-1]] if is_panel else [])]
    shown = pd.concat(tables).map(lambda value: figure(value, 3))
    datasets = datasets_of(result)
    subject = counted(len(datasets), "place") if is_panel else result.data.reading.source
    return {
        "title": f"Backtest: {subject or 'case data'}",
        "warnings": _once({str(name): each.reading.warnings for name, each in datasets.items()})
        if is_panel
        else _titled(result.data.reading.warnings),
        "drifts": True,
        "verdict": verdict(result),
        "pictures": [_picture(result, "forecasts", "Some of the past forecasts, and the counts that followed.")],
        "columns": ["periods ahead, or place" if is_panel else "periods ahead", *shown.columns],
        "rows": list(shown.itertuples()),
        "reading": [line.removeprefix("- ") for line in data_in_words(result)],
    }
