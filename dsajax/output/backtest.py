"""`backtest`: how `track` or `fit` would have forecast a series, or a panel of places, in the past."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import pandas as pd

from dsajax.batches.many import check_datasets, sizes_by_name
from dsajax.common.errors import InputError, choice, positive_number, random_seed
from dsajax.common.hints import Cluster, Moment
from dsajax.common.progress import progress_bar
from dsajax.common.text import counted, figure, printable
from dsajax.data.dataset import Data, as_known_at
from dsajax.data.description import in_words
from dsajax.inference.workers.sharing import spread
from dsajax.models.law import Law
from dsajax.models.reporting.calendar import HolidaysOption, with_holidays
from dsajax.models.reporting.changes import ChangesOption
from dsajax.models.reporting.part import ReportingPart
from dsajax.models.signals import AnySignal, Outcome
from dsajax.models.sir import Model, check_model, with_reporting
from dsajax.output.panel_backtest import PanelStudy, panel_studies, scored_places
from dsajax.output.past_forecasts import NEEDS, Fitting, Method, Study, forecaster, scored, study_of
from dsajax.pooling.settings import Pooling
from dsajax.tracking.request import ExpectedSize, checked_request, checked_size

T = TypeVar("T")

_MOST_CUT_OFFS = 52


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Past forecasts beside what then happened.

    Attributes:
        data: The whole series; for a panel, a dictionary of them.
        forecasts: A row for each `cut_off` and period `ahead`: what was `observed` from `start` to `end`, the
            forecast's median and bands, and the weighted interval scores of the forecast and of a flat baseline.
            A panel's also have a `place`.
        failures: By place, why it has no forecast at some cut-offs or at all.
    """

    data: Any
    forecasts: pd.DataFrame
    failures: dict[Any, str] = field(default_factory=dict)

    def summary(self, by: str = "ahead") -> pd.DataFrame:
        """By periods "ahead" or by "place", and over "all". A relative score below 1 beats the baseline."""
        table = self.forecasts
        choice("column", by, [each for each in ("ahead", "place") if each in table])
        groups = [*table.groupby(by, sort=by == "ahead"), ("all", table)]
        names = pd.Index([name for name, _ in groups], name=by, tupleize_cols=False)
        return pd.DataFrame([_scores(rows) for _, rows in groups], names)

    def __repr__(self) -> str:
        lines = ["Backtest", *data_in_words(self), verdict(self)]
        return "\n".join([*lines, "", self.summary().map(lambda value: figure(value, 3)).to_string()])


def _scores(rows: pd.DataFrame) -> dict[str, float]:
    def over_baseline(column: str) -> float:
        baseline = rows[f"baseline_{column}"].sum()
        return rows[column].sum() / baseline if baseline else math.nan

    def coverage(level: int) -> float:
        return rows["observed"].between(rows[f"lower_{level}"], rows[f"upper_{level}"]).mean()

    return {
        "forecasts": len(rows),
        "score": rows["score"].mean(),
        "baseline_score": rows["baseline_score"].mean(),
        "relative_score": over_baseline("score"),
        "relative_log_score": over_baseline("log_score"),
        "coverage_50": coverage(50),
        "coverage_95": coverage(95),
    }


def datasets_of(result: Backtest) -> dict[Any, Data]:
    """A single series has the name None."""
    return result.data if "place" in result.forecasts else {None: result.data}


def data_in_words(result: Backtest) -> list[str]:
    if "place" not in result.forecasts:
        return in_words(result.data)
    failed = [printable(f"Failed ({name}): {reason}") for name, reason in result.failures.items()]
    return [
        f"Data: {counted(len(result.data), 'place')}, of which {result.forecasts['place'].nunique():,} were scored",
        *failed,
    ]


def verdict(result: Backtest) -> str:
    overall = result.summary().loc["all"]
    return (
        f"From {counted(result.forecasts['cut_off'].nunique(), 'cut-off')}, the weighted interval score was "
        f"{figure(overall['relative_score'], 2)} times that of a flat baseline (lower is better). The 95% bands held "
        f"{overall['coverage_95']:.0%} of what followed, and the 50% bands {overall['coverage_50']:.0%}."
    )


def _thinned(cut_offs: list[float]) -> list[float]:
    if not cut_offs:
        raise InputError(f"These data are too short to backtest. {NEEDS}")
    return cut_offs[:: -math.ceil(len(cut_offs) / _MOST_CUT_OFFS)][::-1]


def _cut_offs(study: Study, ends: Iterable[Moment] | None) -> list[float]:
    if ends is None:
        return _thinned(study.candidates())
    chosen = {end: study.cut_off_at(end) for end in ends}
    for end, cut_off in chosen.items():
        if not study.can_score(cut_off):
            raise InputError(f"No forecast from {end} can be scored. {NEEDS} Choose another cut-off.")
    return sorted(set(chosen.values()))


def _check_model(model: Model, of_track: dict[str, Any]) -> None:
    check_model(model)
    if given := [name for name, each in of_track.items() if each is not None]:
        raise InputError(f"{given[0]} is for a backtest of track. With a model, say it in the model, or leave it out.")
    if model.groups is not None:
        raise InputError("A backtest takes each place on its own, so its model cannot have groups. Leave them out.")


