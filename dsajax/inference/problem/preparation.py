"""A model as the user gave it, completed with whatever depends on the data."""

import dataclasses
from typing import cast

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.data.observations import dose_shares
from dsajax.data.streams import histogram, is_count, total
from dsajax.data.units import changes_of_unit, has_count, is_per_person
from dsajax.inference.problem.covariate_scales import with_covariate_scales
from dsajax.inference.problem.silence import needs_infectious_law, require_informed
from dsajax.models.drift import KNOTS_REMEMBERED, USUAL_SPACING, Drift
from dsajax.models.families import Exponential, Gamma
from dsajax.models.imports import imports_from
from dsajax.models.reporting.calendar import with_holiday_times, with_holidays_by_stream
from dsajax.models.reporting.changes import changes_of, with_change_times
from dsajax.models.reporting.noise import NoiseOption, OwnNoise
from dsajax.models.reporting.weekday import WeekdayOption
from dsajax.models.signals import Outcome, Signal, scale_row, signals_of
from dsajax.models.sir import SIR, Model, check_model, on_calendar, with_covariates, with_doses, with_reporting
from dsajax.models.slots import fill, whole_slots
from dsajax.models.vaccination import Vaccination
from dsajax.models.varying import Varying
from dsajax.signals.kind import Binned
from dsajax.simulation.hazards import hazard_of
from dsajax.solvers.grid import bucket

# Stretches between a drift's knots. Fewer cannot show a change, and more make every search slow.
_FEWEST_STRETCHES = 6
_MOST_STRETCHES = 48
_MOST_CHOSEN_STRETCHES = 200
_IMPORT_INTERVALS = 384  # several to each step of a usual grid


def prepared(model: Model, data: Data, noise: NoiseOption, weekday: WeekdayOption) -> Model:
    check_model(model)
    if varying := [each.name for each in whole_slots(model) if isinstance(each.value, Varying)]:
        raise InputError(
            f"{varying[0]} is Varying, which is for a joint fit of separate outbreaks without groups. Give fit or "
            "sample a dictionary of their data (--by COL), or leave the slot empty."
        )
    model = with_level_noise(completed(with_reporting(model, noise, weekday), data), data)
    require_informed(model, data)
    (model,) = with_covariate_scales([model], [data])
    return model


def with_level_noise(model: Model, data: Data) -> Model:
    """Levels and positives have no natural variance, so each gets a dispersion. The first may have the model's."""
    for name, time in unexplained_changes_of_unit(model, data).items():
        raise unit_error(data, name, time)
    first = next(iter(data.streams))
    own = [name for name, each in data.events.items() if not is_count(each) and (name != first or model.noise is None)]
    if not isinstance(model, SIR):
        return with_reporting(model, "negbin", None) if own else model
    parts = {name: OwnNoise(stream=name) for name in own}
    model = dataclasses.replace(model, reporting=parts | (model.reporting or {})) if own else model
    signal = (model.signals or {}).get(first)
    if signal is None or signal.scale is not None or has_count(data) or data.population or is_per_person(data, first):
        return model
    # Without a count, infections are in the unit of the first signal.
    return fill(model, {scale_row(model, first): 1.0})


def unit_error(data: Data, name: str, time: float) -> InputError:
    return InputError(
        f"The {name} jump at {moment(data, time)} by more than an epidemic can, as if their unit changed. Convert "
        "the earlier values, or start the data there."
    )


def unexplained_changes_of_unit(model: Model, data: Data) -> dict[str, float]:
    slack = 7 if data.is_dated else 1
    known = [(each.stream, each.time or 0) for each in changes_of(model).values()]
    found = changes_of_unit(data).items()
    return {name: at for name, at in found if not any(own == name and abs(time - at) <= slack for own, time in known)}


def completed(model: Model, data: Data) -> Model:
    model = with_holiday_times(on_calendar(model, data.origin), data.origin, data.horizon)
    model = with_change_times(model, data.origin, data.horizon, list(data.streams))
    model = with_covariates(model, data.covariates)
    if not isinstance(model, SIR):
        if data.outcomes or data.signals or data.imported is not None or dose_shares(data):
            raise InputError("The general model has no outcomes, signals or imported cases, and no doses. Use SIR.")
        return model
    model = _with_imports(with_every_signal(_with_vaccine(model, data), data), data)
    model = with_holidays_by_stream(model, [name for name, each in data.events.items() if isinstance(each, Binned)])
    if model.infectious is None and needs_infectious_law(data):
        model = dataclasses.replace(model, infectious=Exponential())
    if model.drift is not None and model.drift.path is None:
        model = dataclasses.replace(model, drift=_with_knots(model.drift, data))
    return model


def with_every_signal(model: SIR, data: Data) -> SIR:
    """Those of the data that the model leaves out have empty slots."""
    declared = signals_of(model)
    outcomes = {name: Outcome() for name in data.outcomes if name not in declared and has_count(data)}
    signals = {
        name: Signal(duration=Gamma() if stream.is_instant else None)
        for name, stream in {**data.outcomes, **data.signals}.items()
        if name not in declared | outcomes
    }
    if not outcomes and not signals:
        return model
    return dataclasses.replace(
        model, outcomes=outcomes | (model.outcomes or {}), signals=signals | (model.signals or {})
    )


def _with_vaccine(model: SIR, data: Data) -> SIR:
    shares = dose_shares(data)
    if shares and model.vaccination is None:
        model = dataclasses.replace(model, vaccination=Vaccination())
    return cast(SIR, with_doses(model, shares))


def _with_imports(model: SIR, data: Data) -> SIR:
    if not any(each.imported is not None and total(each.imported) for each in (data, *data.groups.values())):
        return model if model.imports is None else dataclasses.replace(model, imports=None)
    if model.groups is not None or model.network is not None:
        raise InputError(
            f"A fit with {'groups' if model.network is None else 'a network'} takes no imported cases, since it cannot "
            "tell whom they meet. Use track, or a model in which everyone mixes alike."
        )
    is_known = model.delay is not None and not any(each.is_free for each in whole_slots(model.delay))
    lead = hazard_of(model.delay).age_at(np.log(2)) if model.delay is not None and is_known else 0.0
    edges = np.linspace(0, data.horizon, _IMPORT_INTERVALS + 1)
    counts = histogram(data.imported, np.append(0, edges[1:] + lead))  # those infected before time zero come first
    per_person = data.population and total(data.imported) / data.sampled / data.population
    return dataclasses.replace(model, imports=imports_from(counts, edges, per_person))


def _with_knots(drift: Drift, data: Data) -> Drift:
    if not data.events:
        raise InputError("A drift shows in infections or recoveries, and these data are periods alone. Leave it out.")
    if drift.spacing is not None:
        if data.horizon / drift.spacing > _MOST_CHOSEN_STRETCHES:
            raise InputError(
                f"A spacing of {drift.spacing:g} puts more than {_MOST_CHOSEN_STRETCHES} knots in these data. "
                "Give a longer one, or use track, which takes series of any length."
            )
        return drift
    stretches = float(np.clip(data.horizon / USUAL_SPACING, _FEWEST_STRETCHES, _MOST_STRETCHES))
    memory = drift.memory or KNOTS_REMEMBERED * data.horizon / stretches
    return Drift(drift.sd, memory, data.horizon / bucket(stretches, _FEWEST_STRETCHES))
