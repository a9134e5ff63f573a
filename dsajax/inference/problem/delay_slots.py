"""The parameters of a law that is fitted to delays, in one group or several, and the box in which to search."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.labels import label_among
from dsajax.data.delays import Delays
from dsajax.inference.problem.limits import Axis, Clock, plain_axis, space_of
from dsajax.inference.problem.space import Space
from dsajax.models.law import Law
from dsajax.models.slots import Entry, slots
from dsajax.models.varying import Varying

_LONGEST = 300  # times the longest delay seen. A law that reaches this far has no bound
_FURTHEST_SHIFT = 10  # standard deviations of the intervals, where any law is all but normal
_SPREADS = np.log([1e-3, 0.1, 0.5, 10])


def of_group(row: str, group: str) -> str:
    return f"{row}[{group}]"


class Parameters(NamedTuple):
    free: list[Entry]  # the shared slots, each group's own, and the centres of those that are pooled
    known: dict[str, float]  # groups' own slots that have a number
    pooled: dict[str, float | None]  # with any spread that was given
    varying: tuple[str, ...]


def parameters_of(law: Law, groups: Sequence[str], default: Callable[[Entry], Any] | None = None) -> Parameters:
    """`default` gives an empty slot its prior."""
    free = []
    known: dict[str, float] = {}
    varying = {each.name: each.value for each in slots(law) if isinstance(each.value, Varying)}
    if varying and len(groups) < 2:
        raise InputError(
            f"{next(iter(varying))} is Varying, which needs two groups or more. "
            "Give a dictionary of delays (--by COL), or leave the slot empty."
        )
    for entry in slots(law):
        if entry.name not in varying:
            free += [entry] if entry.is_free else []
        elif entry.value.pooled:
            free.append(entry._replace(value=None))
        else:
            own = [Entry(of_group(entry.name, each), entry.kind, _slot_for(entry, each)) for each in groups]
            free += [each for each in own if each.is_free]
            known |= {each.name: float(each.value) for each in own if not each.is_free}
    if default is not None:
        free = [each._replace(value=default(each)) if each.value is None else each for each in free]
    pooled = {name: each.spread for name, each in varying.items() if each.pooled}
    return Parameters(free, known, pooled, tuple(varying))


def _slot_for(entry: Entry, group: str) -> Any:
    given = entry.value.slots
    if given is None:
        return None
    label = label_among(group, given)
    if label is None:
        raise InputError(f"{entry.name} has no slot for {group!r}. Give each group a number, a prior or None.")
    return given[label]


class Scales(NamedTuple):
    """Of the delays, once any shift has made them positive."""

    typical: float
    spread: float
    longest: float
    shift: float

    @property
    def clock(self) -> Clock:
        return Clock(min(self.spread, self.typical) / 30, self.typical / 2, 2 * self.typical, _LONGEST * self.longest)


def scales_of(groups: Mapping[str, Delays], shift: float) -> Scales:
    naive = np.concatenate([each.naive for each in groups.values()])
    weights = np.concatenate([each.weights for each in groups.values()])
    widths = np.concatenate([np.ptp(each.first, axis=0) for each in groups.values()])
    mean = np.average(naive, weights=weights)
    spread = np.average((naive - mean) ** 2 + widths**2 / 12, weights=weights) ** 0.5
    typical = max(mean + shift, spread / 2) or np.abs(naive).max() or 1.0
    return Scales(float(typical), float(spread or typical / 10), float(max(naive.max() + shift, typical)), shift)


def delay_space(
    parameters: Parameters, groups: Sequence[str], scales: Scales, is_shifted: bool, density: bool
) -> Space:
    """After the slots come the pooled ones' spreads, and then a standardised value of each for each group."""
    axes = [plain_axis(each, scales.clock) for each in parameters.free]
    shifts = [at for at, each in enumerate(axes) if is_shifted and each.entry.name.partition("[")[0] == "shift"]
    for at in shifts:
        axes[at] = axes[at]._replace(range=np.log(scales.shift + scales.spread * np.array([0, 0, 1, _FURTHEST_SHIFT])))
    spreads = [f"{name}.spread" for name, given in parameters.pooled.items() if given is None]
    axes += [Axis(Entry(name, "spread", None), "spread", 1.0, _SPREADS) for name in spreads]
    latent = [of_group(name, group) for name in parameters.pooled for group in groups]
    space = space_of(axes, latent, 1.0, density)
    if shifts:
        least = np.log(scales.shift)
        if (space.limits[1, shifts] <= least).any():
            raise InputError(
                f"These intervals need a shift of {scales.shift:.3g} or more, and its prior is below that."
            )
        space.limits[0, shifts] = np.maximum(space.limits[0, shifts], least)
        space.binding[0, shifts] = True
        space.binding[1, shifts] |= not density  # a larger shift would change no figure
    return replace(space, prior_shares=1.0 - np.isin(space.names, spreads))
