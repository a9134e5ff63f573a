"""`fit_many` and `track_many`: one model on many data sets, such as regions or growing windows."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsajax._errors import InputError, choice, random_seed
from dsajax._hints import INTERVAL_KINDS, Cluster, IntervalKind, Moment, SolverMethod
from dsajax._progress import progress_bar
from dsajax._text import figure, printable, spreadsheet_safe
from dsajax.data.dataset import Data, check_data
from dsajax.data.description import moment
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.mle.fit import Fit, fit
from dsajax.inference.results.presentation import NOT_DETERMINED
from dsajax.inference.results.result import estimate_of, intervals_of, open_ends_of, uncertainty_of
from dsajax.inference.tracking.result import Track
from dsajax.inference.tracking.track import ExpectedSize, checked_request, tracked
from dsajax.inference.workers import spread
from dsajax.models.drift import is_path
from dsajax.models.law import Law
from dsajax.models.reporting import NoiseOption, WeekdayOption
from dsajax.models.sir import Model, with_reporting
from dsajax.solvers.grid import METHODS

_VERDICTS = ("not_converged", "weakly_identified", "at_bound", "overdispersed")


class Fits(pd.DataFrame):
    """A table with a row for each data set: its verdict, its estimates and their 95% intervals.

    The verdict is "ok", "failed", or the gravest warning's code. `.fits` holds each result by name.
    """

    _metadata = ["fits"]
    fits: dict[Any, Any]  # each a Fit, or each a Track

    def summary(self) -> pd.DataFrame:
        """The table as a plain DataFrame."""
        return pd.DataFrame(self)

    def to_csv(self, *args: Any, **options: Any) -> Any:
        """As in pandas, except that a name which a spreadsheet would run as a formula stays text."""
        return spreadsheet_safe(self.summary()).to_csv(*args, **options)

    def __repr__(self) -> str:
        shown = self.summary().drop(columns=["intervals", "message"], errors="ignore").rename(index=printable)
        return f"{shown!r}\n{intervals_sentence(self)}".rstrip()


def intervals_sentence(table: Fits) -> str:
    found = [uncertainty_of(each) for each in table.fits.values()]
    if not found:
        return ""
    assumptions = {each.assumes for each in found}
    assumes = assumptions.pop() if len(assumptions) == 1 else "that each data set is the stated share of one outbreak"
    widened = sum(each.widened for each in found)
    scatter = (
        f" In {widened:,} of {len(found):,} they are widened for the extra scatter in the counts." if widened else ""
    )
    return Uncertainty(found[0].kind, assumes).sentence() + scatter


def _headline(result: Fit | Track) -> dict[str, float]:
    if isinstance(result, Track):
        return {"probability_growing": result.probability_growing}
    return {"log_likelihood": result.log_likelihood}


def leading_row(table: Fits) -> str:
    return "R_now" if "R_now" in table else "R0"


def shown_columns(table: Fits, others: list[str]) -> pd.DataFrame:
    """The reproduction number and some other rows, as text."""
    name = leading_row(table)
    others = ["growth_rate_now", "probability_growing"] if name == "R_now" else others
    shown = table.reindex(columns=[name, f"{name}_lower", f"{name}_upper", *others]).map(figure)
    for column in shown:
        is_open = [each in table.fits and column in open_ends_of(table.fits[each]) for each in table.index]
        shown.loc[is_open, column] = NOT_DETERMINED
    return shown


def table_of(outcomes: Mapping[Any, Fit | Track | str], label: str | None = None) -> Fits:
    """From each data set's fit, or the reason that it has none."""
    rows = []
    for outcome in outcomes.values():
        if isinstance(outcome, str):
            rows.append({"verdict": "failed", "converged": False, "intervals": "", "warnings": "", "message": outcome})
            continue
        notices = sorted(outcome.warnings, key=lambda each: [*_VERDICTS, each.code].index(each.code))
        row = {
            "verdict": notices[0].code if notices else "ok",
            "converged": outcome.converged,
            **_headline(outcome),
            "intervals": uncertainty_of(outcome).kind,
            "warnings": ", ".join(dict.fromkeys(each.code for each in notices)),
            "message": " ".join(each.message for each in notices),
        }
        estimates = estimate_of(outcome).rows
        for (name, estimate), (lower, upper) in zip(estimates.items(), intervals_of(outcome, 0.95), strict=True):
            if not is_path(name):
                row |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
        rows.append(row)
    table = pd.DataFrame(rows, index=pd.Index(list(outcomes), name=label, tupleize_cols=False))
    in_words = ["intervals", "warnings", "message"]
    found = Fits(table[[*table.columns.drop(in_words), *in_words]])
    found.fits = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, str)}
    return found


