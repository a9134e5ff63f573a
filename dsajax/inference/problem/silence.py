"""Empty slots on which the data are silent, refused by name before anything is compiled."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.data.dataset import Data
from dsajax.data.units import is_per_person
from dsajax.inference.problem.limits import free_slots, has_free_path
from dsajax.models.covariates import as_series
from dsajax.models.reporting.changes import changes_of
from dsajax.models.roles import has_two_clocks
from dsajax.models.signals import row_prefix, scale_row, signals_of
from dsajax.models.sir import Model
from dsajax.models.slots import slots
from dsajax.signals.names import PREVALENCE

_IN_EVERY_MODEL = ("infectious.", "rho", "contact.", "R0")  # so nobody asked for them
_MOMENTS = 2001  # at which series are compared


def require_informed(model: Model, data: Data) -> None:
    if not free_slots(model, data):
        raise InputError(
            "Every parameter of the model has a number, so there is nothing to estimate. "
            "Leave one out, or use log_likelihood."
        )
    refuse(silent_slots(model, data))
    require_distinct_changes([(model, data)])


def silent_slots(model: Model, data: Data) -> dict[str, str]:
    """Each with the reason and a remedy."""
    empty = [entry.name for entry in slots(model) if entry.value is None]
    found: dict[str, str] = {}
    for prefix, reason in _unseen_parts(model, data):
        found |= {name: reason for name in empty if name.startswith(prefix) and name not in found}
    return found


def refuse(silent: dict[str, str]) -> None:
    for reason in silent.values():
        names = [name for name, own in silent.items() if own == reason]
        raise InputError(f"These data cannot inform {listed(names)}: {reason}, or give each a number.")


def needs_infectious_law(data: Data) -> bool:
    return not {"recoveries", "periods", PREVALENCE}.isdisjoint(data.streams)


def _unseen_parts(model: Model, data: Data) -> Iterator[tuple[str | tuple[str, ...], str]]:
    """How the names of slots begin that leave no trace in these data, with the reason and a remedy."""
    if not data.events:
        others = tuple(entry.name for entry in slots(model) if not entry.name.startswith(_IN_EVERY_MODEL))
        yield others, "periods alone describe only the infectious law. Add infections, or leave those parts out"
    if data.infections is None:
        yield "delay.", "the delay applies to reports of infections. Add infections"
    if has_two_clocks(model) and not needs_infectious_law(data):
        yield (
            "infectious.",
            "beside a generation time, the infectious law times only recoveries. Add those, leave the law out",
        )
    if model.drift is not None and not has_free_path(model):
        yield "drift.sd", "the drift's path is given. Leave the path out"
    if model.doses is not None and not model.doses.by(np.array(data.horizon), np).any():
        yield "vaccination.", "nobody had a dose within them. Add the doses"
    signals = signals_of(model)
    for name in set(signals) - set(data.events):
        yield row_prefix(model, name), f"they hold no {name}. Add those"
    has_scale = data.population is not None or not set(data.events) <= set(signals)
    is_share = any(is_per_person(data, name) for name in data.events)
    if not has_scale and not is_share and all(signals[name].scale is None for name in data.events):
        scales = tuple(scale_row(model, name) for name in data.events)
        yield scales, "a smaller share of more people would look the same. Add infections or the population"
    for name, change in changes_of(model).items():
        if not change.is_past:
            yield f"reporting.{name}.", "it acts after the data end. Move the date"
    for index, each in enumerate(model.interventions):
        if isinstance(each.time, float) and each.time >= data.horizon:
            yield f"interventions.{index}.factor", "it acts after the data end. Move the date"
    for field in ("susceptibility", "reporting") if model.groups else ():
        own = list((getattr(model.groups, field) or {}).values())
        if model.groups and len(own) == len(model.groups.sizes) and all(each is None for each in own):
            yield f"groups.{field}.", "only their ratios matter. Leave one group out, as the reference"


def _changes(model: Model, data: Data) -> dict[str, np.ndarray]:
    """Over the window, the series that each empty slot multiplies transmission by."""
    series = as_series(model.covariate_values)
    moments = np.concatenate([np.linspace(0, data.horizon, _MOMENTS), *(each.edges for each in series.values())])
    moments = moments[moments < data.horizon]
    found = {f"covariates.{name}": each.at(moments) for name, each in series.items()}
    for index, each in enumerate(model.interventions):
        if series and isinstance(each.time, float):
            found[f"interventions.{index}.factor"] = (moments + 1e-9 >= each.time).astype(float)
    return {entry.name: found[entry.name] for entry in slots(model) if entry.value is None and entry.name in found}


def require_distinct_changes(outbreaks: Sequence[tuple[Model, Data]], among: Collection[str] | None = None) -> None:
    """The effect of a series shows only if it changes, and not just as others do."""
    by_outbreak = [_changes(*each) for each in outbreaks]
    earlier: dict[str, np.ndarray] = {}
    for name in by_outbreak[0]:
        if among is not None and name not in among:
            continue
        values = np.concatenate([each[name] for each in by_outbreak if name in each])
        if not np.ptp(values):
            raise InputError(
                f"These data cannot inform {name}: it never changes within them (it is always {values[0]:g}), so its "
                "effect cannot be told from R0. Leave it out, or give it a number."
            )
        values = (values - values.mean()) / values.std()
        if earlier:
            others = np.column_stack(list(earlier.values()))
            weights = np.linalg.lstsq(others, values)[0]
            if np.abs(values - others @ weights).max() < 1e-6:
                twins = [other for other, weight in zip(earlier, weights, strict=True) if abs(weight) > 1e-6]
                raise InputError(
                    f"These data cannot inform {name}: it duplicates {listed(twins)}, so their effects cannot be told "
                    "apart. Leave one out, or give one a number."
                )
        earlier[name] = values
