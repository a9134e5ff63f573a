"""The evidence for each dispersion of the counts and each sd of one block, on grids, to be averaged over."""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.axes import Axes, principal_axes
from dsajax.inference.latent.laplace import Anchor, anchored, expanded
from dsajax.inference.latent.model import Latent

SDS = np.geomspace(0.005, 1.2, 20)
DISPERSIONS = np.geomspace(0.4, 1e5, 10)


class Scale(NamedTuple):
    """The prior of a positive number. Its log has Student's t with five degrees, so that enough data overrule it."""

    typical: float
    spread: float

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return -3 * np.log1p((np.log(values / self.typical) / self.spread) ** 2 / 5)


class Averaging(NamedTuple):
    """Its methods take a model in which the `varied` block has an sd of one."""

    varied: str
    sd: Scale
    dispersion: Scale
    sds: np.ndarray = SDS

    def first_fit(self, latent: Latent) -> Anchor:
        """A flexible one."""
        return anchored(latent.scaled(self.varied, min(2 * self.sd.typical, self.sds[-1])), self.dispersion.typical)

    def likeliest_fit(self, latent: Latent) -> Anchor:
        """Under the best of the grids' priors. Evidence is rough far from its fit, and may then favour a poor model."""
        first = self.first_fit(latent)
        support = self.support(latent, first)
        dispersion_at, sd_at = np.unravel_index(support.argmax(), support.shape)
        return anchored(latent.scaled(self.varied, self.sds[sd_at]), DISPERSIONS[dispersion_at])

    def axes(self, latent: Latent, anchor: Anchor, dispersions: np.ndarray) -> list[Axes]:
        return [principal_axes(expanded(anchor, each), latent.blocks, self.varied) for each in dispersions]

    def log_priors(self, dispersions: np.ndarray) -> np.ndarray:
        """(dispersions, sds)."""
        return np.add.outer(self.dispersion.log_density(dispersions), self.sd.log_density(SDS))

    def support(self, latent: Latent, anchor: Anchor, dispersions: np.ndarray = DISPERSIONS) -> np.ndarray:
        """(dispersions, sds): the log of the evidence times the priors."""
        by_dispersion = self.axes(latent, anchor, dispersions)
        return np.stack([each.log_evidence(self.sds) for each in by_dispersion]) + self.log_priors(dispersions)


def finer_dispersions(support: np.ndarray) -> np.ndarray:
    """A grid around their posterior mean, which the coarse one places only to within a part of its step."""
    chances = scipy.special.softmax(support).sum(1)
    logs = np.log(DISPERSIONS)
    mean = chances @ logs
    sd = max(np.sqrt(chances @ (logs - mean) ** 2), (logs[1] - logs[0]) / 4)
    return np.exp(mean + sd * np.linspace(-2.7, 2.7, 7))


def stratified(chances: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Indices into a table of chances, one from each of `count` equal strata, in random order."""
    evenly = (random.permutation(count) + random.random(count)) / count
    return np.unravel_index(np.minimum(np.searchsorted(chances.cumsum(), evenly), chances.size - 1), chances.shape)
