"""How much of a signal one infection gives in each later cell: after a delay, and for a stock over a duration too.

A gamma law's empty slots are a block of the latent model, on a log scale.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.model import Block, Point
from dsajax.models.families import Gamma
from dsajax.models.law import Law
from dsajax.models.priors import normal_approximation
from dsajax.models.slots import is_prior, slots
from dsajax.simulation.hazards import hazard_of
from dsajax.solvers.delays import cell_weights, delayed
from dsajax.tracking.settings import Settings
from dsajax.tracking.timeline import Timeline, reach_of

_LONGEST_STEP = 0.4
_FURTHEST_AHEAD = 40  # generations
_SHIFT = 1e-4  # for slopes by differences
_REACH = 2.0  # prior deviations of the mean, up to which an estimated law fits within its cells


class Wait(NamedTuple):
    """A law on cells. `known` are its weights, unless it is a gamma law with a `block` for its log mean and log sd."""

    lags: int
    known: np.ndarray | None = None
    block: Block | None = None


def gamma_weights(mean: np.ndarray, sd: np.ndarray, lags: int) -> np.ndarray:
    """As `cell_weights` gives them, in closed form. Times are in cells."""
    shape = np.clip(mean / sd, 0.1, 1000)[..., None] ** 2
    ends = np.arange(lags + 1)
    scaled = ends * shape / mean[..., None]
    below = scipy.special.gammainc(shape, scaled)
    # The next shape's distribution function differs by this, which is far quicker to find.
    term = np.exp(scipy.special.xlogy(shape, scaled) - scaled - scipy.special.gammaln(shape + 1))
    integral = ends * below - mean[..., None] * (below - term)
    weights = np.maximum(np.diff(np.diff(integral), prepend=0), 1e-300)
    return np.asarray(weights / weights.sum(-1, keepdims=True))


def wait_for(law: Law, timeline: Timeline, settings: Settings, random: np.random.Generator) -> Wait:
    if not any(each.is_free for each in slots(law)):
        lags = max(math.ceil(reach_of(law) / timeline.width) + 2, timeline.lags)
        longest = timeline.cells + math.ceil(_FURTHEST_AHEAD * timeline.generation_time / timeline.width)
        if lags <= longest:
            return Wait(lags, cell_weights(law, timeline.width, lags))
        # Such as the time for which antibodies last. Whatever outlasts the data and a forecast is cut off there.
        left = np.exp(-hazard_of(law).by(timeline.width * (np.arange(longest) + 0.5)))
        return Wait(longest, -np.diff(np.append(left[:-1], 0), prepend=1))
    assert isinstance(law, Gamma)

    def on_log_scale(slot: Any, typical: float, spread: float) -> tuple[float, float]:
        if is_prior(slot):
            return normal_approximation(slot, np.log, random)
        return (math.log(typical), spread) if slot is None else (math.log(slot), 0.0)

    generations, spread = settings.wait_mean
    log_mean, of_mean = on_log_scale(law.mean, generations * timeline.generation_time, spread)
    variation, spread = settings.wait_variation
    log_sd, of_sd = on_log_scale(law.sd, variation * math.exp(log_mean), spread)
    root = np.array([[of_mean, 0], [of_mean if law.sd is None else 0, of_sd]])
    mean, sd = np.exp([log_mean, log_sd] + _REACH * root[:, 0])
    lags = max(math.ceil((mean + 3 * sd) / timeline.width) + 2, timeline.lags)
    return Wait(lags, block=Block(np.array([log_mean, log_sd]), root, _LONGEST_STEP))


class Kernel(NamedTuple):
    """A stock's weights give the number in its state at the end of each cell."""

    waits: Mapping[str, Wait]  # the delay and then the duration, by the names of their rows. Either may be absent
    is_stock: bool
    width: float

    @property
    def blocks(self) -> dict[str, Block]:
        return {name: each.block for name, each in self.waits.items() if each.block is not None}

    def weights(self, point: Point) -> np.ndarray | None:
        """(..., lags), or None for no time at all."""
        found = [self._of_wait(each, point.get(name)) for name, each in self.waits.items()]
        if not self.is_stock:
            return found[0] if found else None
        *delays, duration = found
        lasting = np.maximum(1 - duration.cumsum(-1), 0)
        if not delays:
            return lasting
        padding = [(0, 0)] * (lasting.ndim - 1) + [(0, delays[0].shape[-1])]
        return delayed(np.pad(lasting, padding), delays[0])

    def _of_wait(self, wait: Wait, logs: Any) -> np.ndarray:
        if wait.known is not None:
            return wait.known
        mean, sd = np.moveaxis(np.exp(logs) / self.width, -1, 0)
        return gamma_weights(mean, sd, wait.lags)

    @property
    def typical_weights(self) -> np.ndarray | None:
        return self.weights({name: each.mean for name, each in self.blocks.items()})

    def as_typical(self) -> "Kernel":
        """With each estimated law held at its prior's centre."""
        known = {
            name: Wait(each.lags, self._of_wait(each, each.block and each.block.mean))
            for name, each in self.waits.items()
        }
        return self._replace(waits=known)

    @property
    def typical_lag(self) -> float:
        weights = self.typical_weights
        return 0.0 if weights is None else float(np.average(np.arange(len(weights)), weights=weights) * self.width)

    def slopes(self, point: Point) -> dict[str, np.ndarray]:
        """(lags, 2) for each block."""
        steps = _SHIFT * np.eye(3, 2, -1)
        moved: dict[str, Any] = {name: self.weights({**point, name: point[name] + steps}) for name in self.blocks}
        return {name: (each[1:] - each[0]).T / _SHIFT for name, each in moved.items()}

    def values(self, point: Point) -> dict[str, np.ndarray]:
        """Of the estimated laws' slots, by the names of their rows."""
        return {
            f"{name}.{slot}": np.exp(point[name][..., at])
            for name in self.blocks
            for at, slot in enumerate(("mean", "sd"))
        }


def with_history(infections: np.ndarray, cells: int) -> np.ndarray:
    """Before the first cell, infections are taken to have grown as they do there, or else to have been level."""
    growth = np.clip(np.log(infections[..., 1:2] / infections[..., :1]), 0, 1)
    return np.concatenate([infections[..., :1] * np.exp(growth * np.arange(-cells, 0)), infections], -1)


def lagged(infections: np.ndarray, lags: int) -> np.ndarray:
    """(cells, lags): those of each cell and of the ones before it. Times a kernel's weights, they give its amounts."""
    return np.lib.stride_tricks.sliding_window_view(with_history(infections, lags - 1), lags)[:, ::-1]


def due_after(weights: np.ndarray | None, infections: np.ndarray) -> np.ndarray:
    if weights is None:
        return infections
    lags = weights.shape[-1]
    return delayed(with_history(infections, lags), weights)[..., lags:]