def _scored_series(given: tuple[Method, ExpectedSize, Study], cut_off: float) -> pd.DataFrame:
    method, size, study = given
    known = as_known_at(study.data, cut_off)
    assert known is not None
    return scored(study, cut_off, forecaster(method, size, known), known)


def _at_each(
    task: Callable[[Any, float], T], common: Any, cut_offs: list[float], client: Cluster | None, progress: bool | None
) -> list[T]:
    if not cut_offs:
        raise InputError("ends is empty. Give at least one cut-off, or leave it out.")
    found = {}
    with progress_bar("Backtest", len(cut_offs), progress) as update:
        for at, each in spread(task, common, cut_offs, client):
            found[at] = each
            update(1)
    return [found[at] for at in sorted(found)]


def _of_panel(panel: PanelStudy, by_cut_off: list[dict[Any, pd.DataFrame | str]], failures: dict[Any, str]) -> Backtest:
    tables = []
    for places in by_cut_off:
        for name, rows in places.items():
            if isinstance(rows, str):
                failures.setdefault(name, f"At some cut-offs: {rows}")
                continue
            rows.insert(0, "place", [name] * len(rows))
            tables.append(rows)
    if not tables:
        raise _none_left(failures)
    datasets = {name: each.data for name, each in panel.studies.items()}
    return Backtest(datasets, pd.concat(tables, ignore_index=True), failures)


def _none_left(failures: dict[Any, str]) -> InputError:
    name, reason = next(iter(failures.items()))
    return InputError(printable(f"No place can be backtested. {name}: {reason}"))


def backtest(
    data: Data | Mapping[Any, Data | InputError],
    generation: Law | Model | None = None,
    *,
    days: float = 28,
    ends: Iterable[Moment] | None = None,
    expected_size: ExpectedSize | Mapping[Any, ExpectedSize] = None,
    delay: Law | None = None,
    weekday: bool | None = None,
    seed: int = 0,
    reporting: Mapping[str, ReportingPart] | None = None,
    holidays: HolidaysOption = None,
    pooled: bool = False,
    client: Cluster | None = None,
    progress: bool | None = None,
    outcomes: Mapping[str, Outcome] | None = None,
    signals: Mapping[str, AnySignal] | None = None,
    model: Model | None = None,
    reporting_changes: ChangesOption = None,
) -> Backtest:
    """Track or fit the series up to each of many cut-offs, and score the forecasts against the counts that followed.

    Each forecast sees only the counts up to its cut-off. If the data have vintages or report dates, it sees them as
    they then stood. Otherwise they are today's counts: if yours get revised, real forecasts will do somewhat worse.

    Args:
        data: The whole series, or a dictionary of them by place. Incomplete counts are not scored.
        generation: The time from an infection to those that it causes. A model here is taken as `model`.
        days: How far ahead to forecast, in the data's unit of time.
        ends: The last date or time before each forecast. By default every period, thinned to at most 52.
        expected_size: As in `track`, or in `track_many`.
        delay: As in `track`.
        weekday: As in `track`.
        seed: The same seed gives the same draws.
        reporting: As in `track`.
        holidays: As in `track`.
        pooled: As in `track_many`.
        client: A Dask `distributed.Client` whose workers share the cut-offs.
        progress: Whether to show progress; by default, in a terminal or a notebook.
        outcomes: As in `track`.
        signals: As in `track`.
        model: Forecast with `fit` and this model, in place of `track`. Covariates are held at their last values.
        reporting_changes: As in `track`.

    Returns:
        A `Backtest`. Its `summary()` has the scores, and `forecasts` has every past forecast.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> past = dsa.backtest(data, dsa.Gamma(3.2, 1.8), days=7)
        >>> past.forecasts["observed"].tolist()[-2:]
        [390.0, 610.0]
    """
    if isinstance(generation, Model) and model is None:
        generation, model = None, generation
    request: Method
    if model is None:
        request = checked_request(
            cast(Law, generation), None, delay, weekday, seed, outcomes, reporting, holidays, signals, reporting_changes
        )
        request = request._replace(defers_history=True, has_sizes=False)
    else:
        of_track = {"generation": generation, "expected_size": expected_size, "delay": delay, "pooled": pooled or None}
        _check_model(
            model,
            of_track
            | {
                "reporting": reporting,
                "outcomes": outcomes,
                "signals": signals,
                "reporting_changes": reporting_changes,
            },
        )
        request = Fitting(with_holidays(with_reporting(model, None, weekday), holidays), random_seed(seed))
    days = positive_number("days", days)
    if not isinstance(data, Mapping):
        if pooled:
            raise InputError("Pooling takes several places. Give a dictionary of data sets, as read_many does.")
        study = study_of(data, days)
        tables = _at_each(
            _scored_series, (request, checked_size(expected_size), study), _cut_offs(study, ends), client, progress
        )
        return Backtest(study.data, pd.concat(tables, ignore_index=True))
    check_datasets("backtest", data)
    studies, failures = panel_studies(data, days, pooled)
    if not studies:
        raise _none_left(failures)
    panel = PanelStudy(request, sizes_by_name(expected_size, data), studies, Pooling() if pooled else None)
    cut_offs = _thinned(panel.candidates()) if ends is None else panel.cut_offs_at(ends)
    return _of_panel(panel, _at_each(scored_places, panel, cut_offs, client, progress), failures)
