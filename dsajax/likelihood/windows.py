"""The chance that a second event falls in one window, given that the first fell in another.

With the first event in [0, w] and W its distribution function there, the second has come by t with the chance

    P(t) = F(t - w) + integral from t - w to t of f(x) W(t - x) dx.

W is linear in x, or in exp(-r x) if the first events grow at the rate r. So every chance is a sum of five integrals of
the density f times one of a few *bases*. The mesh has an edge at every end of these, and one running sum gives all.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax

from dsajax.models.law import Law, tabulate
from dsajax.models.quadrature import Mesh, by_panel, gauss
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import tiny
from dsajax.solvers.grid import bucket

_MOST_RATES = 16  # more are rounded to so many
_NO_TILT = 1e-4  # e-folds within a window
_MOST_E_FOLDS = 60.0  # of an exponential basis, which float32 can hold. Past that age, a window counts as uniform
_DIGITS = 9  # to which ages are told apart, in typical delays
_REACH = 4  # the mesh goes this many times as far as the longest delay
_LEAST_SIZE = 256
_FLAT, _LINEAR, _FIRST_RATE = range(3)


class Windows(NamedTuple):
    """One row for each chance. Times count from the start of the first event's window."""

    width: np.ndarray  # of that window
    lower: np.ndarray  # of the second's. If it equals `upper`, the chance is a density
    upper: np.ndarray
    growth: np.ndarray
    is_total: np.ndarray  # the row is for a second event in its window, whenever the first came


class Integrals(NamedTuple):
    """Chances as sums of integrals. A position is 0 before all delays, and one more than its number at an edge."""

    mesh: Mesh
    bases: Array  # (bases, 3, panels)
    basis: Array  # (5, rows)
    lower: Array  # (5, rows): positions
    upper: Array
    factor: Array  # (5, rows)
    is_open: Array  # (rows,): it holds the delays beyond the mesh
    is_divisor: Array  # (rows,): it may be a chance of being seen
    exact_panel: Array  # (rows,): for two exact times, a panel of no width at their distance; otherwise -1


class Sums(NamedTuple):
    """Of a law, on the mesh. Each integral is taken from the nearer end, so that both tails keep their digits."""

    from_below: Array  # (bases, positions), over exp(log_unit)
    from_above: Array
    log_unit: Array
    log_beyond: Array
    log_density: Array  # (panels,)


def sums_of(law: Law, integrals: Integrals, offset: Scalar | None = None) -> Sums:
    """The law's own ages are the mesh's plus `offset`."""
    mesh = integrals.mesh if offset is None else integrals.mesh.shifted(offset)
    table = tabulate(law, mesh)
    log_density = table.log_density
    log_head = jnp.log(-jnp.expm1(-table.head) + tiny())
    peak = lax.stop_gradient(jnp.maximum(log_density.max(), log_head))
    panels = by_panel((integrals.bases * jnp.exp(log_density - peak) * mesh.weights).swapaxes(0, 1))
    head = jnp.exp(log_head - peak) * integrals.bases[:, 0, :1]
    masses = jnp.concatenate([head, panels], 1)
    from_below = jnp.pad(jnp.cumsum(masses, 1), ((0, 0), (1, 0)))
    from_above = jnp.pad(lax.cumsum(masses, 1, reverse=True), ((0, 0), (0, 1)))
    # Scaled to a total of one, a law that is too narrow for the mesh gains nothing from its error.
    log_beyond = table.log_survival[-1, -1]
    log_total = jnp.logaddexp(peak + jnp.log(from_below[_FLAT, -1] + tiny()), log_beyond)
    return Sums(from_below, from_above, peak - log_total, log_beyond - log_total, log_density[1])


def log_chances(sums: Sums, integrals: Integrals, law: Array) -> Array:
    """`sums` has a leading axis of laws, and `law` says which is each row's."""
    below, above = (
        [each[law, integrals.basis, end] for end in (integrals.lower, integrals.upper)]
        for each in (sums.from_below, sums.from_above)
    )
    terms = jnp.where(below[1] < above[0], below[1] - below[0], above[0] - above[1])
    # With one floor for both, a pair that is all but impossible would have the chance one, given that it is seen.
    floor = jnp.where(integrals.is_divisor, tiny() ** 0.5, tiny())
    inside = jnp.log(jnp.maximum((integrals.factor * terms).sum(0), floor)) + sums.log_unit[law]
    found = jnp.where(integrals.is_open, jnp.logaddexp(inside, sums.log_beyond[law]), inside)
    return jnp.where(integrals.exact_panel < 0, found, sums.log_density[law, integrals.exact_panel])


