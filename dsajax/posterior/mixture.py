"""A mixture of Student's t laws, and its fit to weighted points."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from dsajax.runtime.arrays import Array

DEGREES = 7.0  # of freedom
_EM_STEPS = 12
_LEAST_SHARE = 2e-3  # so that a small, far part of the posterior is still proposed now and then
_POINTS_PER_AXIS = 8  # that a component needs, by effective number


class Mixture(NamedTuple):
    """Within a compiled program, its fields are JAX's arrays."""

    shares: np.ndarray  # (components,)
    centres: np.ndarray  # (components, size)
    roots: np.ndarray  # (components, size, size): lower triangles, of the scale matrices
    inverse_roots: np.ndarray

    def whitened(self, points: Array, xp: Any = np) -> Array:
        """(components, ..., size). With JAX, for one point."""
        if xp is np:
            return (points - self.centres[:, None]) @ self.inverse_roots.swapaxes(1, 2)
        return (self.inverse_roots * (points - self.centres)[:, None]).sum(-1)

    def log_parts(self, points: Array, xp: Any = np) -> Array:
        """(..., components): each one's part in the density, up to a constant that depends on the size alone."""
        return self._log_parts((self.whitened(points, xp) ** 2).sum(-1).T, xp)

    def _log_parts(self, squared_distances: Array, xp: Any) -> Array:
        heights = xp.log(self.shares) + xp.log(xp.diagonal(self.inverse_roots, axis1=1, axis2=2)).sum(1)
        return heights - (DEGREES + self.centres.shape[1]) / 2 * xp.log1p(squared_distances / DEGREES)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.special.logsumexp(self.log_parts(points), axis=1))

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        picked = random.choice(len(self.shares), count, p=self.shares)
        normal = random.standard_normal((count, self.centres.shape[1]))
        standard = normal * np.sqrt(DEGREES / random.chisquare(DEGREES, (count, 1)))
        return np.asarray(self.centres[picked] + np.einsum("nij,nj->ni", self.roots[picked], standard))

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """With the other's components too, which take this share."""
        both = Mixture(*map(np.concatenate, zip(self, other, strict=True)))
        return both._replace(shares=np.append((1 - share) * self.shares, share * other.shares))

    def padded(self, components: int) -> "Mixture":
        """The same law with some components repeated, so that one compiled program serves all."""
        copies = np.arange(components) % len(self.shares)
        repeated = Mixture(*(each[copies] for each in self))
        return repeated._replace(shares=repeated.shares / np.bincount(copies)[copies])


def mixture_of(shares: np.ndarray, centres: np.ndarray, scales: np.ndarray) -> Mixture:
    roots = np.linalg.cholesky(scales)
    return Mixture(shares / shares.sum(), centres, roots, np.linalg.inv(roots))


def effective_number(weights: np.ndarray) -> Any:
    """Along the first axis."""
    return weights.sum(0) ** 2 / np.maximum((weights**2).sum(0), 1e-300)


def _from_members(points: np.ndarray, members: np.ndarray, precisions: np.ndarray) -> Mixture:
    """Both are (points, components): the weight with which each belongs to each, and its weight in that centre."""
    size = points.shape[1]
    numbers = effective_number(members)
    kept = numbers >= min(2 * size, numbers.max())
    members = members[:, kept]
    weighted = (members * precisions[:, kept]).T
    centres = weighted @ points / weighted.sum(1)[:, None]
    gaps = points - centres[:, None]
    scales = (weighted[..., None] * gaps).swapaxes(1, 2) @ gaps / members.sum(0)[:, None, None]
    scales += 1e-9 * np.diag(points.var(0))
    # A scale from few points is too narrow in some direction, and a narrow proposal is the costly mistake.
    scales *= (1 + size / numbers[kept])[:, None, None]
    return mixture_of(np.maximum(members.sum(0) / members.sum(), _LEAST_SHARE), centres, scales)


def _split(mixture: Mixture, at: int, spread: np.ndarray) -> Mixture:
    """With one component cut across its longest axis, where lengths are in units of `spread`."""
    scales = mixture.roots @ mixture.roots.swapaxes(1, 2)
    variances, axes = np.linalg.eigh(scales[at] / np.outer(spread, spread))
    offset = 0.7 * np.sqrt(variances[-1]) * axes[:, -1] * spread
    copies = np.append(np.arange(len(scales)), at)
    shares, centres, scales = mixture.shares[copies], mixture.centres[copies], scales[copies]
    shares[[at, -1]] /= 2
    centres[[at, -1]] += [offset, -offset]
    scales[[at, -1]] -= np.outer(offset, offset)
    return mixture_of(shares, centres, scales)


def refitted(mixture: Mixture, points: np.ndarray, weights: np.ndarray, spread: np.ndarray, most: int) -> Mixture:
    """By expectation and maximisation, with as many components as the points can bear."""
    size = points.shape[1]
    wanted = min(int(effective_number(weights) / (_POINTS_PER_AXIS * size)), most)
    for step in range(_EM_STEPS):
        if step == 2:
            for _ in range(wanted - len(mixture.shares)):
                mixture = _split(mixture, int(mixture.shares.argmax()), spread)
        squared_distances = (mixture.whitened(points) ** 2).sum(-1).T
        members = scipy.special.softmax(mixture._log_parts(squared_distances, np), axis=1) * weights[:, None]
        mixture = _from_members(points, members, (DEGREES + size) / (DEGREES + squared_distances))
    return mixture
