"""Any law as a table of its cumulative hazard, from which NumPy can draw millions of times."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.models.law import Law, bulk
from dsajax.models.quadrature import whole_line
from dsajax.runtime.arrays import Array
from dsajax.runtime.hashing import ByValue, by_value
from dsajax.runtime.precision import precise
from dsajax.runtime.programs import program


class Hazard(NamedTuple):
    """Interpolated between logs, which is exact for a Weibull law and good to 1e-6 for the others."""

    log_ages: np.ndarray
    log_totals: np.ndarray

    def by(self, age: np.ndarray) -> np.ndarray:
        """The cumulative hazard by each age; zero for ages up to zero."""
        logs = np.interp(np.log(np.maximum(age, 1e-300)), self.log_ages, self.log_totals)
        return np.where(age > 0, np.exp(logs), 0)

    def age_at(self, total: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.log(np.maximum(total, 1e-300)), self.log_totals, self.log_ages))

    def draw(self, random: np.random.Generator, size: int, beyond: np.ndarray | None = None) -> np.ndarray:
        """Waiting times, given that they exceed `beyond`."""
        if beyond is None:
            return self.age_at(random.exponential(size=size))
        return np.maximum(self.age_at(self.by(beyond) + random.exponential(size=size)), beyond)


@precise
@program
def _table(law: Law) -> tuple[Array, Array]:
    log_ages = whole_line(*bulk(law), panels=2048).log_ages.T.ravel()
    return log_ages, -law.log_survival(jnp.exp(log_ages))


@functools.lru_cache(maxsize=32)
def _hazard(law: ByValue) -> Hazard:
    log_ages, totals = _table(jax.tree.map(np.float64, law.tree))
    totals = np.clip(np.nan_to_num(totals, nan=1e300), 1e-300, 1e300)
    return Hazard(np.asarray(log_ages), np.maximum.accumulate(np.log(totals)))


def hazard_of(law: Law) -> Hazard:
    return _hazard(by_value(law))
