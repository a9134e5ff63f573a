"""`forecast`: the counts still to come, and the epidemic's peak and size."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, choice, positive_number, whole_number
from dsajax.common.text import listed
from dsajax.data.dataset import Data
from dsajax.data.description import exposure_facts
from dsajax.data.streams import is_count, is_instant, last_time
from dsajax.models.reporting.chain import chain_of
from dsajax.models.signals import scale_row, signals_of
from dsajax.output.future_covariates import with_future
from dsajax.output.what_if import WhatIf
from dsajax.results.bands import observations, usual_interval
from dsajax.results.curves import Curves, FittedCurves
from dsajax.results.estimate import Estimate
from dsajax.results.result import Result, check_result
from dsajax.results.waves import look_ahead, outlook_edges, supports_peak, supports_size, wave_outlook
from dsajax.signals.kind import Binned
from dsajax.signals.names import EVENTS

WEEK = 7
_MOST_INTERVALS = 3660
_LOOK_AHEAD = 2  # times the data's length, within which a peak is looked for
_FAILED_CHECKS = {
    "autocorrelated": "the counts stay above or below its curve for long stretches",
    "overdispersed": "the counts scatter more than it allows",
    "not_converged": "its fit did not converge",
    "stream_not_matched": "it does not match the counts",
    "deep_trough": "chance decides whether another wave comes",
    "turned_early": "too few were infected to explain the turn",
}
_NOT_MATCHED = "Do not rely on the forecast of a stream that the fit does not match. Its warning names it."


class _Annotated(pd.DataFrame):
    """A forecast that is printed under its warning, or what it assumes of covariates and exposure."""

    def __repr__(self) -> str:
        return "\n".join([*self.attrs.values(), "", super().__repr__()])

    def _repr_html_(self) -> str:
        return "".join(f"<p><b>{html.escape(each)}</b></p>" for each in self.attrs.values()) + super()._repr_html_()


def under_warning(
    table: pd.DataFrame, warning: str | None, covariates: str | None = None, exposure: str | None = None
) -> pd.DataFrame:
    notes = {"warning": warning, "covariates": covariates, "exposure": exposure}
    if not any(notes.values()):
        return table
    annotated = _Annotated(table)
    annotated.attrs = {name: text for name, text in notes.items() if text}
    return annotated


def forecast_warning(result: Estimate) -> str | None:
    """For a model that fails its own checks of fit."""
    codes = {each.code for each in result.warnings}
    if result.specification.drift is not None:
        return _NOT_MATCHED if "stream_not_matched" in codes else None
    failures = [text for code, text in _FAILED_CHECKS.items() if code in codes]
    if not failures:
        return None
    return (
        f"Do not rely on this forecast: the model fails its own checks of fit, since {listed(failures)}. "
        "If transmission has changed, use track (dsajax track), which allows for that."
    )


def forecast(
    result: Result | WhatIf,
    days: float = 28,
    *,
    quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975),
    kind: Literal["observations", "curve"] = "observations",
    covariates: Mapping[str, ArrayLike] | None = None,
    exposure: float | None = None,
    weekly: bool = False,
) -> pd.DataFrame:
    """Quantiles of new infections and every other signal, if transmission goes on as the model has it.

    There is a row for each `stream`, `date` (`time`, for data without dates) and `quantile`. `value` counts
    the interval that starts then, which is as long as the data's own. `peak_date`, `peak_size` and
    `final_size` hold the same quantile of the whole epidemic's; a peak too far ahead to place is missing.
    Under drift they are those of the current wave, and are missing unless the draws agree on them. If a model
    of constant transmission fails its checks of fit, the table is printed under a warning, and has a column for it.

    Snapshots, as of prevalence, are forecast for the moments when the next ones are due.

    Args:
        result: From `fit`, `bootstrap`, `sample`, `track` or `what_if`. Separate outbreaks get a column, `member`.
        days: How far past the data to go, in the data's unit of time.
        quantiles: Which to give.
        kind: "observations" includes the scatter of counts; "curve" is for their expected value.
        covariates: By name, each one's value in the coming intervals, or one number for all. By default they are the
            data's. Where they run out the last is held, and the table says so.
        exposure: That which the forecast is for, if the data have one. By default, their latest.
        weekly: For daily data, gives totals of seven days at a time. Levels and snapshots are averaged.

    Returns:
        A table with a row for each stream, interval and quantile.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> table = dsa.forecast(dsa.track(data, dsa.Gamma(3.2, 1.8)), 14, quantiles=[0.5])
        >>> table["date"].dt.strftime("%Y-%m-%d").tolist()
        ['2025-11-30', '2025-12-07']
    """
    options: dict[str, Any] = {"quantiles": quantiles, "kind": kind, "covariates": covariates, "exposure": exposure}
    if not isinstance(result, WhatIf):
        check_result(result, "forecast")
    return by_outbreak(result.outbreaks, lambda each: _forecast(each, days, weekly, **options))


def _forecast(
    result: Any,
    days: float,
    weekly: bool,
    quantiles: Sequence[float],
    kind: str,
    covariates: Any,
    exposure: float | None,
) -> pd.DataFrame:
    result = result.changed if isinstance(result, WhatIf) else result
    choice("kind of forecast", kind, ["observations", "curve"])
    data = result.data
    shares = checked_quantiles(quantiles)
    step = usual_interval(data)
    joined = intervals_joined(step, weekly)
    periods = intervals_in(days, step * joined)
    count = periods * joined
    result, of_covariates = with_future(result, covariates, step, count)
    ahead = _LOOK_AHEAD * step * int(data.horizon / step + 1e-9)
    if result.specification.drift is not None:
        ahead = look_ahead(data, _generation_time(result))
    edges, past = outlook_edges(data, ahead, count)
    fitted = result.curves
    relative = _relative_exposures(data, exposure)
    found = fitted.over(edges[edges >= fitted.at_hand])
    column = time_column(data)
    tables = []
    names = [*(each for each in EVENTS if each in found.smooth), *sorted(set(found.smooth) - {*EVENTS, "behind"})]
    if not result.has_row("n_effective"):  # the others would be in no unit
        names = [name for name in names if name in data.events]
    for name in names:
        first = len(found.edges) - len(edges) + past
        coming = found.between(first, first + count)
        times = coming.edges[:-1]
        if is_instant(data.streams.get(name)):
            coming, times = _next_snapshots(fitted, name, count)
        coming = coming._replace(smooth={name: relative.get(name, 1) * coming.smooth[name]})
        paths = observations(fitted, name, coming) if kind == "observations" else coming.expected(name)[1:]
        by_period = paths.reshape(len(paths), periods, joined)
        paths = by_period.sum(2) if is_summed(result, name) else by_period.mean(2)
        peak, height, size = _peak_and_size(result, found, edges, name, past, shares)
        rows: dict[str, Any] = {
            "stream": name,
            column: data.label(np.repeat(times[::joined], len(shares))),
            "quantile": np.tile(shares, periods),
            "value": np.quantile(paths, shares, axis=0).T.ravel(),
            f"peak_{column}": data.label(np.tile(peak, periods)),
            "peak_size": np.tile(height * relative.get(name, 1), periods),
            "final_size": np.tile(
                size if is_count(data.streams.get(name)) and result.has_row("final_size") else np.nan * size, periods
            ),
        }
        tables.append(pd.DataFrame(rows))
    table = pd.concat(tables, ignore_index=True)
    warning = forecast_warning(result)
    if warning is not None:
        table = table.assign(warning="poor fit: use track" if result.specification.drift is None else "poor fit")
    of_exposure = (
        exposure_facts(data) if exposure is None else [f"This forecast is for an exposure of {exposure:,.10g}."]
    )
    return under_warning(table, warning, of_covariates, " ".join(of_exposure) or None)


def _relative_exposures(data: Data, exposure: float | None) -> dict[str, float]:
    if exposure is None:
        return {}
    latest = {
        name: each.latest_exposure
        for name, each in data.events.items()
        if isinstance(each, Binned) and each.exposure is not None
    }
    if len(set(latest.values())) != 1:
        raise InputError("A forecast takes an exposure only if the data have just one. Leave it out.")
    return {name: positive_number("exposure", exposure) / each for name, each in latest.items()}


def by_outbreak(outbreaks: Mapping[Any, Any], table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """Separate outbreaks' tables as one, with the column `member`."""
    tables = {name: table_of(each) for name, each in outbreaks.items()}
    if None in tables:
        return tables[None]

    def notes(kind: str) -> str | None:
        by_note: dict[str, list[str]] = {}
        for name, each in tables.items():
            by_note.setdefault(each.attrs.get(kind, ""), []).append(name)
        is_shared = len(by_note) == 1
        return (
            " ".join(note if is_shared else f"For {listed(names)}: {note}" for note, names in by_note.items() if note)
            or None
        )

    table = pd.concat([pd.DataFrame(each).assign(member=name) for name, each in tables.items()], ignore_index=True)
    return under_warning(table, notes("warning"), notes("covariates"), notes("exposure"))


