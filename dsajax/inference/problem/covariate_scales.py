"""The value and the unit of each covariate that an estimate works in, so that its own zero and unit do not matter."""

import dataclasses
import math
from collections.abc import Collection, Sequence

import numpy as np

from dsajax.data.dataset import Data
from dsajax.models.covariates import as_series
from dsajax.models.sir import SIR, Model
from dsajax.models.slots import slots

_ORDINARY_RANGES = (0.1, 30)  # whose effects the search can take as they are


def with_covariate_scales(
    models: Sequence[Model], datasets: Sequence[Data], in_own_units: Collection[str] = ()
) -> list[Model]:
    """Outbreaks that are fitted together get the same scales. `in_own_units` are the slots that must keep theirs.

    R0 is for values of zero, unless zero lies further from a covariate's values than they do from each other. It is
    then for the value at the start. If R0 or the contact interval is given in full, it keeps the meaning that it has.
    """
    first = models[0]
    if not isinstance(first, SIR) or first.covariate_values is None:
        return list(models)
    is_level_free = any(each.is_free and each.name.startswith(("R0", "contact.")) for each in slots(first))
    by_outbreak = [as_series(each.covariate_values) for each in models]
    references = {} if is_level_free else dict(first.covariate_values.references)
    units = {}
    for name in by_outbreak[0]:
        pairs = [(each[name], data.horizon) for each, data in zip(by_outbreak, datasets, strict=True)]
        values = np.concatenate([series.values[series.edges[:-1] < horizon] for series, horizon in pairs])
        spread = np.ptp(values)
        if is_level_free and np.abs(values).min() > spread > 0:
            references[name] = float(np.mean([series.values[0] for series, _ in pairs]))
        is_ordinary = not spread or _ORDINARY_RANGES[0] <= spread <= _ORDINARY_RANGES[1]
        if not is_ordinary and f"covariates.{name}" not in in_own_units:
            units[name] = 10.0 ** math.floor(math.log10(spread))

    def rescaled(model: Model) -> Model:
        assert isinstance(model, SIR) and model.covariate_values is not None
        values = dataclasses.replace(model.covariate_values, references=references, units=units)
        return dataclasses.replace(model, covariate_values=values)

    return [rescaled(each) for each in models]
