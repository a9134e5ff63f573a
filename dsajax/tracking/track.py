"""One population tracked: R_t and a forecast from all its signals, with no tuning.

The model is an epidemic with a known generation time and drifting transmission, seen through the reporting chain.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError, positive_number
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.data.notes import Notice
from dsajax.data.observations import check_population
from dsajax.data.streams import is_count
from dsajax.data.units import has_count, is_per_person, unit_in, unobserved_before
from dsajax.inference.problem.preparation import unexplained_changes_of_unit, unit_error
from dsajax.models.priors import PRIOR_DRAWS, draw_from
from dsajax.models.reporting.anomalies import CORRECTION, Anomaly
from dsajax.models.reporting.calendar import holidays_of
from dsajax.models.reporting.changes import changes_of
from dsajax.models.sir import SIR
from dsajax.models.slots import describe, fill, is_prior, slots
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.results.input_warnings import check_units, input_warnings
from dsajax.results.result import provenance
from dsajax.results.waves import rough_trajectory
from dsajax.runtime.precision import in_float64
from dsajax.signals.kind import Measured
from dsajax.solvers.delays import cell_weights
from dsajax.solvers.grid import Grid
from dsajax.tracking import signal_warnings, track_warnings
from dsajax.tracking.anomaly_warnings import anomaly_warnings, notable_anomalies
from dsajax.tracking.covariates import covariates_with_prior
from dsajax.tracking.draws import infected_share, signal_rows, table_of_draws, wave_sizes
from dsajax.tracking.estimation import Estimated, estimate
from dsajax.tracking.explanations import Explained, most_current
from dsajax.tracking.future import ONE_POPULATION
from dsajax.tracking.history import recent_part
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.mixture import concatenated
from dsajax.tracking.preparation import (
    PreparedData,
    completed_model,
    kernel_for,
    prepare_series,
    reporting_unknowns,
    scale_prior,
)
from dsajax.tracking.request import ExpectedSize, Request, check_trackable
from dsajax.tracking.result import Track, estimates_from
from dsajax.tracking.scenarios import Size
from dsajax.tracking.series import may_have_weekdays, with_last
from dsajax.tracking.silence import reports_stop, series_start, unobserved_from
from dsajax.tracking.sources import imported_by_cell
from dsajax.tracking.timeline import Window, timeline_for, windows_of
from dsajax.tracking.trajectory import Trajectory, rescheduled

_FEWEST_COUNTS = 3
# The counts hold next to nothing on the laws, so priors on them are carried through by fitting this many values.
_VARIANTS = 20


class Fitted(NamedTuple):
    """The latent model of one population or of several groups, and its draws."""

    request: Request  # with its model completed
    prepared: list[PreparedData]  # by group
    variants: list[SIR]
    inputs: Inputs
    windows: list[Window]
    start: float
    is_deferred: bool  # the windows between the first and the last were left out
    found: Estimated
    explained: Explained
    new_units: dict[str, float]  # by stream, the time before which its values were left out

    def trajectory(self, group: int) -> Trajectory:
        """For one of several groups, it still holds the paths of all."""
        found = self.found
        data = self.prepared[group].data
        # Joining the draws has sorted them by name.
        streams = {name: found.reported[group][name]._replace(unit=unit_in(data, name)) for name in data.events}
        for name, schedule in self.prepared[group].schedules.items():
            streams[name] = streams[name]._replace(stretches=rescheduled(streams[name].stretches, schedule))
        covariates = self.inputs.covariates._replace(log_effects=found.last.log_effects)
        anomalies = self.anomalies(next(iter(streams)), group)
        timeline = self.inputs.timeline
        return Trajectory(timeline, found.paths, found.outlook, streams, self.request.seed, anomalies, None, covariates)

    def anomalies(self, name: str, group: int) -> tuple[Anomaly, ...]:
        data, _, schedules, _ = self.prepared[group]
        explanations = self.explained.by_series[name, group]
        return notable_anomalies(data, name, explanations, schedules.get(name), self.request.settings)


@in_float64
def tracked(request: Request, data: Data) -> Track:
    fitted = fit_latent_model(request, [data], ONE_POPULATION)
    return with_history(result_for(fitted, 0, fitted.trajectory(0)), request)


def with_history(result: Track, request: Request) -> Track:
    """With a way to fit its earlier windows, if it lacks them."""
    timeline = result.trajectory.timeline
    if timeline.start < timeline.width:
        return result
    return dataclasses.replace(result, fit_history=functools.partial(_history, request, result.data))


def _history(request: Request, data: Data) -> Trajectory:
    return tracked(request._replace(defers_history=False, has_sizes=False), data).trajectory


def fit_latent_model(request: Request, datasets: list[Data], mixing: np.ndarray) -> Fitted:
    """The data sets are those of groups, with the largest first, and have the same times."""
    settings = request.settings
    data = datasets[0]
    check_trackable(data)
    check_units(request.model, data)  # first, since a forecast's arrays grow with the generation time
    for each in datasets:
        check_population(each)
        if each.doses is not None:
            raise InputError("track takes no doses, since R_t holds their effect. Leave them out, or use fit.")
    request = request._replace(model=completed_model(request, data))
    if request.expected_size is not None and not has_count(data):
        raise InputError("expected_size is a number of cases, and these data count none. Leave it out.")
    new_units = unexplained_changes_of_unit(request.model, data)
    datasets = [unobserved_before(each, new_units) for each in datasets]
    for name in new_units:
        if observed_counts(datasets[0], name).observed.sum() < _FEWEST_COUNTS and len(data.events) == 1:
            raise unit_error(data, name, new_units[name])
    random = np.random.default_rng(request.seed)
    central, variants = _variants(request.model, random)
    interval = usual_interval(data)
    timeline = timeline_for(central, interval, data.horizon, settings)
    if len(variants) > 1:  # the longest laws need more room than the central ones
        timeline = timeline._replace(lags=2 * timeline.lags)

    prepared, start = _prepared(request, datasets, timeline.generation_time)
    data = prepared[0].data
    first = next(iter(data.events))
    windows = windows_of(timeline, start, interval, central.delay, settings)
    # Covariates, changes in reporting and surveys tie the windows together.
    is_tied = data.covariates or changes_of(request.model) or any(is_per_person(data, name) for name in data.events)
    is_deferred = request.defers_history and len(windows) > 2 and not is_tied
    if is_deferred:
        windows = [windows[0], windows[-1]]  # the first gives R0
    _check_recent(prepared[0], timeline.edges[windows[-1].first])
    rough = np.sum(
        [rough_trajectory(each.data, first, timeline.edges, timeline.generation_time) for each in prepared], 0
    )

    size = _size(request.expected_size, random)
    unknowns = {name: reporting_unknowns(request, name, prepared[0], random) for name in data.events}
    scales = {name: scale_prior(request.model, name, data, settings, random) for name in data.events}
    covariates, effects_prior = covariates_with_prior(data.covariates, data.horizon, settings.effect_sd)
    # A population says nothing of how many outcomes there can be.
    is_bounded = data.population and first == "infections"
    population = sum((each.population or 0) * each.sampled for each in datasets) if is_bounded else math.inf
    by_group = [imported_by_cell(each, timeline, central.delay) for each in datasets if each.imported is not None]
    is_in_days = data.is_dated or may_have_weekdays(interval, data)
    phase_in = settings.phase_in_days if is_in_days else settings.phase_in.of(timeline.generation_time, interval)
    fits = []
    for variant in variants:
        assert variant.generation is not None
        signals = [
            Observed(
                name,
                tuple(each.series[name] for each in prepared),
                unknowns[name],
                kernel_for(variant, name, data, timeline, settings, random),
                scales[name],
                is_count(stream),
                not isinstance(stream, Measured) or stream.may_come_late,
            )
            for name, stream in data.events.items()
        ]
        inputs = Inputs(
            signals=tuple(signals),
            timeline=timeline,
            generation_weights=cell_weights(variant.generation, timeline.width, timeline.lags),
            mixing=mixing,
            covariates=covariates,
            effects_prior=effects_prior,
            size=size,
            population=population,
            imported=np.column_stack(by_group) if by_group else None,
            phase_in=phase_in,
            settings=settings,
        )
        count = settings.draws // len(variants)
        if is_deferred and len(signals) > 1:
            fits.append(_with_first_window(inputs, windows, rough, count, random))
        else:
            fits.append(estimate(inputs, windows, rough, count, random))
    found = concatenated([each for each, _ in fits])
    return Fitted(request, prepared, variants, inputs, windows, start, is_deferred, found, fits[0][1], new_units)


def _with_first_window(
    inputs: Inputs, windows: list[Window], rough: np.ndarray, count: int, random: np.random.Generator
) -> tuple[Estimated, Explained]:
    """The last window, and for R0 the first, which has the first signal alone."""
    found, explained = estimate(inputs, windows[1:], rough, count, random)
    first = inputs.signals[0]._replace(scale=None, kernel=inputs.signals[0].kernel.as_typical())
    earliest, _ = estimate(inputs._replace(signals=(first,)), windows[:1], rough, count, random)
    knots = windows[0].own_last // inputs.timeline.cells_per_knot
    found.paths.log_reproduction[..., :knots] = earliest.paths.log_reproduction[..., :knots]
    return found._replace(has_settled=np.hstack([earliest.has_settled, found.has_settled])), explained


def _prepared(request: Request, datasets: list[Data], generation_time: float) -> tuple[list[PreparedData], float]:
    """And the time from which they are fitted."""
    stops = [
        {name: time for name in data.events if (time := reports_stop(data, name, generation_time, request.settings))}
        for data in datasets
    ]
    datasets = [unobserved_from(*each) for each in zip(datasets, stops, strict=True)]
    start = series_start(datasets)
    prepared = [prepare_series(request, *each, start) for each in zip(datasets, stops, strict=True)]
    counts = len(next(iter(prepared[0].series.values())).counts)
    if counts < _FEWEST_COUNTS:
        raise InputError(f"track needs at least {_FEWEST_COUNTS} counts, and these data have {counts}.")
    return prepared, start


def _check_recent(prepared: PreparedData, since: float) -> None:
    data = prepared.data
    if not any(len(each.within(since, data.horizon).counts) for each in prepared.series.values()):
        last = moment(data, max(each.end for each in prepared.series.values()), closing=True)
        raise InputError(f"Reports stopped after {last}, too long ago to say anything of today. End the data there.")


def result_for(fitted: Fitted, group: int, trajectory: Trajectory) -> Track:
    request = fitted.request
    model = request.model
    data, _, _, series = fitted.prepared[group]
    at_start = trajectory.log_reproduction(np.array([fitted.start]))[:, 0]
    if fitted.is_deferred:
        trajectory = recent_part(trajectory, fitted.windows[-1].own_first)
    last = fitted.found.last
    of_signals = signal_rows(model, dict(zip(series, last.signals, strict=True)), group, data)
    of_signals |= infected_share(model, trajectory, data, np.random.default_rng([request.seed, 8]))
    draws = table_of_draws(model, fitted.variants, trajectory, at_start, last.drift_sd, of_signals, data)
    if request.has_sizes:
        draws = draws.assign(**wave_sizes(model, trajectory, data))
    rows = [name for name in draws if name != "generation_time"]
    notices = [
        *_notices(fitted, group),
        *signal_warnings.disagreeing(fitted.inputs, last.signals, group, fitted.windows[-1], model, data),
        *signal_warnings.impossible_shares(draws),
        *signal_warnings.constant_covariates(data),
        *signal_warnings.streams_not_matched(trajectory, model, data, series, rows),
    ]
    guess = describe(request.expected_size) if is_prior(request.expected_size) else request.expected_size
    options: dict[str, Any] = {"expected_size": guess, "weekday": request.weekday, "seed": request.seed}
    if (holidays := holidays_of(model)) and (calendar := holidays.calendar):
        options["holidays"] = calendar if isinstance(calendar, str) else list(calendar)
    return Track(
        specification=model,
        data=data,
        warnings=(*input_warnings(model, data), *notices),
        provenance=provenance("track", **options),
        converged=bool(fitted.found.has_settled.all()),
        stored_draws=draws,
        trajectory=trajectory,
        estimates=estimates_from(draws, notices),
        grid=Grid(trajectory.timeline.width, trajectory.timeline.cells, trajectory.timeline.lags),
    )


def _notices(fitted: Fitted, group: int) -> list[Notice]:
    """On the counts and their reporting."""
    data, stops, schedules, series = fitted.prepared[group]
    inputs = fitted.inputs
    generation_time = inputs.timeline.generation_time
    interval = usual_interval(data)
    current = most_current(inputs.signals, group, generation_time).name
    have_all_stopped = len(stops) == len(series)
    anomalies = {name: fitted.anomalies(name, group) for name in series}
    is_corrected = any(each.kind == CORRECTION for own in anomalies.values() for each in own)
    notices = [
        *(track_warnings.reports_stopped(data, *each, have_all_stopped) for each in stops.items()),
        *(track_warnings.unit_changed(data, *each) for each in fitted.new_units.items()),
        *track_warnings.unsettled(data, fitted.windows, inputs.timeline, fitted.found.has_settled),
        # A correction's own warning replaces the reader's.
        *(each for each in data.reading.warnings if each.code != "large_correction" or not is_corrected),
        *track_warnings.coarse_counts(interval, generation_time),
    ]
    if not have_all_stopped:  # the latest counts are otherwise missing, and not few
        notices += track_warnings.little_data(series[current], current, data, interval, generation_time)
    notices += track_warnings.overruled_size(inputs.size, float(np.median(fitted.found.outlook.wave_cases.sum(1))))
    for name, own in series.items():
        likeliest = max(fitted.explained.by_series[name, group], key=lambda each: each.chance)
        notices += anomaly_warnings(data, name, anomalies[name], schedules.get(name))
        notices += track_warnings.unusual_counts(data, name, with_last(own, likeliest.series))
    return notices


def _variants(model: SIR, random: np.random.Generator) -> tuple[SIR, list[SIR]]:
    """The model at the medians of its laws' priors, and at a Latin hypercube of their quantiles."""
    priors = [each for each in slots(model) if is_prior(each.value) and each.name.startswith(("generation.", "delay."))]
    samples = {each.name: draw_from(each.value, PRIOR_DRAWS, random) for each in priors}
    if not samples:
        return model, [model]
    central = fill(model, {name: float(np.median(each)) for name, each in samples.items()})
    values = {
        name: np.quantile(each, (random.permutation(_VARIANTS) + 0.5) / _VARIANTS) for name, each in samples.items()
    }
    return central, [fill(model, {name: float(each[at]) for name, each in values.items()}) for at in range(_VARIANTS)]


def _size(guess: ExpectedSize, random: np.random.Generator) -> Size | None:
    if guess is None:
        return None
    typical = guess if isinstance(guess, float) else np.median(draw_from(guess, PRIOR_DRAWS, random))
    return Size(guess, positive_number("The median of expected_size", typical))
