"""A model with varying slots and its data sets, checked, as one ordinary model for each outbreak."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dsajax.common.errors import InputError
from dsajax.common.labels import ByName, label_among, quoted
from dsajax.data.dataset import Data, check_has_cases
from dsajax.data.grouping import usable
from dsajax.inference.problem import silence
from dsajax.inference.problem.covariate_scales import with_covariate_scales
from dsajax.inference.problem.limits import free_slots
from dsajax.inference.problem.preparation import completed, with_level_noise
from dsajax.likelihood.design import check_streams
from dsajax.models.sir import Model
from dsajax.models.slots import assign, slots
from dsajax.models.varying import Varying


class Outbreaks(NamedTuple):
    specification: Model
    models: ByName[Model]
    data: ByName[Data]


def varying_slots(model: Model) -> dict[str, Varying]:
    return {each.name: each.value for each in slots(model) if isinstance(each.value, Varying)}


def outbreaks_of(model: Model, datasets: Mapping[Any, Any]) -> Outbreaks:
    _check_combination(model, len(datasets))
    data = ByName((str(name), usable(name, each)) for name, each in datasets.items())
    if len(data) < len(datasets):
        raise InputError("Two data sets have the same name. Give each its own.")
    varying = varying_slots(model)
    models: ByName[Model] = ByName()
    for name, own in data.items():
        try:
            check_has_cases(own)
            models[name] = completed(
                assign(model, {slot: _own(slot, each, name) for slot, each in varying.items()}), own
            )
            models[name] = with_level_noise(models[name], own)
            check_streams(models[name], own)
            if not free_slots(models[name], own):
                raise InputError("Every parameter has a number, so these data inform nothing. Leave them out.")
        except InputError as error:
            raise InputError(f"For {name}: {error}") from None
    _require_informed(varying, models, data)
    pooled = [name for name, each in varying.items() if each.pooled]  # whose spread is in the slot's own unit
    rescaled = with_covariate_scales(list(models.values()), list(data.values()), pooled)
    return Outbreaks(model, ByName(zip(models, rescaled, strict=True)), data)


def _check_combination(model: Model, count: int) -> None:
    if not count:
        raise InputError("The dictionary of data sets is empty. Give at least one.")
    if model.drift is not None:
        raise InputError(
            "A joint fit cannot have a drift, since each outbreak would need a path of its own. Use covariates, or "
            "track_many with pooled=True (dsajax track --by COL --pooled)."
        )
    if any(each.kind == "bend" and each.value is None for each in slots(model)):
        raise InputError(
            "A joint fit cannot choose the smoothness of a Flexible law. Give it, as bends=dist.Normal(0, 0.3)."
        )
    for name, each in varying_slots(model).items():
        if each.pooled and each.spread is None and count < 2:
            raise InputError(f"One data set cannot show how {name} varies. Give several, or leave the slot empty.")


def _own(slot: str, varying: Varying, name: str) -> Any:
    if varying.slots is None:
        return None
    found = label_among(name, varying.slots)
    if found is None:
        raise InputError(f"{slot} has a slot only for {quoted(varying.slots)}. Give one for every data set.")
    return varying.slots[found]


def _require_informed(varying: dict[str, Varying], models: ByName[Model], data: ByName[Data]) -> None:
    """One outbreak is enough to inform what they share or pool."""
    apart = {name for name, each in varying.items() if not each.pooled}
    pairs = [(models[name], data[name]) for name in data]
    silent = [silence.silent_slots(*each) for each in pairs]
    silence.refuse({name: why for name, why in silent[0].items() if all(name in each for each in silent)})
    silence.require_distinct_changes(pairs, {each.name for each in slots(pairs[0][0])} - apart)
    for name, pair, own in zip(data, pairs, silent, strict=True):
        try:
            silence.refuse({slot: why for slot, why in own.items() if slot in apart})
            silence.require_distinct_changes([pair], apart)
        except InputError as error:
            raise InputError(f"For {name}: {error}") from None
