"""One series tracked: R_t and a forecast from counts of cases, with no tuning.

The model is an epidemic with a known generation time and drifting transmission, seen through the reporting chain.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, choice, positive_number
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.data.notes import Notice
from dsajax.models.priors import draw_from
from dsajax.models.reporting.accidents import CORRECTION
from dsajax.models.roles import spreading_law
from dsajax.models.signals import Outcome
from dsajax.models.sir import SIR
from dsajax.models.slots import describe, fill, is_prior, slots
from dsajax.results.bands import usual_interval
from dsajax.results.result import provenance
from dsajax.results.units import doubtful_units
from dsajax.results.waves import rough_course
from dsajax.runtime.precision import in_float64
from dsajax.solvers.delays import cell_weights
from dsajax.solvers.grid import Grid
from dsajax.tracking import track_warnings
from dsajax.tracking.accident_warnings import accident_warnings, notable_accidents
from dsajax.tracking.calendar import HOLIDAYS, holidays_for, none_seen
from dsajax.tracking.counting import PRIOR_DRAWS, Unknowns, unknowns_for
from dsajax.tracking.course import Course, rescheduled
from dsajax.tracking.draws import table_of_draws, wave_sizes
from dsajax.tracking.estimation import estimate, pooled
from dsajax.tracking.history import recent_part
from dsajax.tracking.outcomes import followed
from dsajax.tracking.request import ExpectedSize, Request, trackable
from dsajax.tracking.result import Track, estimates_from
from dsajax.tracking.scenarios import Size
from dsajax.tracking.schedule import new_schedule, on_schedule
from dsajax.tracking.series import Series, may_have_weekdays, series_of, with_last
from dsajax.tracking.silence import reports_stop, series_start, unobserved_from
from dsajax.tracking.sources import imported_by_cell
from dsajax.tracking.timeline import mean_of, timeline_for, windows_of
from dsajax.tracking.window import Knowledge

_FEWEST_COUNTS = 3
# The counts hold next to nothing on the laws, so priors on them are carried through by fitting this many values.
_VARIANTS = 20
_ONE_POPULATION = np.ones((1, 1))  # as a matrix of mixing


@in_float64
def tracked(given: Request, data: Data) -> Track:
    data = trackable(data)
    request = _completed(given, data)
    stream = next(iter(data.events))
    central, _ = _variants(request.model, np.random.default_rng(request.seed))
    generation_time = mean_of(spreading_law(central))
    stops = {
        name: time for name in data.events if (time := reports_stop(data, name, generation_time, request.settings))
    }
    data = unobserved_from(data, stops)
    starts = {stream: series_start(data, stream)}
    holidays = (request.model.reporting or {})[HOLIDAYS] if request.holidays else None
    series = {name: series_of(data, name, request.settings, starts.get(name, 0.0)) for name in data.events}
    if holidays is not None:
        series = {name: each.excused(holidays.variance(each.spans, np) > 0) for name, each in series.items()}
    counts = series[stream]
    if len(counts.counts) < _FEWEST_COUNTS:
        raise InputError(f"track needs at least {_FEWEST_COUNTS} counts, and these data have {len(counts.counts)}.")
    specification = dataclasses.replace(request.model, outcomes=request.outcomes)
    of_units = doubtful_units(specification, data)
    course, draws, notices = _epidemic(request, stream, counts, starts[stream], data)
    if stream in stops:  # the latest counts are then missing, and not few
        notices = [each for each in notices if each.code != "few_cases"]
    notices = [track_warnings.reports_stopped(data, *each, each[0] == stream) for each in stops.items()] + notices
    if request.has_sizes:
        draws = draws.assign(**wave_sizes(request.model, course, data))
    random = np.random.default_rng([request.seed, 3])
    for name, outcome in request.outcomes.items():
        unknowns = _unknowns(request._replace(weekday=request.weekday and None), series[name], data, random)
        course.streams[name], drawn = followed(outcome, series[name], unknowns, course, request.settings, random)
        draws = draws.assign(**{f"outcomes.{name}.{slot}": each for slot, each in drawn.items()})
        notices += track_warnings.unusual_counts(data, name, series[name])
    rows = [name for name in draws if name != "generation_time"]
    notices += track_warnings.streams_not_matched(course, specification, data, series, rows)
    guess = describe(request.expected_size) if is_prior(request.expected_size) else request.expected_size
    options = {"expected_size": guess, "weekday": request.weekday, "seed": request.seed}
    result = Track(
        specification=specification,
        data=data,
        warnings=(*of_units, *notices, *none_seen(holidays, data)),
        provenance=provenance("track", **options, **({"holidays": request.holidays} if holidays else {})),
        converged=all(each.code != "not_converged" for each in notices),
        stored_draws=draws,
        course=course,
        estimates=estimates_from(draws, notices),
        grid=Grid(course.timeline.width, course.timeline.cells, course.timeline.lags),
    )
    return with_history(result, given)


def with_history(result: Track, request: Request) -> Track:
    """With a way to fit its earlier windows, if it lacks them."""
    timeline = result.course.timeline
    if timeline.start < timeline.width:
        return result
    return dataclasses.replace(result, fit_history=functools.partial(_history, request, result.data))


def _history(request: Request, data: Data) -> Course:
    return tracked(request._replace(defers_history=False, has_sizes=False), data).course


def _completed(request: Request, data: Data) -> Request:
    """With every outcome that follows the first stream, and with `sample`'s priors on the reporting parts."""
    model = request.model
    if request.holidays:
        parts = (model.reporting or {}) | {HOLIDAYS: holidays_for(request.holidays, data)}
        model = dataclasses.replace(model, reporting=parts)
    for name in request.outcomes:
        choice("outcome", name, data.outcomes)
    outcomes = dict.fromkeys(data.outcomes, Outcome()) | request.outcomes
    if alone := outcomes.pop(next(iter(data.events)), None):  # it takes the place of the cases
        if alone.share is not None:
            raise InputError(
                "Without cases, track follows an outcome's own counts, and has no use for its share. Leave it out."
            )
        if not any(each.is_free for each in slots(alone.delay)):
            model = dataclasses.replace(model, delay=alone.delay)
    if empty := [each for each in slots(model) if each.name.startswith("reporting.") and each.value is None]:
        from dsajax.posterior.priors import default_prior  # numpyro takes a second to import

        model = fill(model, {each.name: default_prior(each, model, data) for each in empty})
    # An outcome is fitted to the whole course at once.
    return request._replace(model=model, outcomes=outcomes, defers_history=request.defers_history and not outcomes)


