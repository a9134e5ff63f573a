"""The five parametric laws."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import log_ndtr

from dsajax.models.flexible import Flexible
from dsajax.models.incomplete_gamma import far_hazard, is_far, log_upper
from dsajax.models.law import Bulk, Law, Table
from dsajax.models.quadrature import Mesh
from dsajax.models.slots import Slot, parameter
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import capped_exp, precise, tiny


class _OfLogTime(Law):
    """A law with a formula for its log hazard and log survival in terms of log t, which meshes hold."""

    def _logs(self, t: Array, log_t: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    @precise
    def log_hazard(self, t: Array) -> Array:
        t = jnp.asarray(t, float)
        return self._logs(t, jnp.log(t))[0]

    @precise
    def log_survival(self, t: Array) -> Array:
        t = jnp.asarray(t, float)
        return self._logs(t, jnp.log(t))[1]

    def _tabulate(self, mesh: Mesh) -> Table:
        return Table(*self._logs(mesh.ages, mesh.log_ages), -self.log_survival(mesh.start))


class Exponential(_OfLogTime):
    """A constant hazard, `rate`: the Markovian case."""

    rate: Slot = parameter("rate")

    def _logs(self, t: Array, log_t: Array) -> tuple[Array, Array]:
        return jnp.log(self.rate) + jnp.zeros_like(t), -self.rate * t

    def _bulk(self) -> Bulk:
        return Bulk(-jnp.log(self.rate), 1.0)


class Weibull(_OfLogTime):
    """Survival exp(-(t / scale) ** shape). The hazard rises with age if `shape` exceeds 1."""

    shape: Slot = parameter("shape")
    scale: Slot = parameter("time")

    def _logs(self, t: Array, log_t: Array) -> tuple[Array, Array]:
        z = self.shape * (log_t - jnp.log(self.scale))
        return jnp.log(self.shape) + z - log_t, -capped_exp(z)

    def _bulk(self) -> Bulk:
        return Bulk(jnp.log(self.scale), 1 / self.shape)


class LogLogistic(_OfLogTime):
    """Survival 1 / (1 + (t / scale) ** shape). `scale` is the median."""

    shape: Slot = parameter("shape")
    scale: Slot = parameter("time")

    def _logs(self, t: Array, log_t: Array) -> tuple[Array, Array]:
        z = self.shape * (log_t - jnp.log(self.scale))
        log_survival = -jnp.logaddexp(z, 0)
        return jnp.log(self.shape) - log_t + z + log_survival, log_survival

    def _bulk(self) -> Bulk:
        return Bulk(jnp.log(self.scale), 1.5 / self.shape)


class LogNormal(_OfLogTime):
    """The log of the time is normal, with mean `mu` and standard deviation `sigma`."""

    mu: Slot = parameter("log_time")
    sigma: Slot = parameter("spread")

    def _logs(self, t: Array, log_t: Array) -> tuple[Array, Array]:
        z = (log_t - self.mu) / self.sigma
        # JAX's log_ndtr loses its relative accuracy, and in float32 its gradient, as it nears zero.
        early = jnp.log1p(-0.5 * lax.erfc(-jnp.minimum(z, 0) / 2**0.5))
        log_survival = jnp.where(z < 0, early, log_ndtr(-jnp.where(z < 0, 0, z), series_order=5))
        log_density = -0.5 * z**2 - log_t - jnp.log(self.sigma * float(np.sqrt(2 * np.pi)))
        return log_density - log_survival, log_survival

    def _bulk(self) -> Bulk:
        return Bulk(self.mu, self.sigma)


class Gamma(Law):
    """The gamma law, by its `mean` and standard deviation `sd`."""

    mean: Slot = parameter("time")
    sd: Slot = parameter("width")

    def _standard(self) -> tuple[Array, Array, Array]:
        shape = jnp.asarray((self.mean / self.sd) ** 2, float)
        return shape, shape / self.mean, lax.lgamma(shape)

    @precise
    def log_survival(self, t: Array) -> Array:
        shape, rate, log_gamma = self._standard()
        return log_upper(shape, jnp.maximum(rate * jnp.asarray(t, float), tiny() ** 2), log_gamma)

    @precise
    def log_density(self, t: Array) -> Array:
        shape, rate, log_gamma = self._standard()
        x = rate * jnp.asarray(t, float)
        return (shape - 1) * jnp.log(x) - x + jnp.log(rate) - log_gamma

    @precise
    def log_hazard(self, t: Array) -> Array:
        shape, rate, _ = self._standard()
        x = rate * jnp.asarray(t, float)
        # Far out, the difference of two huge logs has no digits left.
        far = is_far(shape, x / 10)
        asymptote = jnp.log(rate * far_hazard(shape, jnp.where(far, x, 2 * shape + 20)))
        return jnp.where(far, asymptote, self.log_density(t) - self.log_survival(t))

    def _tabulate(self, mesh: Mesh) -> Table:
        # Summing the density along the mesh is many times cheaper than an incomplete gamma at each node.
        shape, rate, log_gamma = self._standard()
        x = rate * mesh.ages
        log_density = (shape - 1) * mesh.log_ages - x + (shape * jnp.log(rate) - log_gamma)
        density = jnp.exp(log_density)
        ends = log_upper(shape, rate * jnp.stack([mesh.start, mesh.end]), log_gamma)
        beyond = jnp.exp(ends[1])
        total = (density * mesh.weights).sum() + beyond - jnp.expm1(ends[0]) + tiny()
        far = is_far(shape, x)
        asymptote = rate * far_hazard(shape, jnp.where(far, x, 2 * shape + 20))
        # A law too narrow for the mesh can leave no mass on it; what is missing then lies at the mean.
        missed = jnp.where(mesh.ages < self.mean, 1e-6, 0) * jnp.maximum(1 - total, 0) ** 4
        near = (mesh.above(density, beyond) + missed) / (total + 1e-6 * jnp.maximum(1 - total, 0) ** 4)
        either = jnp.log(jnp.where(far, asymptote, near + tiny()))
        log_density -= jnp.log(jnp.maximum(total, 0.5))
        other = log_density - either
        return Table(jnp.where(far, either, other), jnp.where(far, other, either), -ends[0])

    def _bulk(self) -> Bulk:
        shape = (self.mean / self.sd) ** 2
        return Bulk(jnp.log(self.mean * (1 + 1 / shape)), 1 / jnp.sqrt(1 + shape))


FAMILIES: dict[str, type[Law]] = {
    family.__name__.lower(): family for family in (Exponential, Gamma, Weibull, LogNormal, LogLogistic, Flexible)
}
