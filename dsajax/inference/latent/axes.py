"""A quadratic likelihood along the principal axes of one block, with the other blocks integrated out.

Write that block as `to_block @ w`. Under its prior the w are independent and normal, with some centre and sd, and
the log-likelihood is

    constant + gradient @ w - information @ w ** 2 / 2.

The posterior and the evidence are then sums over the axes, for any sd and any centre. That makes thousands of priors
cheap for `track`, and lets `fit` and `sample` move the sd inside a compiled program.
"""

from typing import Any, NamedTuple

import numpy as np

from dsajax.inference.latent.laplace import Quadratic
from dsajax.inference.latent.model import Block, joined
from dsajax.runtime.arrays import Array


class Conditional(NamedTuple):
    """The posterior of each w."""

    mean: Array
    sd: Array
    shrinkage: Array  # its variance over the prior's

    def at(self, z: Array) -> Array:
        return self.mean + self.sd * z


def conditional(information: Array, gradient: Array, sd: Any, centre: Any, xp: Any = np) -> Conditional:
    shrinkage = 1 / (1 + sd**2 * information)
    return Conditional(shrinkage * (sd**2 * gradient + centre), sd * xp.sqrt(shrinkage), shrinkage)


class _Others(NamedTuple):
    """The law of the other blocks, given w."""

    mean: np.ndarray  # where w is zero
    slopes: np.ndarray
    root: np.ndarray


class Axes(NamedTuple):
    constant: float
    gradient: np.ndarray
    information: np.ndarray
    to_block: np.ndarray
    from_block: np.ndarray
    others: _Others
    is_own: np.ndarray  # which of all the coordinates are the block's

    def posterior(self, sds: np.ndarray, centres: np.ndarray | float = 0.0) -> Conditional:
        """(sds, axes). `centres` are on the axes."""
        return conditional(self.information, self.gradient, sds[:, None], centres)

    def log_evidence(self, sds: np.ndarray) -> np.ndarray:
        """For each sd, with the prior centred at zero."""
        law = self.posterior(sds)
        return self.constant + (np.log(law.shrinkage).sum(1) + law.mean @ self.gradient) / 2

    def centre_effects(self, sds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(sds, axes): a centre c adds slope @ c - curvature @ c ** 2 / 2 to the log evidence."""
        shrinkage = np.asarray(self.posterior(sds).shrinkage)
        return shrinkage * self.gradient, shrinkage * self.information

    def draw(self, sds: np.ndarray, means: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """(draws, coordinates) of every block: one draw for each sd, and each prior mean of this block."""
        z = random.standard_normal((len(sds), len(self.is_own)))
        w = self.posterior(sds, means @ self.from_block.T).at(z[:, self.is_own])
        points = np.empty_like(z)
        points[:, self.is_own] = w @ self.to_block.T
        points[:, ~self.is_own] = self.others.mean + w @ self.others.slopes.T + z[:, ~self.is_own] @ self.others.root.T
        return points


def principal_axes(likelihood: Quadratic, blocks: dict[str, Block], name: str) -> Axes:
    """The sd scales the root of the block `name`, whose own mean is not used. Another block's root may be zero."""
    is_own = np.repeat([each == name for each in blocks], [len(each.mean) for each in blocks.values()])
    own, rest = np.flatnonzero(is_own), np.flatnonzero(~is_own)
    mean, root, _ = joined([block for each, block in blocks.items() if each != name])
    constant, slope, curvature = likelihood

    # The other blocks, as standard normal departures from their means.
    of_rest = curvature[rest]
    at_mean = slope - mean @ of_rest
    gradient = at_mean[rest] @ root
    coupling = root.T @ of_rest[:, own]
    spread = np.linalg.inv(np.linalg.cholesky(np.eye(len(rest)) + root.T @ of_rest[:, rest] @ root)).T
    covariance = spread @ spread.T
    constant += (
        (slope + at_mean)[rest] @ mean / 2 + gradient @ covariance @ gradient / 2 + np.log(np.diag(spread)).sum()
    )

    own_root = blocks[name].root
    marginal = curvature[own][:, own] - coupling.T @ covariance @ coupling
    information, rotation = np.linalg.eigh(own_root.T @ marginal @ own_root)
    to_block = own_root @ rotation
    return Axes(
        constant=float(constant),
        gradient=(at_mean[own] - gradient @ covariance @ coupling) @ to_block,
        information=np.maximum(information, 0),
        to_block=to_block,
        from_block=np.linalg.inv(to_block),
        others=_Others(mean + root @ covariance @ gradient, -root @ covariance @ coupling @ to_block, root @ spread),
        is_own=is_own,
    )
