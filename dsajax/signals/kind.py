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
from dsajax.signals.numbers import LEFT_OUT, as_numbers, blanks_in, one_for_each, positive_where

KINDS: dict[str, type["Measured"]] = {}  # by the name under which each is saved
_BEND = 0.9  # of a ceiling, from which a curve bends away from it


class Family(Protocol):
    """The law of each value around its expected one. Both are in the stream's `unit`.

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


def below_one(values: Any, xp: Any) -> tuple[Any, Any]:
    """The values, bent smoothly so that they never reach one; and their slope."""
    nearness = (1 - _BEND) / (xp.maximum(values, _BEND) + 1 - 2 * _BEND)
    return xp.where(values > _BEND, 1 - (1 - _BEND) * xp.maximum(nearness, 1e-9), values), nearness**2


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
    is_count: ClassVar[bool] = True  # of people, so that its size says how large the epidemic is
    is_per_person: ClassVar[bool] = False  # a share of the people

    def __init_subclass__(cls) -> None:
        KINDS[cls.__name__.lower()] = cls

    @property
    def family(self) -> Family:
        raise NotImplementedError

    @property
    def unit(self) -> float:
        """The amount that says about as much as one counted case."""
        return 1.0

    @property
    def in_units(self) -> np.ndarray:
        return self.values / self.unit

    @property
    def may_come_late(self) -> bool:
        """Whether its last values may be unfinished, or hold a backlog."""
        return True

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
    exposure: np.ndarray = LEFT_OUT

    if TYPE_CHECKING:

        def __init__(
            self,
            values: ArrayLike,
            edges: ArrayLike | None = None,
            *,
            observed: ArrayLike | None = None,
            exposure: ArrayLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        kind = type(self).__name__
        values = self.values
        if self.observed is not None and np.shape(self.observed) == np.shape(values):
            values = np.where(self.observed, values, 0)
        is_blank = blanks_in(values) & (not self.is_count)
        values = as_numbers(f"{kind}' values", np.where(is_blank, 0, values) if is_blank.any() else values)
        observed = (one_for_each(f"{kind}' observed", self.observed, 1, len(values)) > 0) & ~is_blank
        if self.exposure is not None:
            exposure = positive_where("exposure", self.exposure, values > 0)
            observed &= exposure == self.exposure
            vars(self)["exposure"] = exposure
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

    @property
    def latest_exposure(self) -> float:
        return float(self.exposure[np.flatnonzero(self.observed).max(initial=0)])

    @property
    def relative_exposure(self) -> np.ndarray | None:
        """Over the one that a forecast is for."""
        return None if self.exposure is None else self.exposure / self.latest_exposure

    @property
    def exposure_in_words(self) -> str | None:
        """The one that a forecast is for."""
        return None if self.exposure is None else f"the latest exposure, {self.latest_exposure:,.10g}"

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

    def in_words(self) -> str:
        if self.is_count:
            return f"{self.values.sum():,.10g}"
        return (
            f"levels from {self.values[self.observed].min(initial=self.values.max()):,.4g} to {self.values.max():,.4g}"
        )

    def __repr__(self) -> str:
        kind = type(self).__name__
        return f"{kind}({self.in_words()} in {len(self.values)} intervals, to time {self.edges[-1]:g})"
