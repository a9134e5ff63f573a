"""A smooth, positive rate that has given integrals over the cells."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.models.quadrature import gauss
from dsajax.models.roles import has_jumps, jump_factor, mean_jump_factor
from dsajax.models.sir import Model
from dsajax.runtime.arrays import Array, Scalar
from dsajax.runtime.precision import tiny

_THIRD_DIFFERENCE = (-1.0, 3.0, -3.0, 1.0)
_CLOSED = 1e-9  # stands in for an intervention's factor of zero


class WholeCells:
    """For times that all lie on the cells' edges, which need no interpolation and far less compiling."""

    def __init__(self, cells: Array, width: Scalar) -> None:
        self.cells = cells + tiny()
        self.width = width
        self.up_to = jnp.cumsum(jnp.pad(self.cells, (1, 0)))
        self.from_ = lax.cumsum(jnp.pad(self.cells, (0, 1)), reverse=True)

    def _edge(self, t: Array) -> Array:
        return jnp.clip(jnp.round(t / self.width), 0, len(self.cells)).astype(int)

    def _between_edges(self, first: Array, last: Array) -> Array:
        """From the sum that is the smaller, which keeps the relative accuracy in both tails."""
        is_early = self.up_to[last] < self.from_[first]
        whole = jnp.where(is_early, self.up_to[last] - self.up_to[first], self.from_[first] - self.from_[last])
        return jnp.maximum(whole, 0)

    def cumulative(self, t: Array) -> Array:
        return self.up_to[self._edge(t)]

    def whole_cells_between(self, lower: Array, upper: Array) -> Array:
        return self._between_edges(self._edge(lower), self._edge(upper))

    def between(self, lower: Array, upper: Array) -> Array:
        return self.whole_cells_between(lower, upper)


class Curve(WholeCells):
    """Within a cell, rate = t ** (power - 1) * (the model's jumping factor) * exp(a quadratic).

    The power law takes up the behaviour at time zero, where the rate may vanish or be infinite, and the
    factor takes up the jumps. What remains is smooth, and its log is interpolated to third order.
    """

    def __init__(self, cells: Array, width: Scalar, model: Model | None = None) -> None:
        super().__init__(cells, width)
        self.jumping = model if model is not None and has_jumps(model) else None
        index = np.arange(len(cells), dtype=float)
        steady = self.cells / self._mean_factor(index, index + 1)
        third = np.array(_THIRD_DIFFERENCE)
        power = jnp.log(jnp.cumsum(steady[:4])) @ third / float(np.log([1, 2, 3, 4]) @ third)
        self.power = jnp.clip(power, 0.05, 20)
        level = jnp.log(steady) - self.power * np.log(index + 1) - jnp.log(self._power_share(index, 0.0, 1.0))
        # Each level belongs at the cell's centre of mass under the power law.
        centre = index + self._centre(index, jnp.zeros_like(level), jnp.ones_like(level))
        slopes = jnp.diff(level) / jnp.diff(centre)
        bend = jnp.pad(jnp.diff(slopes) / (centre[2:] - centre[:-2]), 1, mode="edge")
        slope = jnp.append(slopes, slopes[-1])
        midway = jnp.append(centre[1:] + centre[:-1], centre[-1] + centre[-2]) / 2
        self.bend = jnp.clip(bend, -4, 4)
        self.slope = jnp.clip(slope + 2 * self.bend * (index - midway), -15, 15)
        self.whole = self._shape_integral(np.arange(len(cells)), jnp.zeros_like(level), jnp.ones_like(level))

    def _mean_factor(self, start: Array, end: Array) -> Array | float:
        if self.jumping is None:
            return 1.0
        return mean_jump_factor(self.jumping, start * self.width, end * self.width) + _CLOSED

    def _power_share(self, index: Array, start: Array | float, end: Array | float, power: Array | None = None) -> Array:
        """The integral of the power law over part of a cell, with the cell's end as the unit of time."""
        power = self.power if power is None else power
        top = jnp.maximum(index + end, 1e-9)
        kept = (index + start) / top
        at_zero = kept < 1e-9
        drop = -jnp.expm1(power * jnp.log1p(-jnp.where(at_zero, 0.5, (end - start) / top)))
        return jnp.exp(power * jnp.log(top / (index + 1))) * jnp.where(at_zero, 1, drop) / power

    def _centre(self, index: Array, start: Array, end: Array) -> Array:
        first = self._power_share(index, start, end, self.power + 1)
        exact = (index + 1) * first / self._power_share(index, start, end) - index
        # Away from zero that difference loses its digits, and the expansion is as good.
        expanded = (start + end) / 2 + (self.power - 1) / (12 * (index + 0.5))
        return jnp.where(index < 16, exact, expanded)

    def _smooth(self, index: Array, x: Array) -> Array:
        return (self.slope[index] + self.bend[index] * x) * x

    def _shape_integral(self, index: Array, start: Array, end: Array) -> Array:
        nodes, weights = (each.reshape(-1, *[1] * index.ndim) for each in gauss(3))
        x = start[None] + (end - start)[None] * nodes
        shares = weights * jnp.exp((self.power - 1) * jnp.log((index[None] + x + 1e-9) / (index + end + 1e-9)[None]))
        mean = (shares * jnp.exp(self._smooth(index[None], x))).sum(0) / shares.sum(0)
        return self._power_share(index, start, end) * self._mean_factor(index + start, index + end) * mean

    def _locate(self, t: Array) -> tuple[Array, Array]:
        position = jnp.clip(t / self.width, 0, len(self.cells))
        index = jnp.minimum(position.astype(int), len(self.cells) - 1)
        return index, position - index

    def _part(self, index: Array, start: Array, end: Array) -> Array:
        part = self.cells[index] * self._shape_integral(index, start, end) / self.whole[index]
        return jnp.where(end > start, part, 0)

    def cumulative(self, t: Array) -> Array:
        index, x = self._locate(t)
        return self.up_to[index] + self._part(index, jnp.zeros_like(x), x)

    def between(self, lower: Array, upper: Array) -> Array:
        """The integral over each interval, to full relative accuracy in both tails."""
        first, start = self._locate(lower)
        last, end = self._locate(upper)
        same = first == last
        parts = self._part(
            jnp.stack([first, last]),
            jnp.stack([start, jnp.zeros_like(end)]),
            jnp.stack([jnp.where(same, end, 1), jnp.where(same, 0, end)]),
        )
        return parts.sum(0) + self._between_edges(jnp.minimum(first + 1, last), last)

    def log_rate(self, t: Array) -> Array:
        index, x = self._locate(t)
        power_law = (self.power - 1) * jnp.log(jnp.maximum(index + x, 1e-4) / (index + 1))
        scale = self.cells[index] / (self.whole[index] * (index + 1) * self.width)
        if self.jumping is not None:
            scale *= jump_factor(self.jumping, t) + _CLOSED
        return jnp.log(scale) + power_law + self._smooth(index, x)
