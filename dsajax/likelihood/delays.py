"""The likelihood of delays: each pair's chance, over the chance that it would have been seen."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.labels import ByName
from dsajax.data.delays import AnyDelays, Delays
from dsajax.likelihood.windows import Integrals, Sums, Windows, integrals_for, log_chances, sums_of
from dsajax.models.law import Law
from dsajax.models.shifted import Shifted, unshifted
from dsajax.models.slots import is_allowed, require_known, whole_slots
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import copy_floats
from dsajax.runtime.programs import program

jax.tree_util.register_static(Delays)

_ROOM = 0.1  # between the shortest serial interval and the start of a shifted law, in standard deviations


class Pairs(NamedTuple):
    """On the host. Those with the same windows are merged."""

    own: np.ndarray  # the row of each one's chance
    seen: np.ndarray  # and that of its chance of being seen
    weights: np.ndarray
    rows: int

    def row_weights(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.own, weights, self.rows) - np.bincount(self.seen, weights, self.rows)


class DelayDesign(NamedTuple):
    integrals: Integrals
    group: Array  # of each row
    weights: Array
    least_shift: Scalar  # by which the delays were moved onto the mesh

    def sums(self, law: Law) -> Sums:
        plain, shift = unshifted(law)
        return sums_of(plain, self.integrals, None if plain is law else jnp.maximum(shift - self.least_shift, 0))


def by_group(law: Any, data: AnyDelays) -> ByName[Delays]:
    """Without the groups that could not be read. One set alone has an empty name."""
    if not isinstance(law, Law):
        hint = f"Write {law.__name__}(), with brackets." if isinstance(law, type) else "Try Gamma()."
        raise InputError(f"Delays are fitted by a law, and got {type(law).__name__}. {hint}")
    given = data.items() if isinstance(data, Mapping) else [("", data)]
    if not all(isinstance(each, Delays | InputError) for _, each in given):
        raise InputError(
            "A law is fitted to Delays, or to a dictionary of them. For counts, give a model such as SIR()."
        )
    return ByName((str(name), each) for name, each in given if isinstance(each, Delays))


def least_shift(law: Law, groups: Sequence[Delays]) -> float:
    """A shift that is estimated leaves room for every pair's whole range, which keeps the likelihood smooth."""
    _, shift = unshifted(law)
    if not isinstance(shift, float):
        shortest = min(float((each.second[0] - each.first[1]).min()) for each in groups)
        return max(-shortest, 0) + _ROOM * (max(each.naive_sd for each in groups) or 1)
    latest = min(float((each.second[1] - each.first[0]).min()) for each in groups)
    if latest + shift <= 0:
        remedy = "Give a larger shift, or none." if isinstance(law, Shifted) else "Wrap the law in Shifted."
        raise InputError(f"One interval is at most {latest:g}, which this law cannot give. {remedy}")
    return shift


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """(columns, distinct rows) in ascending order, and which of them each row is."""
    table = np.stack(columns).astype(float)
    order = np.lexsort(table)
    is_new = np.append(True, (table[:, order[1:]] != table[:, order[:-1]]).any(0))
    which = np.empty(len(order), int)
    which[order] = is_new.cumsum() - 1
    return table[:, order[is_new]], which


def _windows(delays: Delays, shift: float) -> tuple[Windows, Windows]:
    """Of each pair, and of all that would have been seen in its place."""
    start, end = delays.first
    until = np.inf if delays.until is None or delays.cohort == "second" else delays.until
    width = np.minimum(end, until) - start
    lower, upper, last = (np.minimum(each, until) - start + shift for each in (*delays.second, np.inf))
    never = np.zeros(len(start), bool)
    own = Windows(width, lower, upper, delays.growth, never)
    if delays.cohort == "second":
        return own, own._replace(is_total=~never)
    return own, own._replace(lower=np.full(len(start), -np.inf), upper=last)


def delay_design(law: Law, groups: Sequence[Delays]) -> tuple[DelayDesign, Pairs]:
    shift = least_shift(law, groups)
    group = np.repeat(np.arange(len(groups)), [len(each.weights) for each in groups])
    own, seen = zip(*(_windows(each, shift) for each in groups), strict=True)
    columns = [np.concatenate(each) for each in zip(*own, *seen, strict=True)]
    (*windows, is_total, group_of_row), which = distinct_rows([*columns, np.tile(group, 2)])
    delays = np.unique(np.concatenate([each.naive for each in groups])) + shift
    integrals = integrals_for(Windows(*windows, is_total > 0), delays)  # type: ignore[call-arg]
    rows = len(integrals.is_open)
    (own_rows, seen_rows), pair = distinct_rows(np.split(which, 2))
    weights = np.bincount(pair, np.concatenate([each.weights for each in groups]))
    pairs = Pairs(own_rows.astype(int), seen_rows.astype(int), weights, rows)
    group_of_row = np.pad(group_of_row.astype(int), (0, rows - len(group_of_row)))
    return DelayDesign(integrals, group_of_row, pairs.row_weights(weights), np.float64(shift)), pairs


@program
def _value_or_nan(law: Law, design: DelayDesign) -> Array:
    sums = jax.tree.map(lambda each: each[None], design.sums(law))
    checks = [*map(is_allowed, whole_slots(law)), unshifted(law)[1] >= design.least_shift]
    total = (design.weights * log_chances(sums, design.integrals, jnp.zeros_like(design.group))).sum()
    return total * jnp.where(jnp.array(checks).all(), 1, jnp.nan)


def delay_log_likelihood(law: Law, data: AnyDelays) -> Array:
    groups = by_group(law, data)
    require_known(law, "evaluate the likelihood")
    design, _ = delay_design(law, list(groups.values()))
    return _value_or_nan(*copy_floats((law, design)))
