"""One window's latent model. Each signal of each group is

    scale * reporting * (kernel applied to the infections),

and its rows follow those of the signal before. All of them inform the one path of R_t.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from dsajax.inference.calibration.censoring import overlaps
from dsajax.inference.latent.model import Block, Effect, Latent, Linear, Point, Stream, Term
from dsajax.models.drift import between_knots, shock_root
from dsajax.signals.kind import family_at
from dsajax.tracking.counting import CountingTerm
from dsajax.tracking.covariates import BASELINE, COVARIATES
from dsajax.tracking.infections import JUMP, START, TRANSMISSION, Infections
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.kernels import Kernel, with_history
from dsajax.tracking.series import Series
from dsajax.tracking.sources import Sources
from dsajax.tracking.timeline import Timeline, Window

OFFSETS = "offsets"
DEPARTURES = "departures"
COMMON_NOISE = "common noise"
_VAGUE_SD = 6.0  # of a log: next to no information
_CARRIED_SD = 0.4  # of a log scale that comes from other windows, since this one has nothing to compare
_LONGEST_STEP = 0.7  # in log R_t
_BACKGROUND = 0.02  # of a signal's smallest value, so that one before any known case is not impossible


def _convolution(values: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The matrix whose entry (i, j) is values[i - j]."""
    return np.asarray(scipy.linalg.toeplitz(np.pad(values, (0, rows - len(values))), np.zeros(columns)))


def rows_from_cells(series: Series, is_stock: bool, window: Window, timeline: Timeline) -> np.ndarray:
    """(rows, cells), over the window's cells and the `lags` before them."""
    edges = timeline.start + timeline.width * np.arange(window.first - timeline.lags, window.last + 1)
    if is_stock:
        middles = (series.spans.lower + series.spans.upper) / 2
        return between_knots(np.eye(len(edges) - 1), (middles - edges[1]) / timeline.width, np).T
    return overlaps(series.spans.lower, series.spans.upper, edges)


class _Rows(NamedTuple):
    """Of one signal in one group."""

    rows: slice
    group: int
    kernel: Kernel
    from_cells: np.ndarray  # through the kernel, unless that is estimated. A long one adds earlier cells
    background: float


class Due(NamedTuple):
    """The term that takes the infections to each row's amount, at a scale of one."""

    infections: Infections
    followers: tuple[_Rows, ...]

    def effects(self, point: Point) -> Iterator[Effect]:
        found = self.infections.incidence(point)
        ends = np.cumsum([len(point[name]) for name in self.infections.blocks])
        for rows, group, kernel, from_cells, background in self.followers:
            cells = from_cells.shape[1]
            amounts, slopes = _reaching_back(found.infections[:, group], found.slopes[:, group], cells)
            by_block = {}
            if kernel.blocks:
                weights = np.asarray(kernel.weights(point))
                earlier = _convolution(amounts, cells, len(weights))
                by_block = {name: from_cells @ (earlier @ each) for name, each in kernel.slopes(point).items()}
                amounts, slopes = earlier @ weights, _convolution(weights, cells, cells) @ slopes
            by_block |= zip(self.infections.blocks, np.split(from_cells @ slopes, ends[:-1], axis=1), strict=True)
            due = from_cells @ amounts + background
            yield Effect(rows, np.log(due), {name: each / due[:, None] for name, each in by_block.items()})


