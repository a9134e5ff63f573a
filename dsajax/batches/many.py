"""`fit_many` and `track_many`: one model on many data sets, such as regions or growing windows."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from dsajax.batches.checkpoint import BatchCheckpoint, member_key
from dsajax.batches.table import Fits, table_of
from dsajax.common.errors import InputError, choice, random_seed
from dsajax.common.hints import INTERVAL_KINDS, Cluster, FilePath, IntervalKind, Moment, SolverMethod
from dsajax.common.progress import progress_bar
from dsajax.data.dataset import Data, NoCases, check_data
from dsajax.data.description import moment
from dsajax.inference.workers.processes import in_processes
from dsajax.inference.workers.sharing import spread
from dsajax.mle.fit import fit
from dsajax.mle.result import Fit
from dsajax.models.law import Law
from dsajax.models.reporting.calendar import HolidaysOption, checked_calendar, with_holidays
from dsajax.models.reporting.changes import ChangesOption, changes_of
from dsajax.models.reporting.noise import NoiseOption
from dsajax.models.reporting.part import ReportingPart
from dsajax.models.reporting.weekday import WeekdayOption
from dsajax.models.signals import AnySignal, Outcome, signals_of, with_signals_in
from dsajax.models.sir import SIR, Model, with_reporting
from dsajax.pooling.alignment import aligned
from dsajax.pooling.pool import pool
from dsajax.pooling.seasons import tracked_with_seasons
from dsajax.pooling.settings import Pooling
from dsajax.results.estimate import Estimate
from dsajax.runtime.gathering import side_by_side
from dsajax.solvers.grid import METHODS
from dsajax.tracking.request import ExpectedSize, Request, checked_request, checked_size
from dsajax.tracking.result import Track
from dsajax.tracking.track import tracked, with_history

_KILLED = (
    "Every worker that took these data died, perhaps for lack of memory. Analyse them alone to see why, "
    "or give the workers more memory."
)


class _Job(NamedTuple):
    request: Any
    data: Data | InputError
    own_setting: Any = None  # the part of the request that differs between data sets


def _attempt(analyse: Callable[[Any, Data], Estimate], job: _Job) -> Estimate | str:
    return attempt(functools.partial(analyse, job.request), job.data)


def attempt(analyse: Callable[[Data], Estimate], data: Data | InputError) -> Estimate | str:
    """A result, or the reason that there is none."""
    if isinstance(data, InputError):
        return str(data)
    try:
        return dataclasses.replace(analyse(data))  # a copy without its caches, which are large
    except InputError as error:
        return str(error)
    except (ArithmeticError, ValueError, RuntimeError, MemoryError) as error:
        return f"The fit broke down ({type(error).__name__}: {error}). Fit these data alone to see where."


def _fitted(request: tuple[Model, dict[str, Any]], data: Data) -> Fit:
    model, options = request
    result = fit(model, data, progress=False, **options)
    result.interval_ends(0.95)
    return result


def check_datasets(function: str, datasets: Any) -> None:
    if not isinstance(datasets, Mapping) or not datasets:
        raise InputError(f"{function} takes a dictionary of data sets by name, with at least one.")


def _outcomes(
    analyse: Callable[[Any, Data], Estimate],
    jobs: dict[Any, _Job],
    checkpoint: BatchCheckpoint | None,
    client: Cluster | None,
    progress: bool | None,
    locally: Callable[..., Iterator[Any]] = in_processes,
) -> dict[Any, Any]:
    """Each job's result, or the reason that it has none."""
    keys = {}
    outcomes = {}
    if checkpoint is not None:
        keys = {name: member_key(job.data, job.own_setting) for name, job in jobs.items() if isinstance(job.data, Data)}
        outcomes = {name: found for name, key in keys.items() if (found := checkpoint.finished(key))}
    left = [name for name in jobs if name not in outcomes]
    with progress_bar("Fitting", len(jobs), progress) as update:
        update(len(outcomes))
        for at, outcome in spread(_attempt, analyse, [jobs[name] for name in left], client, locally, _KILLED):
            outcomes[left[at]] = outcome
            if checkpoint is not None and not isinstance(outcome, str):  # a failure is tried again next time
                checkpoint.add(keys[left[at]], outcome)
            update(1)
    return {name: outcomes[name] for name in jobs}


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
    checkpoint: FilePath | None = None,
    client: Cluster | None = None,
    progress: bool | None = None,
    holidays: HolidaysOption = None,
) -> Fits:
    """Fit a model to each data set on its own. One that cannot be fitted is reported, and the rest finish.

    Args:
        model: The model for all of them.
        datasets: Data by name, as `read_many` gives.
        seed: For the global search.
        noise: As in `fit`.
        weekday: As in `fit`.
        step: As in `fit`.
        method: As in `fit`.
        intervals: As in `fit`.
        checkpoint: A file in which to keep each finished result. The same call resumes from it.
        client: A Dask `distributed.Client` whose workers share the fits.
        progress: Whether to show progress; by default, in a terminal or a notebook.
        holidays: As in `fit`.

    Returns:
        `Fits`: a table with a row for each data set, and each whole result in its `fits`.

    Examples:
        >>> regions = {"north": dsa.datasets.synthetic(0), "south": dsa.datasets.synthetic(1)}
        >>> table = dsa.fit_many(dsa.SIR(infectious=dsa.Gamma()), regions)
        >>> table["infectious.mean"].round().tolist()
        [9.0, 9.0]
    """
    check_datasets("fit_many", datasets)
    choice("method", method, METHODS)
    choice("kind of interval", intervals, INTERVAL_KINDS)
    options = {"seed": random_seed(seed), "step": step, "method": method, "intervals": intervals}
    model = with_holidays(with_reporting(model, noise, weekday), holidays)
    jobs = {name: _Job((model, options), data) for name, data in datasets.items()}
    kept = None if checkpoint is None else BatchCheckpoint(checkpoint, {"model": model, **options})
    return table_of(_outcomes(_fitted, jobs, kept, client, progress, side_by_side))


