"""What the search, the intervals and the sampler ask of any likelihood."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from dsajax.inference.problem.space import Space, to_coordinate, to_value
from dsajax.runtime.arrays import Array, Coordinates

HUGE = 1e15  # stands in for an integral that diverges
_BYTES_PER_ROW = 1024  # of data, where a replicate is scored at many points together


class Evaluated(NamedTuple):
    log_likelihood: Array
    log_prior: Array
    carried: Array  # to the rows


class Searchable(eqx.Module):
    """Known values are arrays, so that one compiled program serves all of them.

    A *row* is a parameter or a derived quantity, on the scale on which it is searched for.
    """

    priors: dict[str, Any]
    space: Space

    @property
    def row_names(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def row_scales(self) -> list[tuple[str, Any]]:
        """Each row's scale, and its unit there."""
        raise NotImplementedError

    @property
    def cases(self) -> float:
        raise NotImplementedError

    @property
    def working_bytes(self) -> int:
        """About what one of an accelerator's lanes needs."""
        return _BYTES_PER_ROW * sum(np.size(each) for each in jax.tree.leaves(self.variant))

    @property
    def variant(self) -> Any:
        """All that differs between the real data and a replicate of them."""
        raise NotImplementedError

    def with_variant(self, variant: Any) -> Any:
        raise NotImplementedError

    def evaluate(self, x: Coordinates) -> Any:
        """With the fields of `Evaluated`, at least."""
        raise NotImplementedError

    def rows(self, x: Coordinates, carried: Array) -> Array:
        raise NotImplementedError

    def model(self, x: Coordinates) -> Any:
        raise NotImplementedError

    def row_values(self, rows: np.ndarray) -> np.ndarray:
        scales = self.row_scales
        with np.errstate(over="ignore"):
            values = np.stack([to_value(scale, rows[..., at], unit) for at, (scale, unit) in enumerate(scales)], -1)
        is_effect = np.array([scale == "log_per_unit" for scale, _ in scales])  # which may truly be that large
        return np.where((values > 0.99 * HUGE) & ~is_effect, np.inf, values)

    def table(self, rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self.row_values(rows), columns=self.row_names)

    def row_coordinate(self, row: int, values: np.ndarray) -> np.ndarray:
        scale, unit = self.row_scales[row]
        return to_coordinate(scale, values, unit)