def checked_quantiles(quantiles: Sequence[float]) -> np.ndarray:
    shares = np.atleast_1d(np.asarray(quantiles, float))
    if not shares.size or not ((shares > 0) & (shares < 1)).all():
        raise InputError(f"quantiles must lie between 0 and 1; got {quantiles!r}.")
    return shares


def intervals_in(days: float, step: float) -> int:
    count = np.ceil(positive_number("days", days) / step - 1e-9)
    return whole_number("The forecast's number of intervals", count, 1, _MOST_INTERVALS)


def intervals_joined(step: float, weekly: bool) -> int:
    if weekly and step not in (1, WEEK):
        raise InputError(f"Weekly totals need daily data, and these come every {step:g}. Leave out weekly.")
    return round(WEEK / step) if weekly else 1


def next_snapshot_times(data: Data, name: str, count: int) -> np.ndarray:
    step = usual_interval(data)
    last = last_time(data.streams[name])
    return last + step * (np.floor((data.horizon - last) / step + 1e-9) + np.arange(1, count + 1))


def _next_snapshots(fitted: FittedCurves, name: str, count: int) -> tuple[Curves, np.ndarray]:
    """Curves around them, and their times. A snapshot at midday is named by its date."""
    times = next_snapshot_times(fitted.data, name, count)
    half = usual_interval(fitted.data) / 2
    curves = fitted.over(np.append(times - half, times[-1] + half))
    return curves, times - 0.5 * (fitted.data.is_dated and times[0] % 1 == 0.5)


