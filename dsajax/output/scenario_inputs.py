"""What `what_if` was given, checked and put on the data's own clock."""

import datetime
import numbers
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError, choice, unknown
from dsajax.common.labels import label_among
from dsajax.common.steps import Steps, doses_as_steps, steps_by_name
from dsajax.common.text import printable
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.models.covariates import as_series
from dsajax.models.interventions import Intervention
from dsajax.models.sir import DYNAMICS, Model
from dsajax.models.slots import Entry, check_value, slots
from dsajax.results.bands import usual_edges
from dsajax.results.estimate import Estimate

_ZERO_EFFECT = (
    "What should {name} = 0 mean? That slot is the factor on transmission for each unit of {covariate}, and not its "
    "value. For no effect, give 1. For the value 0, give covariates={{{covariate!r}: 0}}. If any of it is to stop "
    "transmission, give 1e-12."
)


class Series(NamedTuple):
    """Of one outbreak: those that are changed, whole."""

    covariates: dict[str, Steps]
    doses: dict[str, Steps]  # by group. One population has an empty name


def split_name(name: str) -> tuple[str, str | None]:
    """The slot, and any outbreak that is named after it."""
    slot, _, outbreak = name.partition("[")
    return (slot, outbreak[:-1]) if outbreak.endswith("]") and not slot.startswith("groups.") else (name, None)


def for_member(changes: Mapping[str, Any], member: str) -> dict[str, Any]:
    """A change for one outbreak overrides one for all."""
    found = {name: value for name, value in changes.items() if split_name(name)[1] is None}
    for name, value in changes.items():
        slot, outbreak = split_name(name)
        if outbreak is not None and label_among(outbreak, [member]) is not None:
            found[slot] = value
    return found


def checked_changes(
    model: Model, changes: Any, outbreaks: Collection[str] = (), is_tracked: bool = False
) -> dict[str, Any]:
    """A further intervention has the next number. Its time may still be a date."""
    further = f"interventions.{len(model.interventions)}"
    if isinstance(changes, Intervention):
        changes = {f"{further}.time": changes.date or changes.time, f"{further}.factor": changes.factor}
    if not isinstance(changes, Mapping):
        raise InputError('what_if takes new values by name, such as {"covariates.lockdown": 1}, or an Intervention.')
    added = [Entry(f"{further}.time", "moment", None), Entry(f"{further}.factor", "factor", None)]
    own = [] if is_tracked else [each for each in slots(model) if each.name.startswith(DYNAMICS)]
    entries = {each.name: each for each in (*own, *added)}
    changes = {
        str(name).replace(".date", ".time") if str(name).startswith("interventions.") else name: each
        for name, each in changes.items()
    }
    for name, value in changes.items():
        slot, outbreak = split_name(str(name)) if outbreaks else (name, None)
        if slot not in entries and is_tracked:
            raise InputError(
                f"A tracked result has no slot {slot!r} to change, since R_t holds them all. Change its future, as "
                "with Intervention(date=..., factor=0.8) (--what-if DATE=0.8), or use fit."
            )
        if slot not in entries:
            raise unknown("slot in what_if", slot, entries)
        if outbreak is not None and label_among(outbreak, outbreaks) is None:
            raise unknown("outbreak in what_if", outbreak, outbreaks)
        if entries[slot].kind == "moment" and isinstance(value, str | datetime.date):
            continue
        if not isinstance(value, numbers.Real):
            raise InputError(f"what_if takes a number for {name}; got {value!r}.")
        if slot.startswith("covariates.") and value == 0:
            raise InputError(printable(_ZERO_EFFECT.format(name=name, covariate=slot.removeprefix("covariates."))))
        check_value(name, entries[slot].kind, value)
    if len({split_name(str(name))[0] for name in changes} & {each.name for each in added}) == 1:
        raise InputError(f"A further intervention needs both {further}.time and {further}.factor.")
    return {name: float(value) if isinstance(value, numbers.Real) else value for name, value in changes.items()}


