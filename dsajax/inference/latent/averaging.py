"""The evidence for each dispersion of the counts and each sd of one block, on grids, to be averaged over."""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.axes import Axes, principal_axes
from dsajax.inference.latent.laplace import Mode, expand, find_mode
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
    stream: str  # whose dispersion is on the grid
    dispersion: Scale

    def first_fit(self, latent: Latent) -> Mode:
        """A flexible one."""
        flexible = latent.scaled(self.varied, min(2 * self.sd.typical, SDS[-1]))
        return find_mode(flexible.with_dispersion(self.stream, self.dispersion.typical))

    def axes(self, latent: Latent, mode: Mode, dispersions: np.ndarray) -> list[Axes]:
        likelihoods = (expand(mode, latent.with_dispersion(self.stream, each)) for each in dispersions)
        return [principal_axes(each, latent.blocks, self.varied) for each in likelihoods]

    def log_priors(self, dispersions: np.ndarray) -> np.ndarray:
        """(dispersions, sds)."""
        return np.add.outer(self.dispersion.log_density(dispersions), self.sd.log_density(SDS))

    def support(self, latent: Latent, mode: Mode, dispersions: np.ndarray = DISPERSIONS) -> np.ndarray:
        """(dispersions, sds): the log of the evidence times the priors."""
        by_dispersion = self.axes(latent, mode, dispersions)
        return np.stack([each.log_evidence(SDS) for each in by_dispersion]) + self.log_priors(dispersions)


def shock_sizes(
    axes: Axes, root: np.ndarray, before: np.ndarray, mean: np.ndarray, sd: float, nearness: np.ndarray, common: float
) -> np.ndarray:
    """Each shock's own size, by MacKay's update: the fitted squares nearby, over the number that the data determine.

    The `axes` are those of `root` with the sizes `before`. A size of one counts as `common` shocks.
    """
    centre = axes.from_block @ mean
    law = axes.posterior(np.array([sd]), centre)
    to_shocks = axes.from_block @ (root * before)  # a rotation, from the right
    shocks = before * ((law.mean[0] - centre) @ to_shocks) / sd
    determined = 1 - law.shrinkage[0] @ to_shocks**2
    return np.sqrt((common + nearness @ shocks**2) / (common + nearness @ determined))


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
