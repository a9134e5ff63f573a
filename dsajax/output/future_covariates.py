"""The values that a forecast gives to covariates."""

from typing import Any

import numpy as np

from dsajax.common.errors import InputError, choice
from dsajax.common.steps import Steps, steps_by_name
from dsajax.common.text import printable
from dsajax.data.description import moment
from dsajax.models.covariates import as_series
from dsajax.results.estimate import Estimate


def with_future(result: Estimate, given: Any, step: float, count: int) -> tuple[Estimate, str | None]:
    """The result with the values given for the coming intervals; and a sentence on any that had to be held."""
    data = result.data
    model = result.specification
    if given is not None and not model.covariates:
        raise InputError("This model has no covariates, so a forecast takes no values for them. Leave them out.")
    end = data.horizon + step * count
    known = as_series(model.covariate_values)
    series = known | {name: each for name, each in data.covariates.items() if name in known}
    future = steps_by_name(given, data.horizon + step * np.arange(2), data.origin)
    for name, own in future.items():
        choice("covariate", name, known)
        if own.edges[0] > data.horizon + 1e-9 or own.edges[-1] <= data.horizon:
            raise InputError(
                f"The coming values of {name!r} must begin where the data end, {moment(data, data.horizon)}."
            )
        starts = np.append(data.horizon, own.edges[:-1][own.edges[:-1] > data.horizon + 1e-9])
        last = end if np.ndim(given[name]) == 0 else own.edges[-1]
        series[name] = series[name].followed_by(Steps(own.at(starts), np.append(starts, last)))
    held = [
        f"'{name}' is held at its last value, {each.values[-1]:g}, after {moment(data, each.edges[-1], closing=True)}."
        for name, each in series.items()
        if each.edges[-1] < end - 1e-9
    ]
    note = printable(" ".join([*held, "To change that, give the coming values as covariates=, or in the data."]))
    return result.altered({}, {name: series[name] for name in future}, {}) if future else result, note if held else None
