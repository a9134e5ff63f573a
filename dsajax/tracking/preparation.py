"""A request and its data, made ready for the latent model: each signal's series, kernel, scale and reporting."""

import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np

from dsajax.common.errors import InputError, choice
from dsajax.data.dataset import Data
from dsajax.data.streams import Stream, is_count, is_instant
from dsajax.data.units import has_count, is_per_person, unit_in
from dsajax.inference.problem.preparation import with_every_signal
from dsajax.likelihood.design import check_durations, check_outcomes
from dsajax.models.families import Gamma
from dsajax.models.priors import normal_approximation
from dsajax.models.reporting.calendar import holidays_of, with_holiday_times
from dsajax.models.reporting.chain import chain_of, parts_of
from dsajax.models.reporting.changes import with_change_times
from dsajax.models.signals import Signal, row_prefix, signals_of
from dsajax.models.sir import SIR, with_covariates
from dsajax.models.slots import fill, is_prior, slots
from dsajax.signals.levels import Levels
from dsajax.signals.names import PREVALENCE
from dsajax.tracking.counting import Unknowns, unknowns_for
from dsajax.tracking.inputs import ScalePrior
from dsajax.tracking.kernels import Kernel, wait_for
from dsajax.tracking.request import Request, check_first_laws
from dsajax.tracking.schedule import Schedule, new_schedule, on_schedule
from dsajax.tracking.series import Series, may_have_weekdays, series_of
from dsajax.tracking.settings import Settings
from dsajax.tracking.timeline import Timeline

# Every case gives these, after or during an infectious period that is to be estimated.
_OF_EVERY_CASE = {"recoveries": Signal(Gamma(), scale=1), PREVALENCE: Signal(None, Gamma(), 1)}
_LEVEL_STEPS = 20.0
_NO_STEPS = 1e-3  # a prior's root must have an inverse


class PreparedData(NamedTuple):
    """Of one population or group. Each dictionary is by signal."""

    data: Data  # in which the counts after reports stopped are unobserved
    stops: dict[str, float]
    schedules: dict[str, Schedule]
    series: dict[str, Series]


def completed_model(request: Request, data: Data) -> SIR:
    """With all the data's signals and covariates, and with `sample`'s priors on the reporting parts."""
    model = request.model
    for name in model.outcomes or ():
        choice("outcome", name, data.outcomes)
    for name in model.signals or ():
        choice("signal", name, [each for each in data.events if each != "infections"])
    of_every_case = {name: each for name, each in _OF_EVERY_CASE.items() if name in data.events}
    model = dataclasses.replace(model, signals=of_every_case | (model.signals or {}), covariates=list(data.covariates))
    model = with_every_signal(model, data)
    check_durations(model, data)
    check_outcomes(model, data)
    model = _with_first_signal(model, *next(iter(data.events.items())))
    model = cast(SIR, with_change_times(model, data.origin, data.horizon, list(data.events)))
    if empty := [each for each in slots(model) if each.name.startswith("reporting.") and each.value is None]:
        from dsajax.posterior.priors import default_prior  # numpyro takes a second to import

        model = fill(model, {each.name: default_prior(each, model, data) for each in empty})
    with_values = with_covariates(with_holiday_times(model, data.origin, data.horizon), data.covariates)
    assert isinstance(with_values, SIR)
    return with_values


def _with_first_signal(model: SIR, name: str, stream: Stream) -> SIR:
    """Without cases it takes their place, and nothing can be learnt of its scale or its laws."""
    first = signals_of(model).get(name)
    if first is None:
        return model
    if first.scale not in (None, 1) and is_count(stream):
        raise InputError(
            f"Without cases, track follows the {name} in their own unit, and has no use for its {first.scale_slot}. "
            "Leave it out."
        )
    delay, duration = (
        law if law is not None and any(each.value is not None for each in slots(law)) else None
        for law in (first.delay, first.duration)
    )
    if duration is not None and any(each.is_free for each in slots(duration)):
        raise InputError(f"The {name} alone cannot give their duration. Give it numbers, or leave it out.")
    outcomes = {other: each for other, each in (model.outcomes or {}).items() if other != name}
    signals = {other: each for other, each in (model.signals or {}).items() if other != name}
    if duration is not None:
        signals[name] = Signal(None, duration, 1 if is_count(stream) else first.scale)
    model = dataclasses.replace(model, delay=delay or model.delay, outcomes=outcomes, signals=signals)
    check_first_laws(model)
    return model


