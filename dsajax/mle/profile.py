"""`profile`: the best log-likelihood at each value of one parameter or derived quantity."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, choice
from dsajax.common.text import figure
from dsajax.inference.search.likelihood_ratio import interval_ends, threshold_for
from dsajax.inference.search.local_runs import Penalty, Points, joined, run
from dsajax.inference.search.surface import Surface
from dsajax.models.slots import slots
from dsajax.results.presentation import has_row
from dsajax.runtime.precision import in_float64

_POINTS = 41
_SHOWN_DROP = 6.0


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """A profile likelihood, and the likelihood-ratio interval from `lower` to `upper`.

    `log_likelihood[i]` is the best that the model can do with the quantity at `values[i]` (plus the log of
    any priors), or minus infinity where it cannot take that value. The interval spans every value above
    `cutoff`, dips between modes included. An end is 0 or infinite where the data set no bound. If `method` is
    "calibrated", the cutoff allows for the outbreak's own chance and for extra scatter in the counts. The interval
    may then reach past the cutoff: for `rho`, for the sizes, and in a small outbreak.
    """

    name: str
    values: np.ndarray
    log_likelihood: np.ndarray
    estimate: float
    lower: float
    upper: float
    level: float
    cutoff: float
    method: str = "profile"

    @property
    def curve(self) -> pd.DataFrame:
        return pd.DataFrame({self.name: self.values, "log_likelihood": self.log_likelihood})

    def _headline(self) -> str:
        ends = f"{figure(self.lower)} to {figure(self.upper)}"
        return f"Profile of {self.name}: {figure(self.estimate)} ({100 * self.level:g}% {self.method} interval {ends})"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.curve.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self.curve.to_html(index=False)}"


@in_float64
def profile(
    fit: Any,
    name: str,
    values: ArrayLike | None = None,
    *,
    level: float = 0.95,
    method: Literal["calibrated", "profile"] | None = None,
) -> Profile:
    """The likelihood-ratio curve and interval of an estimated parameter, "R0" or any other derived row.

    Args:
        fit: A result of `fit`.
        name: A row of its summary.
        values: Where to evaluate the curve. By default it reaches well past both ends of the interval.
        level: The interval's confidence.
        method: "calibrated" or "profile", as in `Fit.summary`. By default, the fit's own kind.

    Returns:
        A `Profile`, which `plot` can draw.

    Examples:
        >>> model = dsa.SIR(infectious=dsa.Gamma())
        >>> fit = dsa.fit(model, dsa.datasets.synthetic())
        >>> found = dsa.profile(fit, "R0")
        >>> bool(found.lower < found.estimate < found.upper)
        True
    """
    if not hasattr(fit, "explored_surface"):
        raise InputError(f"profile takes the result of fit, and got {type(fit).__name__}.")
    estimates = fit.estimates
    if name not in estimates and name in [each.name for each in slots(fit.model)]:
        raise InputError(f"{name} was fixed in this fit. Leave it empty in the model to profile it.")
    choice("parameter", name, [each for each in estimates if has_row(each)])
    if not np.isfinite(estimates[name]):
        raise InputError(f"{name} is {figure(estimates[name])} in this fit, so it has no profile.")
    kind = method or ("calibrated" if fit.interval_kind == "calibrated" else "profile")
    choice("method", kind, ["calibrated", "profile"])
    surface = fit.explored_surface(level, kind)
    problem = surface.problem
    row = problem.row_names.index(name)
    ratio = float(fit.variance_ratios.of_variances[row]) if kind == "calibrated" else 1.0
    threshold = ratio * threshold_for(level)
    shown_drop = max(ratio * _SHOWN_DROP, 1.5 * threshold)
    _, known = interval_ends(surface, [row], shown_drop)
    reach = known.rows[surface.top - known.objective < 1.2 * shown_drop, row]
    centre = surface.peak.rows[0, row]
    if values is None:
        targets = _around(centre, max(reach.min(), centre - 5), min(reach.max(), centre + 5))
        values = problem.row_values(np.tile(targets[:, None], len(problem.row_names)))[:, row]
    else:
        values = np.atleast_1d(np.asarray(values, float))
        targets = problem.row_coordinate(row, values)
        if values.ndim != 1 or not values.size or not np.isfinite(targets).all():
            raise InputError(f"values must be a flat list of numbers that {name} can take; got {values}.")
    width = np.clip(np.ptp(reach), 1e-6, 2)
    curve = _curve(surface._replace(known=known), row, targets, ratio * (200 / width) ** 2, ratio)
    lower, upper = fit.certain_bounds(name) if name in fit.undetermined_rows else fit.interval_ends(level, kind)[row]
    inside = values[curve >= surface.top - threshold]
    lower = max(inside.min(initial=lower), fit.least_values.get(name, -np.inf))
    upper = inside.max(initial=upper)
    return Profile(name, values, curve, estimates[name], lower, upper, level, surface.top - threshold, kind)


def _around(centre: float, low: float, high: float) -> np.ndarray:
    """Closer together near the estimate, where the curve bends most."""
    scale = max(high - low, 1e-9) / 8
    below, above = np.arcsinh((np.array([low, high]) - centre) / scale)
    grid = np.linspace(below, above, _POINTS)
    grid[np.abs(grid).argmin()] = 0
    return centre + scale * np.sinh(grid)


def _curve(surface: Surface, row: int, targets: np.ndarray, stiffness: float, ratio: float) -> np.ndarray:
    """Each value starts from the known points that are most promising for it, over three sweeps."""
    known = surface.known
    best = np.full(len(targets), -np.inf)
    for reach in (1e-3, 1e-2, 3e-3):
        starts = np.concatenate([known.x[each] for each in _promising(known, row, targets, reach * stiffness)])
        wanted = np.tile(targets, 2)
        for each in (stiffness / 100, stiffness):
            found = run(surface.problem, starts, 150, penalty=Penalty(row, each, wanted), basis=surface.basis)
            starts = found.x
        known = joined(known, found)
        miss = found.rows[:, row] - wanted
        # The penalty's gradient is the curve's slope, which carries each point the rest of the way.
        value = np.where(np.abs(miss) * (stiffness / ratio) ** 0.5 < 3, found.objective - stiffness * miss**2, -np.inf)
        best = np.maximum(best, np.nan_to_num(value, nan=-np.inf, neginf=-np.inf).reshape(2, -1).max(0))
    return best


def _promising(known: Points, row: int, targets: np.ndarray, stiffness: float) -> tuple[np.ndarray, np.ndarray]:
    """For each target, the best start, and the best that lies elsewhere."""
    merit = known.objective - stiffness * (known.rows[:, row] - targets[:, None]) ** 2 / 2
    merit = np.nan_to_num(merit, nan=-np.inf)
    first = merit.argmax(1)
    elsewhere = np.abs(known.x - known.x[first][:, None]).max(2) > 0.7
    return first, np.where(elsewhere, merit, -np.inf).argmax(1)
