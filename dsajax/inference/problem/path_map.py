"""Coordinates for a drift's path in which maximising over it is the same as integrating it out.

The path is a block of a latent Gaussian model, and w are its principal axes (`latent/axes.py`) near a good fit, the
expansion point. Given the other parameters each w is then about normal, so

    w = mean + sd * z

makes z about standard normal. The Jacobian of this map is the determinant in Laplace's approximation. The
joint density of the parameters and z, maximised over z, is therefore the marginal likelihood, and the same
density is exact for NUTS however good or bad the expansion point is. Maximising over the path itself would instead
send sd to zero.

`centre` is zero but in a bootstrap. `mle/expansion.py` measures the information h and the gradient.
"""

from typing import Any, NamedTuple

import numpy as np

from dsajax.inference.latent.axes import Conditional, conditional
from dsajax.runtime.arrays import Array
from dsajax.runtime.namespaces import applied
from dsajax.signals.counts import weight_of

# What was measured at the expansion point is extrapolated only about this far, on a log scale.
_TRUSTED_REACH = 3.0
_NO_INFORMATION = 1e-12


def _levelled(values: Array) -> Array:
    """Nearly exact within half of the reach. The data fix R0 times the path so sharply that 2% off stalls NUTS."""
    return values * (1 + (values / _TRUSTED_REACH) ** 6) ** (-1 / 6)


class PathMap(NamedTuple):
    """Sizes are p for the other parameters, k for the knots, and n for the rows of the data."""

    expansion_point: Array  # (p,)
    axes: Array  # (k, k)
    centre: Array  # (k,)
    settings: Array  # (2, p + 1): takes the parameters, and 1, to the logs of the drift's sd and of the dispersion
    leverage: Array  # (k, n): the squared change in each row's log expectation, for a unit of each w
    expected: Array  # (n,): each row's cases
    is_noisy: Array  # (n,)
    information: Array  # (k,): h at the expansion point
    information_slopes: Array  # (k, p): of log h, apart from the effect of the dispersion
    gradient: Array  # (k,)
    gradient_slopes: Array  # (k, p)
    steps: Array  # (p + k,): how far an optimiser should first step in each coordinate

    def spreads(self, parameters: Array, xp: Any = np) -> tuple[Array, Array]:
        """The drift's sd, and the dispersion."""
        both = xp.exp(applied(self.settings[:, :-1], parameters, xp) + self.settings[:, -1])
        return both[..., :1], both[..., 1:]

    def conditional(self, parameters: Array, xp: Any = np) -> Conditional:
        sd, dispersion = self.spreads(parameters, xp)
        moved = parameters - self.expansion_point
        weights = self.expected * weight_of(self.expected, self.is_noisy / dispersion)
        trend = xp.exp(_levelled(applied(self.information_slopes, moved, xp)))
        information = applied(self.leverage, weights, xp) * trend
        gradient = self.gradient + applied(self.gradient_slopes, _levelled(moved), xp)
        gradient *= information / (self.information + _NO_INFORMATION)
        return conditional(information, gradient, sd, self.centre, xp)

    def path(self, parameters: Array, z: Array, xp: Any = np) -> Array:
        return applied(self.axes, self.conditional(parameters, xp).at(z), xp)

    def standardised(self, parameters: np.ndarray, path: np.ndarray) -> np.ndarray:
        law = self.conditional(parameters)
        return np.asarray((path @ np.linalg.inv(self.axes).T - law.mean) / law.sd)

    def departure(self, parameters: Array, z: Array, xp: Any = np) -> Array:
        """Of each w from the prior's centre, in the prior's deviations."""
        return (self.conditional(parameters, xp).at(z) - self.centre) / self.spreads(parameters, xp)[0]

    def log_density(self, parameters: Array, z: Array, xp: Any = np) -> Array:
        """The prior's, over z, and without its constant."""
        shrinkage = self.conditional(parameters, xp).shrinkage
        return (xp.log(shrinkage) - self.departure(parameters, z, xp) ** 2).sum(-1) / 2

    def freedom(self, parameters: np.ndarray) -> float:
        """How many parameters the path is worth."""
        return float((1 - self.conditional(parameters).shrinkage).sum())
