"""A latent Gaussian model: named blocks of normal coordinates, and terms that add up to each log expected value.

The observations come in streams, each with its family of errors and its dispersion. A new part of the model is one
more term, with the blocks that it reads.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from dsajax.signals.kind import Family

Point: TypeAlias = Mapping[str, np.ndarray]  # each block's coordinates, perhaps after an axis of draws


class Block(NamedTuple):
    """Its prior is `mean + root @ z`, with z standard normal. A root of zero holds it at its mean."""

    mean: np.ndarray
    root: np.ndarray
    longest_step: Any = np.inf  # in any coordinate, for a block on which the values depend far from linearly


def joined(blocks: list[Block]) -> Block:
    mean = np.concatenate([np.zeros(0), *(each.mean for each in blocks)])
    root = np.zeros((len(mean), len(mean)))
    first = 0
    for each in blocks:
        last = first + len(each.mean)
        root[first:last, first:last] = each.root
        first = last
    steps = [np.broadcast_to(each.longest_step, len(each.mean)) for each in blocks]
    return Block(mean, root, np.concatenate([np.zeros(0), *steps]))


class Effect(NamedTuple):
    """Of one term on some rows."""

    rows: slice
    log_factor: np.ndarray
    slopes: dict[str, np.ndarray]  # (rows, coordinates), for each block that it reads
    variance: np.ndarray | float = 0.0  # what it adds to each row's, over the squared mean


class Term(Protocol):
    def effects(self, point: Point) -> Iterable[Effect]: ...


class Linear(NamedTuple):
    """A term whose slopes are constant. It holds its effect where its blocks are zero."""

    at_zero: Effect

    def effects(self, point: Point) -> Iterator[Effect]:
        moved = sum(each @ point[name] for name, each in self.at_zero.slopes.items())
        yield self.at_zero._replace(log_factor=self.at_zero.log_factor + moved)


class Linearised(NamedTuple):
    point: np.ndarray  # the blocks in order
    log_means: np.ndarray
    slopes: np.ndarray  # (values, coordinates)
    variance: np.ndarray  # of each value, apart from its stream's dispersion


class Stream(NamedTuple):
    name: str  # those of one name share a dispersion
    values: np.ndarray
    family: Family


class Latent(NamedTuple):
    blocks: dict[str, Block]
    terms: tuple[Term, ...]
    streams: tuple[Stream, ...]
    dispersions: Mapping[str, float]
    is_first: np.ndarray  # by row. One that is not is added to the row before, and their sum is one value
    start: Point = {}  # of the search for the mode, in the blocks that do not start at their means

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([each.values for each in self.streams])

    @property
    def noise(self) -> np.ndarray:
        """What its stream's dispersion adds to each value's variance, over the squared mean."""
        sizes = [len(each.values) for each in self.streams]
        return np.repeat([1 / self.dispersions[each.name] for each in self.streams], sizes)

    def by_stream(self, *arrays: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """Each stream, with its part of these arrays' last axes."""
        first = 0
        for stream in self.streams:
            last = first + len(stream.values)
            yield stream, *(each[..., first:last] for each in arrays)
            first = last

    def with_blocks(self, blocks: Mapping[str, Block]) -> "Latent":
        return self._replace(blocks={**self.blocks, **blocks})

    def with_dispersion(self, name: str, dispersion: float) -> "Latent":
        return self._replace(dispersions={**self.dispersions, name: dispersion})

    def scaled(self, name: str, sd: float, shift: np.ndarray | float = 0.0) -> "Latent":
        block = self.blocks[name]
        return self.with_blocks({name: block._replace(mean=block.mean + shift, root=sd * block.root)})

    def named(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([len(each.mean) for each in self.blocks.values()])
        return dict(zip(self.blocks, np.split(flat, ends[:-1], axis=-1), strict=True))

    def linearised(self, flat: np.ndarray) -> Linearised:
        point = self.named(flat)
        log_rows, variance = np.zeros((2, len(self.is_first)))
        slopes = np.zeros((len(log_rows), len(flat)))
        by_block = self.named(slopes)
        with np.errstate(all="ignore"):  # a wild step gives NaN, and is then halved
            for effect in (each for term in self.terms for each in term.effects(point)):
                log_rows[effect.rows] += effect.log_factor
                variance[effect.rows] += effect.variance
                for name, each in effect.slopes.items():
                    by_block[name][effect.rows] += each
            if self.is_first.all():
                return Linearised(flat, log_rows, slopes, variance)
            firsts = np.flatnonzero(self.is_first)
            log_means = np.logaddexp.reduceat(log_rows, firsts)
            shares = np.exp(log_rows - log_means[self.is_first.cumsum() - 1])
            slopes = np.add.reduceat(shares[:, None] * slopes, firsts)
            return Linearised(flat, log_means, slopes, np.add.reduceat(shares * variance, firsts))