def _attempt(analyse: Callable[[Any, Data], Fit | Track], job: tuple[Any, Any]) -> Fit | Track | str:
    request, data = job
    if isinstance(data, InputError):
        return str(data)
    try:
        return dataclasses.replace(analyse(request, data))  # a copy without its caches, which are large
    except InputError as error:
        return str(error)
    except (ArithmeticError, ValueError, RuntimeError, MemoryError) as error:
        return f"The fit broke down ({type(error).__name__}: {error}). Fit these data alone to see where."


def _fitted(request: tuple[Model, dict[str, Any]], data: Data) -> Fit:
    model, options = request
    result = fit(model, data, progress=False, **options)
    intervals_of(result, 0.95)
    return result


def _check_datasets(function: str, datasets: Any) -> None:
    if not isinstance(datasets, Mapping) or not datasets:
        raise InputError(f"{function} takes a dictionary of data sets by name, with at least one.")


def _table_by(
    analyse: Callable[[Any, Data], Fit | Track], jobs: dict[Any, tuple], client: Cluster | None, progress: bool | None
) -> Fits:
    names = list(jobs)
    outcomes = {}
    with progress_bar("Fitting", len(names), progress) as update:
        for at, outcome in spread(_attempt, analyse, list(jobs.values()), client):
            outcomes[names[at]] = outcome
            update(1)
    return table_of({name: outcomes[name] for name in names})


def fit_many(
    model: Model,
    datasets: Mapping[Any, Data | InputError],
    *,
    seed: int = 0,
    noise: NoiseOption = None,
    weekday: WeekdayOption = None,
    step: float | None = None,
    method: SolverMethod = "renewal",
    intervals: IntervalKind = "calibrated",
    client: Cluster | None = None,
    progress: bool | None = None,
) -> Fits:
    """Fit a model to each data set on its own. One that cannot be fitted is reported, and the rest finish.

    Args:
        model: The model for all of them.
        datasets: Data by name, as `read_many` gives.
        client: A Dask `distributed.Client` whose workers share the fits.

    The other arguments are those of `fit`.
    """
    _check_datasets("fit_many", datasets)
    choice("method", method, METHODS)
    choice("kind of interval", intervals, INTERVAL_KINDS)
    options = {"seed": random_seed(seed), "step": step, "method": method, "intervals": intervals}
    request = with_reporting(model, noise, weekday), options
    return _table_by(_fitted, {name: (request, data) for name, data in datasets.items()}, client, progress)


def track_many(
    datasets: Mapping[Any, Data | InputError],
    generation: Law | None = None,
    *,
    expected_size: ExpectedSize | Mapping[Any, ExpectedSize] = None,
    delay: Law | None = None,
    weekday: bool | None = None,
    seed: int = 0,
    client: Cluster | None = None,
    progress: bool | None = None,
) -> Fits:
    """Track each data set on its own. One that cannot be tracked is reported, and the rest finish.

    Args:
        datasets: Data by name, as `read_many` gives.
        expected_size: One for all, or a dictionary by name.
        client: A Dask `distributed.Client` whose workers share the work.

    The other arguments are those of `track`.
    """
    _check_datasets("track_many", datasets)
    sizes = expected_size if isinstance(expected_size, Mapping) else dict.fromkeys(datasets, expected_size)
    for name in sizes:
        choice("data set in expected_size", name, datasets)
    jobs = {
        name: (checked_request(generation, sizes.get(name), delay, weekday, seed), data)
        for name, data in datasets.items()
    }
    return _table_by(tracked, jobs, client, progress)


def fit_over_time(model: Model, data: Data, ends: Iterable[Moment] | None = None, **options: Any) -> Fits:
    """Refit on growing windows, to follow the effective population and the other estimates over time.

    Args:
        ends: The last date or time of each window. By default there are eight, from a third of the way on.

    The other options are those of `fit_many`.
    """
    check_data(data)
    if ends is None:
        ends = data.horizon * np.linspace(1 / 3, 1, 8)
        ends = np.unique(np.minimum(np.ceil(ends), data.horizon)) if data.horizon > 10 else ends
    windows = [data.until(end) for end in ends]
    table = fit_many(model, {moment(each, each.horizon, closing=True): each for each in windows}, **options)
    table.index.name = "end"
    return table
