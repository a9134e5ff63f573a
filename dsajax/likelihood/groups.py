"""Data by group, matched to a model's groups."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.labels import label_among, matched
from dsajax.data.dataset import Data, check_data
from dsajax.data.grouping import combined, usable
from dsajax.models.groups import Groups
from dsajax.runtime.precision import is_traced

_UNKNOWN = re.compile(r"|unknown|unk|missing|na|n/a|not stated|unbekannt|inconnu|desconocido", re.IGNORECASE)
_FEW = 0.05  # of the cases, by which a total may exceed its groups, or which may have no group


def grouped_data(groups: Groups | None, given: Any) -> Data:
    """One `Data` for all, which holds each group's in the model's order. Without groups, the data as they are."""
    if groups is None:
        check_data(given)
        return given
    if isinstance(given, Data) and list(given.groups) == list(groups.sizes):
        return given
    datasets = given.groups if isinstance(given, Data) else given
    if not isinstance(datasets, Mapping) or not datasets:
        raise InputError(
            "A model with groups needs a data set for each: give a dictionary, as read_many does (--groups COL)."
        )
    kept, notes = _without_extras({name: usable(name, each) for name, each in datasets.items()}, groups)
    remedy = "Rename them, or choose the data's groups with where= (--where)."
    names = matched(groups.sizes, kept, ("the contact matrix has", "the data have"), remedy)
    data = combined({own: kept[name] for own, name in zip(groups.sizes, names, strict=True)}, notes)
    _check_populations(groups, data)
    return data


def _without_extras(datasets: dict[Any, Data], groups: Groups) -> tuple[dict[Any, Data], tuple[str, ...]]:
    """Publishers put a total, and the cases of unknown group, beside the groups."""
    cases = {name: each.cases(next(iter(each.streams))) for name, each in datasets.items()}
    extras = [name for name in datasets if label_among(name, groups.sizes) is None]
    if len(datasets) - len(extras) < len(groups.sizes):
        return datasets, ()
    in_groups = sum(count for name, count in cases.items() if name not in extras)
    notes = {}
    for name in extras:
        if in_groups <= cases[name] <= (1 + _FEW) * in_groups:
            notes[name] = f"'{name}' is the total of the groups, and was left out."
        elif _UNKNOWN.fullmatch(str(name)) and cases[name] <= _FEW * in_groups:
            notes[name] = f"The {cases[name]:,.10g} cases of no known group ('{name}') were left out."
    return {name: each for name, each in datasets.items() if name not in notes}, tuple(notes.values())


def _check_populations(groups: Groups, data: Data) -> None:
    if data.population is None or is_traced(groups):
        return
    ratios = np.array([data.groups[name].population / size for name, size in groups.sizes.items()])
    if np.ptp(ratios) > 0.02 * ratios.mean():
        raise InputError(
            "The data's populations are not in the proportions of the groups' sizes. Give each data set the population "
            "of its own group, or none."
        )
    shares = list((groups.reporting or {}).values())
    if len(shares) == len(groups.sizes) and all(isinstance(each, float) and each < 1 for each in shares):
        raise InputError(
            "Only the ratios of the groups' reporting matter. With a known population, give each data set its share as "
            "sampled= instead."
        )