def track_many(
    datasets: Mapping[Any, Data | InputError],
    generation: Law | None = None,
    *,
    expected_size: ExpectedSize | Mapping[Any, ExpectedSize] = None,
    delay: Law | None = None,
    weekday: bool | None = None,
    seed: int = 0,
    outcomes: Mapping[str, Outcome] | None = None,
    reporting: Mapping[str, ReportingPart] | None = None,
    holidays: HolidaysOption = None,
    pooled: bool = False,
    checkpoint: FilePath | None = None,
    client: Cluster | None = None,
    progress: bool | None = None,
    signals: Mapping[str, AnySignal] | None = None,
    reporting_changes: ChangesOption = None,
) -> Fits:
    """Track each data set, on its own or pooled. One that cannot be tracked is reported, and the rest finish.

    Args:
        datasets: Data by name, as `read_many` gives.
        generation: The time from an infection to those that it causes.
        expected_size: One for all, or a dictionary by name.
        delay: As in `track`.
        weekday: As in `track`.
        seed: The same seed gives the same draws.
        outcomes: As in `track`.
        reporting: As in `track`.
        holidays: As in `track`.
        pooled: Let the places inform each other. They then share a trajectory, with any season that their past shows.
            Their forecasts start where the panel ends, and their draws are joint.
        checkpoint: A file in which to keep each finished result. The same call resumes from it.
        client: A Dask `distributed.Client` whose workers share the work.
        progress: Whether to show progress; by default, in a terminal or a notebook.
        signals: As in `track`. A data set may lack some.
        reporting_changes: As in `track`.

    Returns:
        `Fits`: a table with a row for each data set, and each whole result in its `fits`.

    Examples:
        >>> rising = dsa.Data(dsa.Counts([14, 25, 47, 88, 160, 310], edges=range(0, 43, 7)))
        >>> falling = dsa.Data(dsa.Counts([310, 160, 88, 47, 25, 14], edges=range(0, 43, 7)))
        >>> table = dsa.track_many({"north": rising, "south": falling}, dsa.Gamma(3.2, 1.8))
        >>> (table["R_now"] > 1).tolist()
        [True, False]
    """
    check_datasets("track_many", datasets)
    holidays = checked_calendar(holidays)
    sizes = sizes_by_name(expected_size, datasets)
    request = checked_request(
        generation, None, delay, weekday, seed, outcomes, reporting, holidays, signals, reporting_changes
    )
    shared: dict[str, Any] = {"generation": generation, "delay": delay, "weekday": weekday, "seed": random_seed(seed)}
    shared |= {f"outcomes.{name}": each for name, each in (outcomes or {}).items()}
    shared |= {f"signals.{name}": each for name, each in (signals or {}).items()}
    shared |= {f"reporting.{name}": each for name, each in ({**(reporting or {}), **changes_of(request.model)}).items()}
    shared |= {} if holidays is None else {"holidays": holidays if isinstance(holidays, str) else str(list(holidays))}
    shared |= {"pooled": True} if pooled else {}
    kept = None if checkpoint is None else BatchCheckpoint(checkpoint, shared)
    return table_of(tracked_places(request, sizes, datasets, Pooling() if pooled else None, kept, client, progress))


