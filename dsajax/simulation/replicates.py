"""Replicate data sets, drawn under `jit` as new weights on the rows of one design."""

import itertools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from dsajax.runtime.arrays import Array, Scalar, Whole
from dsajax.signals.counts import COUNTS, counts_people
from dsajax.signals.kind import Family
from dsajax.simulation.chain import Chain

_BLOCK = 7  # a week of daily counts
# These keep random numbers apart from those of the streams and of the outbreak.
_PATH_STREAM = 2**30
_STREAK_STREAM = 2**29


class Multinomial(eqx.Module):
    """A fixed number of cases, or a binomial share of a population, falls into rows by `chances`."""

    chances: Array
    size: Scalar
    share: Scalar  # 1 for a fixed number
    weight: Scalar  # of one case

    def draw(self, key: jax.Array, outbreak: Array | None) -> Array:
        # The last category holds those who were no case.
        chances = jnp.append(self.share * self.chances, 1 - self.share)
        return self.weight * _multinomial(key, self.size, chances)[:-1]


def _multinomial(key: jax.Array, size: Scalar, chances: Array) -> Array:
    """By halving the rows again and again: a few wide binomial draws and not one for each row."""
    depth = (len(chances) - 1).bit_length()
    padded = jnp.pad(chances, (0, 2**depth - len(chances)))
    half = 2 ** (depth - 1)
    sums = [padded.reshape(2 ** (level + 1), -1).sum(1).reshape(-1, 2) for level in range(depth)]
    lefts = jnp.stack([jnp.pad(pair[:, 0] / (pair.sum(1) + 1e-300), (0, half - len(pair))) for pair in sums])

    def split(counts: jax.Array, level: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        left = jax.random.binomial(level[0], counts[:half], level[1])
        return jnp.stack([left, counts[:half] - left], 1).ravel(), None

    start = jnp.zeros(2**depth).at[0].set(size)
    return jax.lax.scan(split, start, (jax.random.split(key, depth), lefts))[0][: len(chances)]


class _Generator:
    """The methods of NumPy's generator that a family may use, under `jit`."""

    def __init__(self, key: jax.Array) -> None:
        self._keys = (jax.random.fold_in(key, at) for at in itertools.count())

    def gamma(self, shape: Array, scale: Array, size: tuple[int, ...]) -> Array:
        return jax.random.gamma(next(self._keys), shape, size) * scale

    def normal(self, mean: Array, sd: Array, size: tuple[int, ...]) -> Array:
        return mean + sd * jax.random.normal(next(self._keys), size)

    def binomial(self, trials: Array, chance: Array) -> Array:
        return jax.random.binomial(next(self._keys), trials, chance)

    def poisson(self, mean: Array) -> Array:
        # JAX's Poisson sampler works in float32, which is too coarse for large counts.
        trials = 1e4 * jnp.ceil(mean)
        return self.binomial(trials, mean / (trials + 1e-300))


class Scattered(eqx.Module):
    """Values that follow their family, around the fitted curve."""

    mean: Array
    variance: Array
    family: Family

    def draw(self, key: jax.Array, outbreak: Array | None) -> Array:
        return self.family.draw(self.mean, self.variance, _Generator(key), jnp)


class Residuals(eqx.Module):
    """The fitted counts, plus blocks of the observed Pearson residuals taken with replacement."""

    mean: Array
    spread: Array
    residuals: Array  # of the observed intervals, moved to the front
    count: Whole

    def draw(self, key: jax.Array, outbreak: Array | None) -> Array:
        position = jnp.arange(len(self.mean))
        starts = jax.random.randint(key, position.shape, 0, self.count)[position // _BLOCK]
        return jnp.maximum(self.mean + self.spread * self.residuals[(starts + position % _BLOCK) % self.count], 0)


class Watched(eqx.Module):
    """An outbreak's events, counted as the real ones were."""

    row: int = eqx.field(static=True)  # of the chain's result
    edges: Array  # (2, bins), in cells
    factor: Array  # the weekday effect; zero where nothing was observed
    variance: Array | None
    sampled: Scalar | None
    scale: Scalar | None
    is_stock: bool = eqx.field(static=True, default=False)  # each takes its cell's value; `factor` then corrects it
    family: Family = COUNTS

    def draw(self, key: jax.Array, outbreak: Array | None) -> Array:
        assert outbreak is not None
        split, noise, rounding, sample, rescale = jax.random.split(key, 5)
        cells = outbreak[self.row]
        if self.is_stock:
            counts = cells[jnp.minimum(self.edges.mean(0).astype(int), len(cells) - 1)] * self.factor
        else:
            counts = _between(split, cells, *self.edges) * self.factor
        if not counts_people(self.family):
            mean = counts if self.sampled is None else counts * self.sampled
            return self.family.draw(mean, self.variance, _Generator(noise), jnp)
        if self.variance is not None:
            counts *= jax.random.gamma(noise, 1 / self.variance, counts.shape) * self.variance
        counts = jnp.floor(counts + jax.random.uniform(rounding, counts.shape))
        if self.sampled is not None:
            counts = jax.random.binomial(sample, counts, self.sampled)
        if self.scale is None:
            return counts
        # Rescaled data stand for a subsample, but their original total is known.
        kept = jax.random.binomial(rescale, counts, jnp.minimum(self.scale, 1))
        return kept * self.scale * counts.sum() / jnp.maximum(kept.sum(), 1)


def _between(key: jax.Array, cells: Array, lower: Array, upper: Array) -> Array:
    """Events between edges that may cut cells, with the variance of a random split."""
    edges = jnp.append(lower, upper[-1])
    index = jnp.minimum((edges + 1e-7).astype(int), len(cells) - 1)
    into = jnp.clip(edges - index, 0, 1)
    part = cells[index] * into + jnp.sqrt(cells[index] * into * (1 - into)) * jax.random.normal(key, edges.shape)
    so_far = jax.lax.cummax(jnp.cumsum(cells)[index] - cells[index] + jnp.clip(part, 0, cells[index]))
    total = jnp.interp(upper, jnp.arange(len(cells) + 1), jnp.cumsum(jnp.pad(cells, (1, 0))))
    # Padding repeats the last bin, whose upper edge is then not the next lower one.
    return jnp.maximum(jnp.where(jnp.append(lower[1:] == upper[:-1], True), so_far[1:], total) - so_far[:-1], 0)


Source = Multinomial | Scattered | Residuals | Watched


class Streaks(NamedTuple):
    """Log-normal factors on a stream's counts, for the scatter that its residuals show. Intervals are padded."""

    deviations: Array  # (kinds, intervals): of the log factors. Each replicate takes one kind
    independent_share: Array  # (kinds,): of their variance
    persistence: Array  # (kinds, intervals): the rest's correlation with the interval before
    interval_of_row: Array

    def draw(self, key: jax.Array) -> Array:
        which, noise = jax.random.split(key)
        kind = jax.random.randint(which, (), 0, len(self.deviations))
        independent, shocks = jax.random.normal(noise, (2, self.deviations.shape[1]))

        def step(before: jax.Array, given: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
            kept, shock = given
            now = kept * before + jnp.sqrt(1 - kept**2) * shock
            return now, now

        lasting = jax.lax.scan(step, jnp.zeros(()), (self.persistence[kind], shocks))[1]
        share = self.independent_share[kind]
        deviation = self.deviations[kind]
        logs = deviation * (jnp.sqrt(share) * independent + jnp.sqrt(1 - share) * lasting) - deviation**2 / 2
        return jnp.exp(logs)[self.interval_of_row]


class PathCentres(NamedTuple):
    """A drift's prior counts as data, so each replicate draws it again: centred at random around the fitted path.

    In a linear model, the refitted paths are then draws from the posterior. A flexible law's bends are treated alike.
    """

    fitted: Array
    sd: Array

    def draw(self, seed: Whole, index: Array, kind: int = 0) -> Array:
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), index), _PATH_STREAM + kind)
        return self.fitted + self.sd * jax.random.normal(key, self.fitted.shape)


class Replicator(NamedTuple):
    sources: dict[str, Source]
    chain: Chain | None
    path_centres: PathCentres | None
    streaks: dict[str, Streaks]
    bend_centres: PathCentres | None = None

    def draw(self, seed: Whole, index: Array) -> tuple[dict[str, Array], Array]:
        """Replicate number `index`: weights for each stream, and whether they are usable."""
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), index), len(self.sources) + 1)
        outbreak, usable = (None, jnp.ones((), bool)) if self.chain is None else self.chain.draw(keys[-1])
        weights = {name: self.sources[name].draw(keys[at], outbreak) for at, name in enumerate(sorted(self.sources))}
        for at, name in enumerate(sorted(self.streaks)):
            weights[name] *= self.streaks[name].draw(jax.random.fold_in(keys[-1], _STREAK_STREAM + at))
        for each in weights.values():
            usable &= each.sum() > 0
        return weights, usable