def _reaching_back(infections: np.ndarray, slopes: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """`with_history`, and its slopes."""
    added = cells - len(infections)
    if not added:
        return infections, slopes
    longer = with_history(infections, added)
    first, second = slopes[:2] / infections[:2, None]
    by_growth = second - first if infections[0] < infections[1] < np.e * infections[0] else 0 * first
    return longer, np.vstack([longer[:added, None] * (first + np.outer(np.arange(-added, 0), by_growth)), slopes])


class WindowModel(NamedTuple):
    """The infections are those of an epidemic that is under way. Blocks whose sd is to be found have an sd of one."""

    due: Due
    rest: Latent

    def latent(self, infections: Infections) -> Latent:
        return self.rest._replace(terms=(self.due._replace(infections=infections), *self.rest.terms))


def window_model(signals: tuple[Observed, ...], jump: np.ndarray | None, window: Window, inputs: Inputs) -> WindowModel:
    """`signals` hold the window's rows. `jump` is (cells, coordinates): what sudden changes add to log R_t."""
    timeline = inputs.timeline
    blocks, design = _transmission(jump, window, inputs)
    blocks = {START: _start(signals[0], inputs.signals[0])} | blocks
    followers = []
    terms: list[Term] = []
    streams = []
    first_row = 0
    for signal in signals:
        blocks |= signal.unknowns.blocks | signal.kernel.blocks | _scale_blocks(signal, signals[0], window, inputs)
        weights = signal.kernel.typical_weights
        for group, series in enumerate(signal.series):
            rows = slice(first_row, first_row + len(series.counts))
            first_row = rows.stop
            from_cells = rows_from_cells(series, signal.kernel.is_stock, window, timeline)
            if weights is not None:
                from_cells = np.pad(from_cells, ((0, 0), (max(len(weights) - timeline.lags, 0), 0)))
            if weights is not None and not signal.kernel.blocks:
                from_cells = from_cells @ _convolution(weights, from_cells.shape[1], from_cells.shape[1])
            background = 0.0
            if signal is not signals[0]:
                smallest = series.counts[series.counts > 0].min() if series.counts.any() else 1.0
                background = _BACKGROUND * smallest / np.exp(blocks[signal.level_block].mean[group])
            followers.append(_Rows(rows, group, signal.kernel, from_cells, background))

            slopes = _scale_slopes(signal, group, window, timeline) | _shared_errors(
                signal, group, signal is signals[0]
            )
            blocks |= {name: _standard(each.shape[1]) for name, each in slopes.items() if name not in blocks}
            terms.append(CountingTerm(signal.unknowns, series.spans, rows))
            terms.append(Linear(Effect(rows, series.log_factor, slopes, series.variance)))
            firsts = np.flatnonzero(series.is_first)
            streams.append(
                Stream(signal.name, np.add.reduceat(series.counts, firsts), family_at(series.family, firsts))
            )

    imported = None if inputs.imported is None else inputs.imported[window.first : window.last + timeline.lags]
    sources = None if imported is None else Sources(np.ones_like(imported), imported)
    under_way = Infections(inputs.generation_weights, inputs.mixing, design, sources)
    dispersions = {each.name: inputs.settings.dispersion.typical for each in signals}
    is_first = np.concatenate([series.is_first for each in signals for series in each.series])
    rest = Latent(blocks, tuple(terms), tuple(streams), dispersions, is_first)
    return WindowModel(Due(under_way, tuple(followers)), rest)


def _standard(size: int, sd: float = 1.0, longest_step: float = np.inf) -> Block:
    return Block(np.zeros(size), sd * np.eye(size), longest_step)


def _start(first: Observed, whole: Observed) -> Block:
    """Around the first signal's mean in the window, or else in the whole series."""
    rates = []
    for group, series in enumerate(first.series):
        counted = first if len(series.counts) else whole
        rates.append((counted.series[group].counts.sum() + 0.5) / counted.exposure(group).sum())
    return Block(np.log(rates), _VAGUE_SD * np.eye(len(rates)))


def _transmission(
    jump: np.ndarray | None, window: Window, inputs: Inputs
) -> tuple[dict[str, Block], dict[str, np.ndarray]]:
    """The blocks of log R_t, and their design."""
    timeline = inputs.timeline
    settings = inputs.settings
    cells = np.arange(window.last - window.first) + 0.5
    knots = window.knots(timeline)
    from_knots = between_knots(np.eye(knots), cells / timeline.cells_per_knot, np).T
    drift_root = shock_root(knots, timeline.memory / timeline.spacing)
    parts: dict[str, tuple[Block, np.ndarray]] = {}
    parts[TRANSMISSION] = Block(np.zeros(knots), drift_root, _LONGEST_STEP), from_knots[:, None]
    if jump is not None:
        parts[JUMP] = _standard(jump.shape[1], 1, _LONGEST_STEP), jump[:, None]
    if inputs.covariates.series:
        values = inputs.covariates.departures(timeline.edges[window.first] + timeline.width * cells)
        parts[COVARIATES] = inputs.effects_prior, values[:, None]
        parts[BASELINE] = _standard(1, settings.baseline_sd, _LONGEST_STEP), np.ones((len(cells), 1, 1))
    if len(inputs.mixing) > 1:
        groups = np.eye(len(inputs.mixing))
        parts[OFFSETS] = _standard(len(groups), settings.offset_sd, _LONGEST_STEP), np.tile(groups, (len(cells), 1, 1))
        # A random walk, with the shocks of a drift whose sd is one.
        walk = np.tri(knots) * drift_root[-1, -1]
        departures = Block(np.zeros(len(groups) * knots), np.kron(groups, walk), _LONGEST_STEP)
        parts[DEPARTURES] = departures, np.kron(groups, from_knots[:, None])
    return {name: each[0] for name, each in parts.items()}, {name: each[1] for name, each in parts.items()}


def _scale_blocks(signal: Observed, first: Observed, window: Window, inputs: Inputs) -> dict[str, Block]:
    if signal.scale is None:
        return {}
    timeline = inputs.timeline
    groups = range(len(signal.series))
    levels = [signal.scale.level or _rough_level(signal, first, group, window, inputs) for group in groups]
    means, sds = np.transpose(levels)
    walk = np.tri(window.knots(timeline))[::-1] * step_length(inputs)
    walk[:, 0] *= signal.scale.level_steps
    return {
        signal.level_block: Block(means, np.diag(sds)),
        signal.walk_block: Block(np.zeros(len(groups) * len(walk)), np.kron(np.eye(len(groups)), walk)),
    }


def step_length(inputs: Inputs) -> float:
    """The sd of a scale's step between knots, over that of the settings' step."""
    timeline = inputs.timeline
    spacing = inputs.settings.scale_spacing.of(timeline.generation_time, timeline.spacing)
    return float(np.sqrt(timeline.spacing / spacing))


def _rough_level(signal: Observed, first: Observed, group: int, window: Window, inputs: Inputs) -> tuple[float, float]:
    """From the ratio to the first signal where both were observed, in or near the window."""
    timeline = inputs.timeline
    whole = next(each for each in inputs.signals if each.name == signal.name)
    own, base = whole.series[group], inputs.signals[0].series[group]
    times = np.asarray(own.spans.upper)
    beside = np.minimum(np.searchsorted(base.spans.upper, times), len(base.counts) - 1)
    apart = np.abs(base.spans.upper[beside] - times) / timeline.generation_time
    apart += np.abs(times - times.clip(*timeline.edges[[window.first, window.last]])) / timeline.memory
    weights = np.exp(apart.min(initial=np.inf) - apart)
    own_rate = (weights @ own.counts + 0.5) / (weights @ whole.exposure(group) + 1e-9)
    base_rate = (weights @ base.counts[beside] + 0.5) / (weights @ inputs.signals[0].exposure(group)[beside] + 1e-9)
    has_both = len(signal.series[group].counts) and len(first.series[group].counts)
    return float(np.log(own_rate / base_rate)), _VAGUE_SD if has_both else _CARRIED_SD


def _scale_slopes(signal: Observed, group: int, window: Window, timeline: Timeline) -> dict[str, np.ndarray]:
    if signal.scale is None:
        return {}
    spans = signal.series[group].spans
    position = ((spans.lower + spans.upper) / 2 - timeline.edges[window.first]) / timeline.spacing
    from_knots = between_knots(np.eye(window.knots(timeline)), position, np).T
    own = np.eye(len(signal.series))[[group]]
    return {signal.level_block: own.repeat(len(position), 0), signal.walk_block: np.kron(own, from_knots)}


def _shared_errors(signal: Observed, group: int, is_first: bool) -> dict[str, np.ndarray]:
    """The slopes of errors that several rows have in common: late reports, and the noise of all groups at one time."""
    series = signal.series[group]
    slopes = {f"{signal.name}.lateness": series.shared[:, None]} if series.shared.any() else {}
    if is_first and len(signal.series) > 1:
        times = np.unique(np.concatenate([each.spans.upper for each in signal.series]))
        slopes[COMMON_NOISE] = np.equal.outer(series.spans.upper, times).astype(float)
    return slopes