def sizes_by_name(expected_size: ExpectedSize | Mapping[Any, ExpectedSize], names: Collection[Any]) -> dict[Any, Any]:
    if not isinstance(expected_size, Mapping):
        return dict.fromkeys(names, expected_size)
    for name in expected_size:
        choice("data set in expected_size", name, names)
    return {name: expected_size.get(name) for name in names}


def _without_history(request: Request, data: Data) -> Track:
    """A checkpoint would otherwise fit and keep it."""
    recent = tracked(request._replace(defers_history=True, has_sizes=False), data)
    return dataclasses.replace(recent, fit_history=None)


def _model_for(model: SIR, name: Any, datasets: Mapping[Any, Data | InputError]) -> SIR:
    """A place may lack a signal. One that no place has stays, to be refused as a mistake."""
    own = datasets[name]
    if not signals_of(model) or not isinstance(own, Data):
        return model
    anywhere = {stream for each in datasets.values() if isinstance(each, Data) for stream in each.events}
    return cast(SIR, with_signals_in(model, {*own.events, *(set(signals_of(model)) - anywhere)}))


def tracked_places(
    request: Request,
    sizes: Mapping[Any, ExpectedSize],
    datasets: Mapping[Any, Data | InputError],
    pooling: Pooling | None,
    checkpoint: BatchCheckpoint | None = None,
    client: Cluster | None = None,
    progress: bool | None = False,
) -> dict[Any, Track | str]:
    """Each one's result, or the reason that it has none."""
    datasets = {name: data.data if isinstance(data, NoCases) else data for name, data in datasets.items()}
    requests = {
        name: request._replace(model=_model_for(request.model, name, datasets), expected_size=checked_size(size))
        for name, size in sizes.items()
        if name in datasets
    }
    if pooling is not None:
        datasets = aligned(datasets)
    jobs = {name: _Job(requests[name], data, sizes[name]) for name, data in datasets.items()}
    analyse = tracked_with_seasons if pooling is None else _without_history
    outcomes = _outcomes(analyse, jobs, checkpoint, client, progress)
    members = {name: outcomes.pop(name) for name in jobs if not isinstance(outcomes[name], str)}
    if pooling is not None and members:
        pool(members, request, pooling)
    return {name: outcomes[name] if name in outcomes else with_history(members[name], requests[name]) for name in jobs}


def fit_over_time(model: Model, data: Data, ends: Iterable[Moment] | None = None, **options: Any) -> Fits:
    """Refit on growing windows, to follow the effective population and the other estimates over time.

    Args:
        model: The model for every window.
        data: The whole series.
        ends: The last date or time of each window. By default there are eight, from a third of the way on.
        **options: Those of `fit_many`.

    Returns:
        `Fits`, with a row for each window.

    Examples:
        >>> model = dsa.SIR(infectious=dsa.Gamma())
        >>> len(dsa.fit_over_time(model, dsa.datasets.synthetic(), ends=[50, 60]))
        2
    """
    check_data(data)
    if ends is None:
        ends = data.horizon * np.linspace(1 / 3, 1, 8)
        ends = np.unique(np.minimum(np.ceil(ends), data.horizon)) if data.horizon > 10 else ends
    windows = [data.until(end) for end in ends]
    table = fit_many(model, {moment(each, each.horizon, closing=True): each for each in windows}, **options)
    table.index.name = "end"
    return table
