"""A model as the user gave it, completed with whatever depends on the data."""

import dataclasses

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.inference.problem.covariate_scales import with_covariate_scales
from dsajax.inference.problem.silence import needs_infectious_law, require_informed
from dsajax.models.drift import KNOTS_REMEMBERED, USUAL_SPACING, Drift
from dsajax.models.families import Exponential
from dsajax.models.outcomes import Outcome
from dsajax.models.reporting.noise import NoiseOption
from dsajax.models.reporting.weekday import WeekdayOption
from dsajax.models.sir import SIR, Model, check_model, on_calendar, with_covariates, with_reporting
from dsajax.models.slots import whole_slots
from dsajax.models.varying import Varying
from dsajax.solvers.grid import bucket

# Stretches between a drift's knots. Fewer cannot show a change, and more make every search slow.
_FEWEST_STRETCHES = 6
_MOST_STRETCHES = 48
_MOST_CHOSEN_STRETCHES = 200


def prepared(model: Model, data: Data, noise: NoiseOption, weekday: WeekdayOption) -> Model:
    check_model(model)
    if varying := [each.name for each in whole_slots(model) if isinstance(each.value, Varying)]:
        raise InputError(
            f"{varying[0]} is Varying, which is for a joint fit of separate outbreaks without groups. Give fit or "
            "sample a dictionary of their data (--by COL), or leave the slot empty."
        )
    model = completed(with_reporting(model, noise, weekday), data)
    require_informed(model, data)
    (model,) = with_covariate_scales([model], [data])
    return model


def completed(model: Model, data: Data) -> Model:
    model = with_covariates(on_calendar(model, data.origin), data.covariates)
    if not isinstance(model, SIR):
        if data.outcomes:
            raise InputError("The general model has no outcomes. Use SIR, or leave them out of the data.")
        return model
    if set(data.outcomes) - set(model.outcomes or ()):
        model = dataclasses.replace(model, outcomes=dict.fromkeys(data.outcomes, Outcome()) | (model.outcomes or {}))
    if model.infectious is None and needs_infectious_law(data):
        model = dataclasses.replace(model, infectious=Exponential())
    if model.drift is not None and model.drift.path is None:
        model = dataclasses.replace(model, drift=_with_knots(model.drift, data))
    return model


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
