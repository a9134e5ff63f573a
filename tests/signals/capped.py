"""A new kind of observation, in one file: counts that are reported as the cap whenever they reach it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsajax.signals.counts import COUNTS
from dsajax.signals.kind import Binned, special_functions

_TAIL = np.arange(400)  # counts past the cap, over which its chance is summed


class CappedFamily(NamedTuple):
    cap: Any

    def _beyond(self, log_mean, variance, xp):
        """The counts from the cap up, and their log chances, along a last axis."""
        special = special_functions(xp)
        counts = self.cap[:, None] + _TAIL
        logs = COUNTS.log_density(counts, log_mean[..., None], xp.broadcast_to(variance, log_mean.shape)[..., None], xp)
        return counts, logs - special.gammaln(counts + 1)

    def log_density(self, values, log_mean, variance, xp):
        at_cap = special_functions(xp).logsumexp(self._beyond(log_mean, variance, xp)[1], -1)
        return xp.where(values >= self.cap, at_cap, COUNTS.log_density(values, log_mean, variance, xp))

    def slope_and_curvature(self, values, mean, variance, xp):
        """A capped count has those of the count that it hides, less the information that is missing (Louis 1982)."""
        counts, logs = self._beyond(xp.log(mean), variance, xp)
        chances = special_functions(xp).softmax(logs, -1)
        hidden = (chances * counts).sum(-1)
        missing = (chances * (counts - hidden[..., None]) ** 2).sum(-1) / (1 + variance * mean) ** 2
        is_capped = values >= self.cap
        slope, curvature = COUNTS.slope_and_curvature(xp.where(is_capped, hidden, values), mean, variance, xp)
        return slope, xp.maximum(curvature - is_capped * missing, 0)

    def draw(self, mean, variance, random, xp):
        return xp.minimum(COUNTS.draw(mean, variance, random, xp), self.cap)


@dataclass(frozen=True, eq=False, repr=False)
class Capped(Binned):
    cap: float = np.inf

    @property
    def family(self):
        return CappedFamily(np.full(len(self.values), self.cap))
