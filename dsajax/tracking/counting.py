"""The reporting chain as a term of the latent model, with a coordinate for each empty slot of its parts.

Each signal has a block for its weekdays, and one for the user's own parts. The dispersion is found on a grid.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from dsajax.common.errors import InputError
from dsajax.inference.latent.averaging import Averaging
from dsajax.inference.latent.laplace import Mode
from dsajax.inference.latent.model import Block, Effect, Latent, Point
from dsajax.models.priors import normal_approximation
from dsajax.models.reporting.chain import Counting
from dsajax.models.reporting.changes import ReportingChange
from dsajax.models.reporting.part import ReportingPart, Spans
from dsajax.models.reporting.weekday import Weekday
from dsajax.models.slots import slots

WEEKDAY_SLOTS = tuple(each.name for each in slots(Counting(Weekday())))
_SHIFT = 1e-6  # for slopes by differences


class Unknowns(NamedTuple):
    """What is to be estimated of how one stream is counted."""

    counting: Counting
    weekday_block: str
    blocks: dict[str, Block]  # that of the weekdays has the largest of their sds
    slots: dict[str, dict[str, Callable[[Any], Any]]]  # by block: what takes each coordinate to its slot's value
    weekday_sds: tuple[float, ...]  # the counts choose among them, and zero means no pattern

    def values(self, point: Point) -> dict[str, np.ndarray]:
        return {
            name: np.asarray(to_value(point[block][..., at]))
            for block, own in self.slots.items()
            for at, (name, to_value) in enumerate(own.items())
        }

    def until(self, end: float) -> "Unknowns":
        """A window that ends before a change in reporting has its infections as they were counted then."""
        parts = (self.counting.reporting or {}).items()
        changes = [(name, each) for name, each in parts if isinstance(each, ReportingChange) and each.is_past]
        later = [f"reporting.{name}.ratio" for name, each in changes if (each.time or 0) >= end]
        blocks = dict(self.blocks)
        for block, own in self.slots.items() if later else ():
            is_kept = ~np.isin(list(own), later)
            blocks[block] = Block(blocks[block].mean * is_kept, blocks[block].root * is_kept)
        return self._replace(blocks=blocks)

    def likeliest_weekdays(self, averaging: Averaging, latent: Latent, mode: Mode, dispersion: float) -> Latent:
        if not self.weekday_sds:
            return latent
        candidates = [latent.with_blocks({self.weekday_block: _weekday_block(sd)}) for sd in self.weekday_sds]
        support = [averaging.support(each, mode, np.array([dispersion])) for each in candidates]
        return candidates[scipy.special.logsumexp(support, (1, 2)).argmax()]


def _weekday_block(sd: float) -> Block:
    """Each day has an independent effect, and the slots are relative to Monday's."""
    return Block(np.zeros(6), sd * np.linalg.cholesky(np.eye(6) + 1))


def unknowns_for(
    signal: str, parts: dict[str, ReportingPart] | None, weekday_sds: tuple[float, ...], random: np.random.Generator
) -> Unknowns:
    """Every empty slot of the parts has a prior, which is taken as normal on the scale that lifts its bounds."""
    unknowns = Unknowns(Counting(Weekday() if weekday_sds else None, parts), f"{signal}.weekday", {}, {}, weekday_sds)
    if weekday_sds:
        unknowns.blocks[unknowns.weekday_block] = _weekday_block(max(weekday_sds))
        unknowns.slots[unknowns.weekday_block] = dict.fromkeys(WEEKDAY_SLOTS, np.exp)
    if priors := {each.name: each.value for each in slots(Counting(None, parts)) if each.is_free}:
        from numpyro.distributions.transforms import biject_to  # it takes a second to import

        to_values = {name: biject_to(prior.support) for name, prior in priors.items()}
        normals = [normal_approximation(prior, to_values[name].inv, random) for name, prior in priors.items()]
        means, sds = np.transpose(normals)
        unknowns.blocks[f"{signal}.reporting"] = Block(means, np.diag(sds))
        unknowns.slots[f"{signal}.reporting"] = to_values
    return unknowns


@dataclass(frozen=True)
class CountingTerm:
    unknowns: Unknowns
    spans: Spans
    rows: slice

    def effects(self, point: Point) -> Iterator[Effect]:
        yield self._by_differences(point) if self.unknowns.slots else self._known

    @cached_property
    def _known(self) -> Effect:
        return self._by_differences({})

    def _by_differences(self, point: Point) -> Effect:
        """From one evaluation of a batch: the point, and a small step in each coordinate."""
        blocks = list(self.unknowns.slots)
        ends = np.cumsum([0, *(len(point[name]) for name in blocks)])
        steps = _SHIFT * np.eye(ends[-1] + 1, ends[-1], -1)
        batch = {name: point[name] + steps[:, ends[at] : ends[at + 1]] for at, name in enumerate(blocks)}
        counted = self.unknowns.counting.at(self.unknowns.values(batch)).effect(self.spans, np)
        factors, variances = (np.broadcast_to(each, (len(steps), len(self.spans.lower))) for each in counted)
        if (factors <= 0).any():
            raise InputError("A reporting part gives a factor that is not positive. Mark such counts as unobserved.")
        if np.ptp(variances, axis=0).any():
            raise InputError("track cannot estimate a slot that sets a reporting part's variance. Give it a number.")
        slopes = np.log(factors[1:] / factors[0]).T / _SHIFT
        by_block = {name: slopes[:, ends[at] : ends[at + 1]] for at, name in enumerate(blocks)}
        return Effect(self.rows, np.log(factors[0]), by_block, variances[0])
