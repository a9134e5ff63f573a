"""How `track` cuts up time: cells for the renewal equation, knots for R_t, and windows that are fitted in turn.

Every length follows from the generation time and the counts' interval, so the unit of time does not matter.
Cells and knots are counted back from the horizon, where the forecast starts.
"""

import math
from typing import NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.models.drift import between_knots
from dsajax.models.law import Law
from dsajax.models.roles import spreading_law
from dsajax.models.sir import SIR
from dsajax.simulation.hazards import hazard_of
from dsajax.tracking.settings import Settings

# A cell is at most half the time by which a fifth of a case's infections are made, which holds the error in
# R_t to about 1%. There are between 4 and 16 cells in a generation.
_EARLY_SHARE = 0.2
_CELLS_PER_GENERATION = (4, 16)
# Windows overlap by two margins, and each gives up its own, where it sees the data from one side only.
_MARGIN_SHARE = 0.12
_LONGEST_SINGLE_WINDOW = 1.5  # in windows
# Laws are cut off where this share is left, or at this many times their mean.
_TAIL_SHARE = 1e-3
_LONGEST_TAIL = 10
_MOST_GENERATIONS_PER_INTERVAL = 15
_MOST_CELLS = 100_000


class Window(NamedTuple):
    """In cells. It is fitted from `first` to `last`, and speaks for the cells from `own_first` to `own_last`."""

    first: int
    last: int
    own_first: int
    own_last: int

    def knots(self, timeline: "Timeline") -> int:
        return (self.last - self.first) // timeline.cells_per_knot + 1

    @property
    def is_first(self) -> bool:
        return self.first == self.own_first


class Timeline(NamedTuple):
    start: float  # of the first cell
    width: float
    cells: int
    cells_per_knot: int
    memory: float
    generation_time: float
    lags: int  # the cells over which the generation time and the delay reach

    @property
    def edges(self) -> np.ndarray:
        return self.start + self.width * np.arange(self.cells + 1)

    def between(self, amounts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Sums of amounts by cell, which start `lags` early. A running total would lose a small count after a wave."""
        edges = self.lags + np.clip((times - self.start) / self.width, 0, amounts.shape[1] - self.lags)
        cuts = np.union1d(edges, np.arange(math.ceil(edges[0]), edges[-1]))
        pieces = amounts[:, cuts[:-1].astype(int)] * np.diff(cuts)
        return np.add.reduceat(pieces, np.minimum(np.searchsorted(cuts, edges[:-1]), len(cuts) - 2), axis=1)

    def at(self, stocks: np.ndarray, times: np.ndarray) -> np.ndarray:
        """From stocks at the end of each cell, which likewise start `lags` early."""
        return between_knots(stocks, self.lags - 1 + np.maximum((times - self.start) / self.width, 0), np)

    @property
    def spacing(self) -> float:
        return self.cells_per_knot * self.width


def mean_of(law: Law) -> float:
    return float(hazard_of(law).age_at(-np.log1p(-(np.arange(2000) + 0.5) / 2000)).mean())


def _quantile(law: Law, share: float) -> float:
    return float(hazard_of(law).age_at(np.array(-math.log1p(-share))))


def reach_of(law: Law) -> float:
    return min(_quantile(law, 1 - _TAIL_SHARE), _LONGEST_TAIL * mean_of(law))


def timeline_for(model: SIR, interval: float, horizon: float, settings: Settings) -> Timeline:
    generation = spreading_law(model)
    delay = model.delay
    generation_time = mean_of(generation)
    if interval > _MOST_GENERATIONS_PER_INTERVAL * generation_time:
        raise InputError(
            f"Each count covers {interval:g} units of time, which is {interval / generation_time:,.0f} generations of "
            f"{generation_time:.3g}. Such counts cannot show R_t. Check that the generation time is in the data's unit "
            "(days, for dated counts), or use finer counts."
        )
    fewest, most = _CELLS_PER_GENERATION
    widest = float(np.clip(_quantile(generation, _EARLY_SHARE) / 2, generation_time / most, generation_time / fewest))
    width = interval / math.ceil(interval / widest)
    width *= max(math.floor(generation_time / most / width), 1)
    spacing = interval * math.floor(settings.knot_spacing.of(generation_time, interval) / interval)
    cells_per_knot = round(spacing / width)

    # The first reports come from infections before time zero.
    span = horizon + (0 if delay is None else mean_of(delay))
    cells = cells_per_knot * math.ceil(span / (cells_per_knot * width) - 1e-9)
    laws = [generation] if delay is None else [generation, delay]
    reach = max(reach_of(law) for law in laws)
    if max(cells, 100 * reach / width) > _MOST_CELLS:
        raise InputError(
            f"The data or the delay span too many generations of {generation_time:.3g}. Check that all use one unit of "
            "time, or start the data later."
        )
    memory = settings.memory.of(generation_time, interval)
    lags = math.ceil(reach / width) + 2
    return Timeline(horizon - cells * width, width, cells, cells_per_knot, memory, generation_time, lags)


def windows_of(
    timeline: Timeline, start: float, interval: float, delay: Law | None, settings: Settings
) -> list[Window]:
    """In order, for the counts from `start` on.

    The last is of full length, so a forecast does not depend on how long the series is.
    """
    delay_time = 0 if delay is None else mean_of(delay)
    duration = settings.window.of(timeline.generation_time, interval)
    margin = math.ceil((_MARGIN_SHARE * duration + 2 * delay_time) / timeline.spacing)
    length = math.ceil((duration + 8 * delay_time) / timeline.spacing)
    knots = timeline.cells // timeline.cells_per_knot
    skipped = math.floor((start - delay_time - timeline.start) / timeline.spacing + 1e-6)
    if knots - skipped <= _LONGEST_SINGLE_WINDOW * length:
        first = skipped * timeline.cells_per_knot
        return [Window(first, timeline.cells, first, timeline.cells)]
    count = math.ceil((knots - skipped - length) / (length - 2 * margin)) + 1
    firsts = skipped + np.linspace(0, knots - skipped - length, count).round().astype(int)
    seams = [skipped, *((firsts[1:] + firsts[:-1] + length) // 2), knots]
    in_knots = np.stack([firsts, firsts + length, seams[:-1], seams[1:]], 1)
    return [Window(*row) for row in (in_knots * timeline.cells_per_knot).tolist()]