def timed(changes: Mapping[str, Any], outbreaks: Mapping[Any, Estimate]) -> dict[str, float]:
    """With each date as a time. Separate outbreaks each have their own."""
    found = {name: value for name, value in changes.items() if isinstance(value, float)}
    for member, result in outbreaks.items():
        own = changes if member is None else for_member(changes, member)
        for name, date in [(name, each) for name, each in own.items() if not isinstance(each, float)]:
            if (time := result.data.time_of(date)) < 0:
                raise InputError(f"{date} precedes the data, which start on {moment(result.data, 0)}.")
            found[name if member is None else f"{name}[{member}]"] = time
    return found


def covariates_of(result: Estimate) -> dict[str, Steps]:
    model = result.specification
    known = as_series(model.covariate_values) | dict(result.data.covariates)
    return {name: known[name] for name in model.covariates or ()}


def doses_of(data: Data) -> dict[str, Steps]:
    none = Steps(np.zeros(1), np.arange(2.0))
    return {name: each.doses or none for name, each in (data.groups or {"": data}).items()}


def series_for(result: Estimate, covariates: Any, doses: Any, end: float) -> Series:
    """Plain values start with the data. A dated series takes the place of the data's from its first date."""
    data = result.data
    known = covariates_of(result)
    changed = {}
    for name, own in steps_by_name(covariates, usual_edges(data), data.origin).items():
        choice("covariate of the model", name, known)
        if result.is_current and np.ndim(covariates[name]) == 0:
            own = Steps(own.values, np.array([data.horizon, end]))
        changed[name] = own if own.edges[0] <= max(known[name].edges[0], 0) else known[name].followed_by(own)
    return Series(changed, {} if doses is None else _doses(result, doses, end))


def _doses(result: Estimate, given: Any, end: float) -> dict[str, Steps]:
    data = result.data
    if result.specification.vaccination is None:
        raise InputError(
            "This result has no vaccine to give doses of. Fit a model with a Vaccination, to data with a population "
            "and doses, which may be zero so far."
        )
    known = doses_of(data)
    if data.groups and not isinstance(given, Mapping) and np.any(given):
        raise InputError(f"With groups, give the doses of each by name, as in {{{next(iter(known))!r}: ...}}.")
    changed = {}
    for name, own in (given if isinstance(given, Mapping) else dict.fromkeys(known, given)).items():
        choice("group for the doses", str(name), data.groups if isinstance(given, Mapping) else known)
        edges = usual_edges(data)
        if np.ndim(own) == 0:
            own = np.full(int(np.ceil((end - edges[0]) / np.median(np.diff(edges)) - 1e-9)), own)
        steps = doses_as_steps(own, edges, data.origin)
        if steps.edges[0] > edges[0] + 1e-9:
            earlier = known[str(name)].totals_until(steps.edges[0])
            steps = Steps(np.append(earlier.values, steps.values), np.append(earlier.edges[:-1], steps.edges))
        changed[str(name)] = steps
    return changed


def first_change(result: Estimate, changes: Mapping[str, float], series: Series) -> float:
    """The time from which the scenario differs from the result. It is infinite if they are the same."""
    model = result.specification
    fixed = {each.name: each.value for each in slots(model) if not each.is_free}
    further = f"interventions.{len(model.interventions)}"
    times = [changes[f"{further}.time"]] if changes.get(f"{further}.factor", 1) != 1 else []
    if any(fixed.get(name) != value for name, value in changes.items() if not name.startswith(further)):
        times.append(0.0)
    for name, own in series.covariates.items():
        known = covariates_of(result)[name]
        starts = np.union1d(own.edges[:-1], known.edges[:-1])
        times += starts[own.at(starts) != known.at(starts)][:1].tolist()
    for name, own in series.doses.items():
        known = doses_of(result.data)[name]
        edges = np.union1d(own.edges, known.edges)
        times += edges[:-1][~np.isclose(own.total_by(edges[1:]), known.total_by(edges[1:]))][:1].tolist()
    return min(times, default=np.inf)
