"""The chance in the cases that are still to come, which the final size has besides that in the parameters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.models.sir import Model
from dsajax.simulation.people import epochs

_HIGHEST_LAST_REPRODUCTION = 0.8  # nearer to 1, depletion limits a cluster and the formula fails


class Remainder(NamedTuple):
    """Their number is negative binomial, since each of them may start a cluster."""

    counted: float  # so far, in the whole population
    variance_ratio: float  # over a Poisson number's

    def widened(self, estimate: float, ends: np.ndarray, tail: float) -> np.ndarray:
        """An interval of the expected final size as one of the real size, in whole cases."""
        expected = max(estimate - self.counted, 1e-9)
        chance = 1 / self.variance_ratio
        successes = expected * chance / (1 - chance)
        quantiles = np.maximum(np.ceil(scipy.special.nbdtrik([tail, 1 - tail], successes, chance)), 0)
        by_chance = np.maximum((quantiles - expected) * [-1, 1], 0)
        lower, upper = estimate + np.hypot(ends - estimate, by_chance) * [-1, 1]
        return np.array([np.floor(max(lower, min(self.counted, ends[0]))), max(np.round(upper), estimate)])

    def draw(self, expected_sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        expected = np.clip(np.nan_to_num(expected_sizes - self.counted), 0, 1e15)
        excess = self.variance_ratio - 1
        # With a stream each, a draw does not depend on how many others follow it.
        of_means, of_counts = random.spawn(2)
        return expected_sizes - expected + of_counts.poisson(of_means.gamma(expected / excess, excess))


def remainder_of(model: Model, estimates: Mapping[str, float], counted: float) -> Remainder:
    """By the central limit theorem for the final size, with the reproduction number that is left at the end."""
    _, _, last_factor = epochs(model)[-1]
    reproduction = np.nan_to_num(estimates["R0"] * last_factor * (1 - estimates["attack_rate"]))
    return Remainder(counted, float(1 - np.clip(reproduction, 0.01, _HIGHEST_LAST_REPRODUCTION)) ** -2)
