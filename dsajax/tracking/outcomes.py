"""Outcomes such as deaths, as a drifting share of the tracked infections after a delay.

The infections are tracked first, from the cases alone. An outcome is then a latent model of its own, with the blocks
"level", the log share at the start, and "walk", its steps since: testing, age and treatment all change it. Draws
average over the delay, the size of a step and the dispersion by their evidence.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from dsajax.inference.latent.averaging import DISPERSIONS, SDS, Averaging, stratified
from dsajax.inference.latent.axes import Axes
from dsajax.inference.latent.laplace import anchored
from dsajax.inference.latent.model import Block, Effect, Latent, Point
from dsajax.models.drift import between_knots
from dsajax.models.families import Gamma
from dsajax.models.law import Law
from dsajax.models.signals import Outcome
from dsajax.models.slots import slots
from dsajax.solvers.delays import cell_weights
from dsajax.tracking.counting import Unknowns
from dsajax.tracking.course import Course, Reported, Share, due_after, stretches_of
from dsajax.tracking.series import Series
from dsajax.tracking.settings import Settings
from dsajax.tracking.timeline import reach_of
from dsajax.tracking.weekday_changes import with_one_pattern

_LEVEL = "level"
_WALK = "walk"
# The delays that are tried: their means in generations, and their sds over their means.
_DELAY_MEANS = np.geomspace(0.25, 6, 10)
_DELAY_VARIATIONS = (0.4, 0.8)
_LEVEL_SD = 3.0  # around the ratio of the totals: next to no information
_MOST_KNOTS = 300
_PICKED = 20  # combinations, for each of which the whole series is fitted
_BACKGROUND = 1e-4  # of the peak: an outcome long before any known case must not be impossible


class _ShareTerm(NamedTuple):
    log_due: np.ndarray  # at a share of one
    slopes: dict[str, np.ndarray]

    def effect(self, point: Point) -> Effect:
        return Effect(self.log_due + sum(each @ point[name] for name, each in self.slopes.items()), self.slopes)


def _delays(law: Any, generation_time: float) -> list[Law]:
    if not any(each.is_free for each in slots(law)):
        return [law]
    means = [law.mean] if law.mean else generation_time * _DELAY_MEANS
    pairs = {(mean, law.sd or mean * ratio) for mean in means for ratio in _DELAY_VARIATIONS}
    return [Gamma(*each) for each in sorted(pairs)]


def _models(
    series: Series, unknowns: Unknowns, course: Course, by_cell: np.ndarray, spacing: float, share: Any
) -> list[Latent]:
    """One for each delay, after which these amounts are due in each cell."""
    lower, upper = series.spans[:2]
    horizon = course.timeline.edges[-1]
    edges = np.union1d(lower, upper)
    due = course.timeline.between(by_cell, edges)[:, np.searchsorted(edges, lower)]
    due += _BACKGROUND * due.max()
    steps = math.ceil((horizon - lower[0]) / spacing)
    to_rows = between_knots(np.eye(steps + 1), steps - (horizon - (lower + upper) / 2) / spacing, np).T
    slopes = {_LEVEL: np.ones((len(lower), 1)), _WALK: to_rows[:, 1:]}

    def model(own: np.ndarray) -> Latent:
        level = Block(
            np.log([share or (series.counts.sum() + 0.5) / own.sum()]), np.eye(1) * (0 if share else _LEVEL_SD)
        )
        blocks = {_LEVEL: level, _WALK: Block(np.zeros(steps), np.tri(steps))}
        return series.latent(blocks, _ShareTerm(np.log(own), slopes), unknowns)

    return [model(each) for each in due]


def followed(
    outcome: Outcome,
    series: Series,
    unknowns: Unknowns,
    course: Course,
    settings: Settings,
    random: np.random.Generator,
) -> tuple[Reported, dict[str, np.ndarray]]:
    """And draws of the outcome's empty slots, with the share as it is now."""
    timeline = course.timeline
    delays = _delays(outcome.delay, timeline.generation_time)
    lags = math.ceil(reach_of(delays[-1]) / timeline.width) + 2
    delay_weights = np.stack([cell_weights(each, timeline.width, lags) for each in delays])
    infections = np.exp(np.median(course.paths.log_infections, 0), dtype=float).sum(0)
    by_cell = due_after(delay_weights, np.tile(infections, (len(delays), 1)))
    spacing = max(
        settings.share_spacing.of(timeline.generation_time, series.interval), timeline.edges[-1] / _MOST_KNOTS
    )
    averaging = Averaging(_WALK, settings.share_step, settings.dispersion, SDS * (outcome.share is None))

    # Delays and scatter change over the months, so the evidence comes from the last window.
    end = float(series.spans.upper[-1])
    recent = series.within(end - settings.window.of(timeline.generation_time, series.interval), end)
    rivals = _models(with_one_pattern(recent, unknowns, settings)[0], unknowns, course, by_cell, spacing, outcome.share)
    anchors = [averaging.likeliest_fit(each) for each in rivals]
    chances = scipy.special.softmax([averaging.support(*each) for each in zip(rivals, anchors, strict=True)])
    best, usual, _ = np.unravel_index(chances.argmax(), chances.shape)
    unknowns = unknowns.likeliest_weekdays(averaging, rivals[best], anchors[best], DISPERSIONS[[usual]])

    whole, earlier = with_one_pattern(series, unknowns, settings)
    rivals = _models(whole, unknowns, course, by_cell, spacing, outcome.share)
    picked = np.transpose(stratified(chances, _PICKED, random))
    count = settings.draws // _PICKED

    @functools.cache  # a likely combination is picked several times
    def axes_of(kind: int, dispersion_at: int, sd: float) -> Axes:
        anchor = anchored(rivals[kind].scaled(_WALK, sd), DISPERSIONS[dispersion_at])
        return averaging.axes(rivals[kind], anchor, DISPERSIONS[[dispersion_at]])[0]

    points = []
    for kind, dispersion_at, sd_at in picked:
        sd = averaging.sds[sd_at]
        axes = axes_of(kind, dispersion_at, sd)
        points.append(axes.drawn(np.full(count, sd), rivals[kind].blocks[_WALK].mean, random))

    order = random.permutation(settings.draws)  # so that a delay does not go with one value of the generation time
    drawn = rivals[0].named(np.concatenate(points)[order])
    kinds, dispersion_at, sd_at = picked[order // count].T
    log_share = drawn[_LEVEL] + np.pad(drawn[_WALK], ((0, 0), (1, 0)))
    stretches = stretches_of(unknowns.values(drawn), DISPERSIONS[dispersion_at], earlier, -np.inf, end)
    values = {"share": np.exp(log_share[:, -1])}
    # Each delay on the grid stands for those around it.
    within_cell = (_DELAY_MEANS[1] / _DELAY_MEANS[0]) ** random.uniform(-0.5, 0.5, settings.draws)
    for at, each in enumerate(slots(outcome.delay)):
        values[f"delay.{each.name}"] = np.array([slots(delay)[at].value for delay in delays])[kinds] * within_cell
    estimated = {each.name: values[each.name] for each in slots(outcome) if each.is_free}
    return Reported(delay_weights[kinds], Share(log_share, averaging.sds[sd_at], spacing), stretches), estimated