def integrals_for(windows: Windows, delays: np.ndarray, like: Integrals | None = None) -> Integrals:
    """`delays` are rough ones, near which the mesh is fine. Arrays are padded, to at least the sizes of `like`."""
    typical = float(np.abs(delays).mean() + np.mean(windows.width) / 2) or 1.0
    rates, rate_of_row = _rounded_rates(windows.growth)
    end = _REACH * max(delays.max() + windows.width.max(), typical)
    basis, lower, upper, factor = _terms(windows, rates, rate_of_row, end)
    is_exact = (windows.width == 0) & (windows.lower == windows.upper) & ~windows.is_total
    lower, upper, exact = (np.round(each / typical, _DIGITS) for each in (lower, upper, windows.lower[is_exact]))
    edges = _edges(np.append(lower, upper), exact, delays / typical, end / typical)
    panels = max(bucket(len(edges), _LEAST_SIZE), 0 if like is None else like.bases.shape[-1])
    mesh = _mesh(typical * np.pad(edges, (0, panels + 1 - len(edges)), "edge"))
    tilted = np.exp(np.clip(-rates[:, None, None] * mesh.ages, -_MOST_E_FOLDS, _MOST_E_FOLDS))
    positions = [
        np.where(each > 0, 1 + np.searchsorted(edges, np.minimum(each, edges[-1])), 0) for each in (lower, upper)
    ]
    exact_panel = np.full(len(is_exact), -1)
    exact_panel[is_exact] = np.searchsorted(edges, exact)

    rows = max(bucket(len(is_exact), _LEAST_SIZE), 0 if like is None else len(like.is_open))
    is_divisor = np.isneginf(windows.lower) | windows.is_total
    by_row = (basis, *positions, factor, np.isposinf(windows.upper), is_divisor, exact_panel)
    padded = [each[..., np.minimum(np.arange(rows), len(is_exact) - 1)] for each in by_row]
    return Integrals(mesh, np.concatenate([[np.ones_like(mesh.ages), mesh.ages], tilted]), *padded)


def _rounded_rates(growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One rate or the most, so that few programs are compiled; and which is each row's."""
    rates = np.unique(growth)
    if len(rates) > _MOST_RATES:
        rates = np.linspace(rates[0], rates[-1], _MOST_RATES)
    which = np.searchsorted((rates[1:] + rates[:-1]) / 2, growth)
    return (rates if len(rates) == 1 else np.pad(rates, (0, _MOST_RATES - len(rates)))), which


def _terms(windows: Windows, rates: np.ndarray, rate_of_row: np.ndarray, end: float) -> list[np.ndarray]:
    """(5, rows) each: the basis, the two ends and the factor of each integral."""
    width, lower, upper, _, is_total = windows
    rate = rates[rate_of_row]
    is_density = lower == upper
    own_basis = _FIRST_RATE + rate_of_row
    flat = np.full(len(width), _FLAT)

    def last_window(time: np.ndarray, sign: np.ndarray) -> list[list[np.ndarray]]:
        """The integral in P(time), or in its derivative."""
        is_used = np.isfinite(time) & (width > 0) & ~is_total
        time = np.where(is_used, time, 0)
        span = np.where(is_used, width, 1)
        is_tilted = (np.abs(rate) * span > _NO_TILT) & (np.abs(rate * time) < _MOST_E_FOLDS)
        tilt = np.where(is_tilted, rate, 0)
        scale = is_used * sign / np.where(is_tilted, np.expm1(tilt * span), span)
        of_flat = np.where(is_tilted, np.where(is_density, 0, -1), np.where(is_density, 1, time))
        of_other = np.where(is_tilted, np.exp(tilt * time) * np.where(is_density, tilt, 1), np.where(is_density, 0, -1))
        other = np.where(is_tilted, own_basis, _LINEAR)
        return [[flat, time - span, time, scale * of_flat], [other, time - span, time, scale * of_other]]

    def grown(length: np.ndarray) -> np.ndarray:
        """The integral of exp(rate * u) over a window from zero, and one for an exact time."""
        return np.where(length > 0, length * scipy.special.exprel(rate * length), 1)

    start, length = (np.where(is_total, each, 0) for each in (lower, upper - lower))
    of_total = np.exp(np.minimum(rate * start, _MOST_E_FOLDS)) * grown(length) / grown(width)
    whole = [
        np.where(is_total, own_basis, flat),
        np.where(is_total, 0, lower - width),
        np.where(is_total, end, upper - width),
        np.where(is_total, of_total, 1),
    ]
    terms = [whole, *last_window(upper, np.ones(len(width))), *last_window(lower, np.where(is_density, 0, -1))]
    return [np.stack(each) for each in zip(*terms, strict=True)]


def _edges(ends: np.ndarray, exact: np.ndarray, delays: np.ndarray, end: float) -> np.ndarray:
    """In typical delays. They crowd toward zero, where a density may be infinite. Each exact age comes twice."""
    needed = np.append(ends[np.isfinite(ends) & (ends > 0)], exact)
    start = min(1e-7, needed.min(initial=1) / 2)
    last = max(end, needed.max(initial=0))
    early = np.geomspace(start, 0.01, 26)
    late = np.geomspace(0.01, last, 72)
    bulk = np.linspace(max(delays.min(), 0), max(np.quantile(delays, 0.99), 0) + 0.1, 64)
    edges = np.unique(np.concatenate([early, late, bulk[bulk > start], needed]))
    return np.sort(np.append(edges, np.unique(exact)))


def _mesh(edges: np.ndarray) -> Mesh:
    nodes, weights = gauss(3)
    ages = edges[:-1] + nodes[:, None] * np.diff(edges)
    return Mesh(ages, np.log(ages), weights[:, None] * np.diff(edges), edges[0], edges[-1])