def prepare_series(request: Request, data: Data, stops: dict[str, float], start: float) -> PreparedData:
    series = {
        name: series_of(data, name, request.settings, start, chain_of(request.model, name).is_stock)
        for name in data.events
    }
    if holidays := holidays_of(request.model):
        series = {name: each.excused(holidays.variance(each.spans, np) > 0) for name, each in series.items()}
    may_change = series if request.weekday is not False else {}
    schedules = {name: found for name, each in may_change.items() if (found := new_schedule(each, request.settings))}
    series |= {name: on_schedule(series[name], each) for name, each in schedules.items()}
    return PreparedData(data, stops, schedules, series)


def reporting_unknowns(request: Request, name: str, prepared: PreparedData, random: np.random.Generator) -> Unknowns:
    series = prepared.series[name]
    is_first = name == next(iter(prepared.series))
    has_days = series.spans.weekdays is not None and len(series.counts) > 0
    is_daily = has_days and may_have_weekdays(series.interval, prepared.data)
    is_required = request.weekday and is_first
    if isinstance(stream := prepared.data.streams[name], Levels) and not stream.may_come_late and not is_required:
        is_daily = False  # nobody is less infectious on a Sunday
    if is_required and not is_daily:
        raise InputError("A weekday effect needs daily counts, and these are not. Leave it out.")
    sds = request.settings.weekday_sds if is_required else (0.0, *request.settings.weekday_sds)
    return unknowns_for(
        name, parts_of(request.model, name), sds if is_daily and request.weekday is not False else (), random
    )


def _may_lag_others(model: SIR, data: Data) -> bool:
    """Of the first signal. Without cases, it may be deaths, which come later than the other signals."""
    return (
        model.delay is None
        and data.infections is None
        and len(data.events) > 1
        and next(iter(data.events)) != PREVALENCE
    )


def kernel_for(
    model: SIR, name: str, data: Data, timeline: Timeline, settings: Settings, random: np.random.Generator
) -> Kernel:
    """A stock that is tracked without cases lasts for a generation time, unless its duration is given."""
    signal = signals_of(model).get(name)
    delay, duration = (None, None) if signal is None else (signal.delay, signal.duration)
    is_stock = duration is not None or is_instant(data.streams[name])
    if name == next(iter(data.events)):
        delay = Gamma() if _may_lag_others(model, data) else model.delay
    laws = {"delay": delay, "duration": (duration or model.generation) if is_stock else None}
    waits = {
        row_prefix(model, name) + role: wait_for(law, timeline, settings, random)
        for role, law in laws.items()
        if law is not None
    }
    return Kernel(waits, is_stock, timeline.width)


def scale_prior(
    model: SIR, name: str, data: Data, settings: Settings, random: np.random.Generator
) -> ScalePrior | None:
    """The first signal's may drift only beside two others, which can then outweigh it."""
    first, *others = data.events
    if name == first:
        return (
            ScalePrior((0.0, 0.0), settings.given_scale_step, _NO_STEPS, False)
            if len(others) > 1 or _may_lag_others(model, data)
            else None
        )
    signal = signals_of(model)[name]
    if signal.scale is None:
        return ScalePrior(None, settings.scale_step, _NO_STEPS, signal.scale_slot == "share" and first == "infections")
    if is_per_person(data, name) or not has_count(data):  # it is for each infection, and their number is unknown
        return ScalePrior(None, settings.scale_step, _NO_STEPS, False)
    log_unit = math.log(unit_in(data, name))
    if not is_prior(signal.scale):
        return ScalePrior((math.log(signal.scale) - log_unit, 0.0), settings.given_scale_step, _LEVEL_STEPS, False)
    mean, sd = normal_approximation(signal.scale, np.log, random)
    is_share = signal.scale_slot == "share" and first == "infections"
    return ScalePrior((mean - log_unit, sd), settings.scale_step, _NO_STEPS, is_share)
