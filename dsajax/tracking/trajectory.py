"""All that a tracked result keeps, and its curves over any intervals, past or future.

A trajectory needs no setting to give its forecast, so a saved one gives the same forecast for good.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import whole_number
from dsajax.data.dataset import Data
from dsajax.likelihood.design import spans_between
from dsajax.models.drift import between_knots
from dsajax.models.growth import growth_rate
from dsajax.models.reporting.anomalies import Anomaly
from dsajax.models.reporting.chain import Counted, Counting, parts_of
from dsajax.models.reporting.weekday import Weekday
from dsajax.models.sir import Model
from dsajax.results.curves import Curves
from dsajax.tracking.counting import WEEKDAY_SLOTS
from dsajax.tracking.covariates import NO_COVARIATES, Covariates
from dsajax.tracking.future import Future, Outlook, Paths, future, with_factors
from dsajax.tracking.guide import Guide, guided_future
from dsajax.tracking.infections import contacts_of
from dsajax.tracking.kernels import due_after
from dsajax.tracking.schedule import Schedule
from dsajax.tracking.timeline import Timeline
from dsajax.tracking.weekday_changes import Pattern

_MOST_CELLS_AHEAD = 20_000
_LOG_REPRODUCTIONS = np.linspace(-6, 5, 441)  # between which growth rates are interpolated


class Stretch(NamedTuple):
    """Up to `end`, counting stays the same. The last stretch goes on for good."""

    end: float
    slots: dict[str, np.ndarray]  # draws of the reporting chain's, by dotted name

    def counting(self, model: Model, name: str) -> Counting:
        weekday = Weekday() if WEEKDAY_SLOTS[0] in self.slots else None
        return Counting(weekday, parts_of(model, name), model.noise).at(self.slots)


def stretches_of(slots: dict[str, np.ndarray], earlier: Pattern | None, start: float, end: float) -> list[Stretch]:
    """For one fit, with a stretch of its own for an earlier pattern of weekdays."""
    if earlier is None or earlier.end <= start:
        return [Stretch(end, slots)]
    pattern = {
        name: np.full(len(slots["noise.dispersion"]), each)
        for name, each in zip(WEEKDAY_SLOTS, earlier.relative_to_monday, strict=True)
    }
    return [Stretch(min(earlier.end, end), slots | pattern), Stretch(end, slots)]


def rescheduled(stretches: list[Stretch], schedule: Schedule) -> list[Stretch]:
    """The one in which the schedule changed is cut in two."""
    at = min(int(np.searchsorted([each.end for each in stretches], schedule.since, "right")), len(stretches) - 1)
    later = [each._replace(slots=schedule.moved(each.slots)) for each in stretches[at:]]
    return [*stretches[:at], stretches[at]._replace(end=schedule.since), *later]


class Share(NamedTuple):
    """A signal's amount for each infection. Its log is a random walk."""

    log_share: np.ndarray  # (draws, knots), of which the last is at the horizon
    step_sd: np.ndarray  # (draws,): from one knot to the next
    spacing: float

    def at(self, past_horizon: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """(draws, times)."""
        position = past_horizon / self.spacing
        steps = random.standard_normal((max(math.ceil(position[-1]), 1), len(self.step_sd))).T * self.step_sd[:, None]
        knots = np.hstack([self.log_share, self.log_share[:, -1:] + steps.cumsum(1)])
        return np.exp(between_knots(knots, position + self.log_share.shape[1] - 1, np))


class Reported(NamedTuple):
    """How one stream follows the infections: draws of its reporting chain."""

    delay_weights: np.ndarray | None  # (draws, lags)
    share: Share | None  # the first signal need have none
    stretches: list[Stretch]
    is_stock: bool = False  # the weights then give the number in its state at the end of each cell
    unit: float = 1.0

    def counted(self, model: Model, edges: np.ndarray, data: Data, name: str) -> Counted:
        """Row 0 is the median of the draws."""
        firsts = np.searchsorted((edges[1:] + edges[:-1]) / 2, [each.end for each in self.stretches[:-1]], "right")
        bounds = zip([0, *firsts], [*firsts, len(edges) - 1], strict=True)
        pieces = [
            each.counting(model, name).effect(spans_between(edges[first : last + 1], data, name, self.is_stock), np)
            for each, (first, last) in zip(self.stretches, bounds, strict=True)
            if last > first
        ]
        factor, variance = (np.hstack(each) for each in zip(*pieces, strict=True))
        return Counted(_with_median(factor) if factor.ndim > 1 else factor, _with_median(variance))


class Trajectory(NamedTuple):
    timeline: Timeline
    paths: Paths
    outlook: Outlook
    streams: dict[str, Reported]  # infections are in the unit of the first
    seed: int
    anomalies: tuple[Anomaly, ...] = ()  # of the first stream's reporting
    guide: Guide | None = None
    covariates: Covariates = NO_COVARIATES  # whose effects the paths' R_t leaves out
    intervention: tuple[float, float] | None = None  # a scenario's time and factor, which no file keeps

    def log_reproduction(self, times: np.ndarray) -> np.ndarray:
        """(draws, times), up to the horizon."""
        timeline = self.timeline
        knots = self.paths.log_reproduction[:, 0].astype(float)
        position = np.clip((times - timeline.start) / timeline.spacing, 0, knots.shape[1] - 1)
        effects = self.covariates.at(np.minimum(times, timeline.edges[-1] - timeline.width / 2))
        return between_knots(knots, position, np) + effects

    def growth_rates(self, log_reproduction: np.ndarray) -> np.ndarray:
        """The rate at which infections would settle to grow, at each draw's R_t and generation time."""
        weights = self.paths.generation_weights
        changes = np.flatnonzero((weights[1:] != weights[:-1]).any(1)) + 1
        rates = [
            np.interp(own, _LOG_REPRODUCTIONS, growth_rate([contacts_of(own_weights[0], _LOG_REPRODUCTIONS)], np))
            for own, own_weights in zip(np.split(log_reproduction, changes), np.split(weights, changes), strict=True)
        ]
        return np.concatenate(rates) / self.timeline.width

    def _future(self, cells: int) -> Future:
        usual = self._usual_future(cells)
        if self.intervention is None:
            return usual
        time, factor = self.intervention
        in_force = np.clip(np.arange(1, cells + 1) - (time - self.timeline.edges[-1]) / self.timeline.width, 0, 1)
        return with_factors(usual, self.paths, self.outlook, 1 + (factor - 1) * in_force)

    def _usual_future(self, cells: int) -> Future:
        if self.guide is None:
            added = self.covariates.coming(self.timeline, cells)
            return future(self.paths, self.outlook, self.timeline, cells, self.seed, added)
        return guided_future(self.guide, self.paths, self.outlook, self.timeline, cells, self.seed)

    def curves(self, edges: np.ndarray, model: Model, data: Data, draws: pd.DataFrame) -> Curves:
        """The estimate, in row 0, is the median of the draws."""
        timeline = self.timeline
        horizon = timeline.edges[-1]
        middles = (edges[1:] + edges[:-1]) / 2
        infections = np.exp(self.paths.log_infections, dtype=float).sum(1)
        log_reproduction = self.log_reproduction(middles)
        if (ahead := math.ceil((edges[-1] - horizon) / timeline.width - 1e-6)) > 0:
            whole_number("The forecast's number of steps", ahead, 1, _MOST_CELLS_AHEAD)
            coming = self._future(ahead)
            infections = np.hstack([infections, coming.infections.sum(1)])
            position = (middles - horizon) / timeline.width
            log_reproduction[:, position > 0] = coming.log_reproduction[..., position[position > 0].astype(int)].mean(1)

        smooth = {}
        for at, (name, stream) in enumerate(self.streams.items()):
            due = due_after(stream.delay_weights, infections)
            smooth[name] = timeline.at(due, middles) if stream.is_stock else timeline.between(due, edges)
            smooth[name] = smooth[name] * stream.unit
            if stream.share is not None:
                random = np.random.default_rng([self.seed, 4, (at - 1) % len(self.streams)])
                smooth[name] *= stream.share.at(middles - horizon, random)
            if name == "infections" and stream.delay_weights is not None:
                smooth["behind"] = timeline.between(infections, edges) * stream.unit
        return Curves(
            edges=edges,
            draws=draws,
            smooth={name: _with_median(each) for name, each in smooth.items()},
            counted={name: each.counted(model, edges, data, name) for name, each in self.streams.items()},
            reproduction=_with_median(np.exp(log_reproduction)),
        )


def _with_median(draws: np.ndarray) -> np.ndarray:
    return np.vstack([np.median(draws, axis=0), draws])
