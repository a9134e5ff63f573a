"""Groups that infect each other, and the matrix by which they do."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.common.errors import InputError, positive_number, unknown
from dsajax.common.hints import Converted
from dsajax.common.labels import ByName, label_among
from dsajax.models.contacts import as_matrix, transposition_warning
from dsajax.models.slots import NamedSlots, Slotted, as_named_slots, named_parameters, part
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import is_traced

# A power this high separates eigenvalues that differ by a hundred-thousandth.
_SQUARINGS = 21
_NEWTON_STEPS = 30


def _as_sizes(given: Any) -> ByName[Any]:
    if not hasattr(given, "items") or not len(given):
        raise InputError(f'sizes must map names to people, as in {{"children": 300, "adults": 700}}; got {given!r}.')
    sizes: ByName[Any] = ByName()
    for name, size in given.items():
        sizes[str(name)] = size if is_traced(size) else positive_number(f"The size of {name!r}", size)
    if len(sizes) < len(given):
        raise InputError("Two groups have the same name. Give each its own.")
    return sizes


class Groups(Slotted):
    """Groups, such as age bands, that infect each other. R0 and the laws keep their meaning.

    Args:
        sizes: How many people each group has, by name.
        contacts: `contacts[g][h]` is how many of group h one member of g meets. An array in the order of `sizes`, or
            a labelled frame. Only the ratios matter.
        susceptibility: By name, a slot for the chance of infection in one contact, relative to the other groups'. It is
            1 if left out.
        reporting: Likewise, for the chance that a case is counted.
    """

    sizes: Converted[Any, ByName[Any]] = part(None, _as_sizes)
    contacts: Converted[Any, Array] = part()
    susceptibility: NamedSlots = named_parameters("relative")
    reporting: NamedSlots = named_parameters("relative")

    def __post_init__(self) -> None:
        names = list(_as_sizes(self.sizes))
        self.contacts = as_matrix(self.contacts, names)
        for field in ("susceptibility", "reporting"):
            if given := as_named_slots(getattr(self, field)):
                setattr(self, field, ByName((_among(name, names, field), each) for name, each in given.items()))

    def __check_init__(self) -> None:
        if not is_traced(self.sizes, self.contacts) and (message := looks_transposed(self)):
            warnings.warn(message, UserWarning, stacklevel=4)

    def reciprocal(self) -> "Groups":
        """With the meetings that two groups report with each other averaged, so that they agree."""
        sizes = np.array(list(self.sizes.values()))[:, None]
        meetings = sizes * np.asarray(self.contacts)
        return dataclasses.replace(self, contacts=(meetings + meetings.T) / (2 * sizes))


def _among(name: Any, names: list[str], field: str) -> str:
    found = label_among(name, names)
    if found is None:
        raise unknown(f"group in {field}", str(name), names)
    return found


def as_groups(value: Any) -> Groups | None:
    if value is not None and not isinstance(value, Groups):
        raise InputError(f"groups must be Groups(sizes, contacts); got {type(value).__name__}.")
    return value


def looks_transposed(groups: Groups) -> str | None:
    return transposition_warning(np.asarray(groups.contacts), np.array(list(groups.sizes.values())))


def _by_group(groups: Groups, values: ByName[Any] | None, xp: Any) -> Array:
    return xp.stack([xp.asarray((values or ByName()).get(name, 1.0), float) for name in groups.sizes])


def shares_of(groups: Groups, xp: Any = jnp) -> Array:
    """Of the population."""
    sizes = _by_group(groups, groups.sizes, xp)
    return sizes / sizes.sum()


def reporting_of(groups: Groups, xp: Any = jnp) -> Array:
    return _by_group(groups, groups.reporting, xp)


def reported_shares(groups: Groups, xp: Any = jnp) -> Array:
    """Of the population, with each person weighed by the chance of being reported."""
    weighed = shares_of(groups, xp) * reporting_of(groups, xp)
    return weighed / weighed.sum()


def times(matrix: Array, vectors: Array) -> Array:
    """Along their last axis. On a CPU, a matrix product this small would wait on a thread pool."""
    return (matrix * vectors[..., None, :]).sum(-1)


def leading(matrix: Array, xp: Any = jnp) -> tuple[Array, Array]:
    """The largest eigenvalue of a matrix with no negative entry, and its vector, which sums to one."""

    def squared(power: Array) -> Array:
        square = times(power.T[None], power)
        return square / square.sum()

    # The identity breaks the tie between eigenvalues of opposite sign, as when groups meet only each other.
    power = matrix / (matrix.sum() + 1e-30) + xp.eye(len(matrix)) / len(matrix)
    if xp is jnp:
        power = lax.scan(lambda power, _: (squared(power), None), power, length=_SQUARINGS)[0]
    else:
        for _ in range(_SQUARINGS):
            power = squared(power)
    vector = power.sum(1)
    return times(matrix, vector).sum(), vector


class Mixing(NamedTuple):
    matrix: Array  # row g weighs each group's share infected in the pressure on g. Its leading eigenvalue is 1
    shares: Array  # of the population
    seeds: Array  # each group's seeds per person, over rho

    @property
    def contacts(self) -> Array:
        """Column h holds the contacts that one case of h makes in each group, over R0."""
        return self.shares[:, None] * self.matrix / self.shares[None]


def mixing_of(groups: Groups, has_stable_seeds: bool, xp: Any = jnp) -> Mixing:
    exposure = _by_group(groups, groups.susceptibility, xp)[:, None] * groups.contacts
    largest, vector = leading(exposure, xp)
    shares = shares_of(groups, xp)
    return Mixing(exposure / largest, shares, vector / (shares * vector).sum() if has_stable_seeds else shares**0)


def _solved(matrix: Array, right: Array) -> Array:
    """By Gauss-Jordan elimination, which needs no pivoting here, and unlike LAPACK's runs on every device."""

    def eliminate(table: Any, unit: Any) -> tuple[Any, None]:
        row = times(table.T, unit)
        row /= jnp.maximum((row[:-1] * unit).sum(), 1e-12)
        return table - (times(table[:, :-1], unit) - unit)[:, None] * row[None], None

    return lax.scan(eliminate, jnp.column_stack([matrix, right]), jnp.eye(len(right)))[0][:, -1]


def final_shares(reproduction: Array, from_outside: Array) -> Array:
    """Of each group. They solve -log(1 - tau) = from_outside + reproduction @ tau, for a matrix `reproduction`."""

    def newton(tau: Array, reproduction: Array, from_outside: Array) -> Array:
        reached = -jnp.expm1(-from_outside - times(reproduction, tau))
        return tau - _solved(jnp.eye(len(tau)) - (1 - reached)[:, None] * reproduction, tau - reached)

    # From 1 the steps fall steadily to the largest root. One more, taken there, carries the derivative.
    fixed = jax.lax.stop_gradient((reproduction, from_outside))
    tau = lax.fori_loop(0, _NEWTON_STEPS, lambda _, tau: newton(tau, *fixed), jnp.ones_like(from_outside))
    return newton(tau, reproduction, from_outside)