def _generation_time(result: Estimate) -> float:
    return result.estimates["generation_time"]


def _peak_and_size(
    result: Estimate, curves: Curves, edges: np.ndarray, name: str, past: int, shares: np.ndarray
) -> list[np.ndarray]:
    """Quantiles of the peak's time, the peak's count, and the final size."""
    smooth = curves.smooth[name][1:]

    def quantiles(draws: Any, is_supported: bool = True) -> np.ndarray:
        found = np.quantile(draws, shares, method="inverted_cdf")
        return np.where(is_supported & np.isfinite(found), found, np.nan)

    if "final_size" in result.undetermined_rows:
        return [np.full(len(shares), np.nan)] * 3
    if result.specification.drift is None:
        placed = smooth.argmax(1) < smooth.shape[1] - 1
        return [
            quantiles(np.where(placed, curves.edges[smooth.argmax(1)], np.inf)),
            quantiles(np.where(placed, smooth.max(1), np.inf)),
            np.quantile(_final_sizes(result, result.draws, name), shares, method="inverted_cdf"),
        ]
    wave = wave_outlook(curves.smooth[name], edges, result.data, name, past, _generation_time(result))
    if wave.peak_time.min() < curves.edges[0]:
        return _peak_and_size(result, result.curves.over(edges), edges, name, past, shares)
    has_peak = supports_peak(wave, _generation_time(result), usual_interval(result.data))
    return [
        quantiles(wave.peak_time, has_peak),
        quantiles(wave.peak_size, has_peak),
        quantiles(wave.final_size, supports_size(wave.final_size) and not is_stock(result, name)),
    ]


def _final_sizes(result: Estimate, draws: pd.DataFrame, name: str) -> pd.Series:
    """For a stock, of those who enter its state."""
    model = result.model
    data = result.data
    signal = signals_of(model).get(name)
    scale = 1.0 if signal is None else draws.get(scale_row(model, name), signal.scale)
    counted = data.cases(name) if name in data.events and not is_stock(result, name) else 0
    return (data.sampled * scale * draws["final_size"]).clip(lower=counted)


def is_stock(result: Estimate, name: str) -> bool:
    return is_instant(result.data.streams.get(name)) or chain_of(result.specification, name).is_stock


def is_summed(result: Estimate, name: str) -> bool:
    """Whether its days add up to a week, as those of a level or of a number in a state do not."""
    return is_count(result.data.streams.get(name)) and not is_stock(result, name)


def draw_counts(result: Estimate, edges: np.ndarray, name: str) -> np.ndarray:
    """(draws, intervals): new cases as they might be counted. Each row is one possible trajectory."""
    fitted = result.curves
    return observations(fitted, name, fitted.over(edges))


def time_column(data: Data) -> str:
    return "date" if data.is_dated else "time"
