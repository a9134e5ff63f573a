"""What every kind of observation can do.

A kind is a subclass of `Binned`, or else of `Measured`, with a `Family`. The methods, the plots and storage use only
what is here, so a new kind is one new file.
"""

import dataclasses
import importlib
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError
from dsajax.signals.numbers import LEFT_OUT, as_numbers, one_for_each

KINDS: dict[str, type["Measured"]] = {}  # by the name under which each is saved


class Family(Protocol):
    """The law of each value around its expected one.

    It is a named tuple, and each field is an array with an entry for each value. `variance` is what the reporting chain
    adds, over the squared mean. `xp` is NumPy or `jax.numpy`.
    """

    def log_density(self, values: Any, log_mean: Any, variance: Any, xp: Any) -> Any:
        """Up to a term that depends on the values alone."""

    def slope_and_curvature(self, values: Any, mean: Any, variance: Any, xp: Any) -> tuple[Any, Any]:
        """Of the log density by the log mean. The curvature has its sign turned, and is never negative."""

    def draw(self, mean: Any, variance: Any, random: Any, xp: Any) -> Any:
        """`random` has the methods gamma, poisson, binomial and normal of NumPy's generator."""


def special_functions(xp: Any) -> Any:
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")


def family_at(family: Any, rows: Any) -> Any:
    """For some of its values."""
    return family._make(each[rows] for each in family)


def working_values(family: Family, values: Any, mean: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
    """The working response of a generalised linear model, and its variance.

    Near the mean they have the family's score and information, so they serve wherever a method needs residuals.
    For counts they are the counts themselves.
    """
    mean = np.maximum(mean, 1e-300)
    slope, _ = family.slope_and_curvature(values, mean, variance, np)
    _, information = family.slope_and_curvature(mean, mean, variance, np)
    per_mean = np.maximum(information / mean, 1e-12)
    return mean + slope / per_mean, mean / per_mean


@dataclass(frozen=True, eq=False, repr=False)
class Measured:
    """Values in order of time. Each is for the time from `lower` to `upper`, which may be one instant."""

    values: np.ndarray

    is_instant: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        KINDS[cls.__name__.lower()] = cls

    @property
    def family(self) -> Family:
        raise NotImplementedError

    @property
    def lower(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def upper(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def is_observed(self) -> np.ndarray:
        return np.ones(len(self.values), bool)

    def over_intervals(self, horizon: float) -> "Binned":
        raise NotImplementedError

    def until(self, time: float) -> Self:
        return self._with_rows(np.flatnonzero(self.upper <= time * (1 + 1e-12)))

    def moved(self, later: float) -> Self:
        raise NotImplementedError

    def _with_rows(self, rows: np.ndarray, **changes: Any) -> Self:
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        by_row = {name: each[rows] for name, each in fields.items() if np.shape(each) == self.values.shape}
        return dataclasses.replace(self, **(by_row | changes))


@dataclass(frozen=True, eq=False, repr=False)
class Binned(Measured):
    """A value for each interval between consecutive `edges`."""

    edges: np.ndarray = LEFT_OUT
    _: KW_ONLY
    observed: np.ndarray = LEFT_OUT

    if TYPE_CHECKING:

        def __init__(
            self, values: ArrayLike, edges: ArrayLike | None = None, *, observed: ArrayLike | None = None
        ) -> None: ...

    def __post_init__(self) -> None:
        kind = type(self).__name__
        values = self.values
        if self.observed is not None and np.shape(self.observed) == np.shape(values):
            values = np.where(self.observed, values, 0)
        values = as_numbers(f"{kind}' values", values)
        observed = one_for_each(f"{kind}' observed", self.observed, 1, len(values)) > 0
        edges = as_numbers(f"{kind}' edges", np.arange(len(values) + 1) if self.edges is None else self.edges)
        if len(edges) != len(values) + 1:
            raise InputError(f"{len(values)} {kind.lower()} need {len(values) + 1} edges, and there are {len(edges)}.")
        if (np.diff(edges) <= 0).any():
            at = int((np.diff(edges) <= 0).argmax())
            raise InputError(f"{kind}' edges must increase, and {edges[at + 1]:g} follows {edges[at]:g}.")
        observed.setflags(write=False)
        vars(self).update(values=as_numbers(f"{kind}' values", values * observed), edges=edges, observed=observed)

    @property
    def lower(self) -> np.ndarray:
        return self.edges[:-1]

    @property
    def upper(self) -> np.ndarray:
        return self.edges[1:]

    @property
    def is_observed(self) -> np.ndarray:
        return self.observed

    def over_intervals(self, horizon: float) -> "Binned":
        return self

    def until(self, time: float) -> Self:
        kept = np.flatnonzero(self.upper <= time * (1 + 1e-12))
        return self._with_rows(kept, edges=self.edges[: len(kept) + 1])

    def moved(self, later: float) -> Self:
        return dataclasses.replace(self, edges=self.edges + later)

    def extended(self, edges: np.ndarray, before: int, *, observed: bool = False) -> Self:
        """Over these edges, with zeros in the intervals `before` its own and after them."""
        around = (before, len(edges) - 1 - len(self.values) - before)
        return self._with_rows(
            np.pad(np.arange(len(self.values)), around, "edge"),
            values=np.pad(self.values, around),
            edges=edges,
            observed=np.pad(self.observed, around, constant_values=observed),
        )

    def __repr__(self) -> str:
        kind = type(self).__name__
        return f"{kind}({self.values.sum():,.10g} in {len(self.values)} intervals, to time {self.edges[-1]:g})"