def _epidemic(
    request: Request, stream: str, series: Series, start: float, data: Data
) -> tuple[Course, pd.DataFrame, list[Notice]]:
    """From the first stream alone."""
    settings = request.settings
    random = np.random.default_rng(request.seed)
    central, variants = _variants(request.model, random)
    interval = usual_interval(data)
    timeline = timeline_for(central, interval, data.horizon, settings)
    if len(variants) > 1:  # the longest laws need more room than the central ones
        timeline = timeline._replace(lags=2 * timeline.lags)
    windows = windows_of(timeline, start, interval, central.delay, settings)
    is_deferred = request.defers_history and len(windows) > 2
    if is_deferred:
        windows = [windows[0], windows[-1]]  # the first gives R0
    rough = rough_course(data, stream, timeline.edges, timeline.generation_time)
    schedule = new_schedule(series, settings) if request.weekday is not False else None
    if schedule is not None:
        series = on_schedule(series, schedule)
    if not len(series.within(timeline.edges[windows[-1].first], data.horizon).counts):
        last = moment(data, float(series.spans.upper[-1]), closing=True)
        raise InputError(f"Reports stopped after {last}, too long ago to say anything of today. End the data there.")

    size = _size(request.expected_size, random)
    unknowns = _unknowns(request, series, data, random)
    # A population says nothing of how many outcomes there can be.
    population = data.population * data.sampled if data.population and stream == "infections" else math.inf
    imported = imported_by_cell(data, timeline, central.delay)
    is_in_days = data.is_dated or may_have_weekdays(interval, data)
    phase_in = settings.phase_in_days if is_in_days else settings.phase_in.of(timeline.generation_time, interval)
    fits = []
    for variant in variants:
        weights: Any = [
            law and cell_weights(law, timeline.width, timeline.lags) for law in (variant.generation, variant.delay)
        ]
        known = Knowledge(
            timeline, weights[0], weights[1], _ONE_POPULATION, unknowns, size, population, imported, phase_in, settings
        )
        fits.append(estimate(series, known, windows, rough, settings.draws // len(variants), random))
    found = pooled([each for each, _ in fits])
    if schedule is not None:
        found.reported.stretches[:] = rescheduled(found.reported.stretches, schedule)
    _, rivals = fits[0]
    likeliest = max(rivals, key=lambda each: each.chance)
    accidents = notable_accidents(data, stream, rivals, schedule, settings)
    streams = {stream: found.reported}
    course = Course(timeline, _ONE_POPULATION, found.paths, found.outlook, streams, request.seed, accidents)
    at_start = course.log_reproduction(np.array([start]))[:, 0]
    if is_deferred:
        course = recent_part(course, windows[-1].own_first)
    is_corrected = any(each.kind == CORRECTION for each in accidents)  # whose warning replaces the reader's
    notices = [
        *track_warnings.unsettled(data, windows, timeline, found.has_settled),
        *(each for each in data.reading.warnings if each.code != "large_correction" or not is_corrected),
        *track_warnings.coarse_counts(interval, timeline.generation_time),
        *track_warnings.little_data(series, data, interval, timeline.generation_time),
        *track_warnings.overruled_size(size, float(np.median(found.outlook.wave_cases.sum(1)))),
        *accident_warnings(data, accidents, schedule),
        *track_warnings.unusual_counts(data, stream, with_last(series, likeliest.series)),
    ]
    return course, table_of_draws(request.model, variants, course, at_start, found.drift_sd, data), notices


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


def _unknowns(request: Request, series: Series, data: Data, random: np.random.Generator) -> Unknowns:
    is_daily = may_have_weekdays(series.interval, data)
    if request.weekday and not is_daily:
        raise InputError("A weekday effect needs daily counts, and these are not. Leave it out.")
    sds = request.settings.weekday_sds if request.weekday else (0.0, *request.settings.weekday_sds)
    return unknowns_for(request.model.reporting, sds if is_daily and request.weekday is not False else (), random)
