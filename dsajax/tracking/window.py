"""One window's latent model, and its draws, averaged over all that is unknown about its prior and its scatter.

`openings` makes a first, flexible fit for each way that the window may begin, from which the current wave is read off.
`weigh_priors` fits again under the likeliest prior. Each draw then picks a dispersion, a size of drift and a scenario
by their evidence, and a path from that combination's posterior.
"""

from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.censoring import overlaps
from dsajax.inference.latent.averaging import SDS, Averaging, finer_dispersions, stratified
from dsajax.inference.latent.axes import Axes, principal_axes
from dsajax.inference.latent.laplace import Anchor, anchored, expanded
from dsajax.inference.latent.model import Block, Latent
from dsajax.models.drift import between_knots, shock_root
from dsajax.solvers.delays import delayed
from dsajax.tracking.counting import Unknowns
from dsajax.tracking.infections import JUMP, START, TRANSMISSION, Infections
from dsajax.tracking.scenarios import Scenarios, Size
from dsajax.tracking.series import Series
from dsajax.tracking.settings import Settings
from dsajax.tracking.sources import Sources, counted_sources
from dsajax.tracking.timeline import Timeline, Window

_START_SD = 6.0  # of the log of the first infections: next to no information
_LONGEST_STEP = 0.7  # in log R_t
_VOLATILITY_ROUNDS = 5
_MOST_BEGINNINGS = 3
_IMPLAUSIBLE = 4.0  # in log evidence, by which a beginning falls short of the best under the flexible fit


class Knowledge(NamedTuple):
    """What is known besides the counts."""

    timeline: Timeline
    generation_weights: np.ndarray
    delay_weights: np.ndarray | None
    mixing: np.ndarray
    unknowns: Unknowns
    size: Size | None
    population: float
    imported: np.ndarray | None  # (cells, groups), starting `lags` before the timeline's first
    phase_in: float  # as in `Outlook`, at most
    settings: Settings

    @property
    def mean_delay(self) -> float:
        if self.delay_weights is None:
            return 0.0
        return float(self.delay_weights @ np.arange(self.timeline.lags) * self.timeline.width)

    @property
    def averaging(self) -> Averaging:
        return Averaging(TRANSMISSION, self.settings.drift_sd, self.settings.dispersion)


class Opening(NamedTuple):
    infections: Infections
    latent: Latent
    anchor: Anchor
    support: np.ndarray


class WeighedPriors(NamedTuple):
    """The posterior under each prior on the grids, and each one's chance."""

    latent: Latent
    anchor: Anchor
    scenarios: Scenarios
    dispersions: np.ndarray
    by_dispersion: list[Axes]
    chances: np.ndarray  # (dispersions, sds, scenarios)
    last_volatility: float
    log_evidence: float  # of all together


class Drawn(NamedTuple):
    """Each array has a leading axis of draws."""

    anchor: Anchor
    points: dict[str, np.ndarray]
    drift_sd: np.ndarray  # at the last knot
    dispersion: np.ndarray
    level: np.ndarray
    depletion: np.ndarray


def beginnings(series: Series, window: Window, known: Knowledge) -> list[Infections]:
    """An epidemic that is under way comes first, and then any that are newly introduced. If cases are few, each has a
    version whose counted cases are its sources."""
    timeline = known.timeline
    edges = timeline.start + timeline.width * np.arange(window.first - timeline.lags, window.last + 1)
    to_rows = overlaps(series.spans.lower, series.spans.upper, edges)
    if known.delay_weights is not None:  # a row takes from earlier cells, so the delay runs backward along it
        to_rows = np.ascontiguousarray(delayed(to_rows[:, ::-1], known.delay_weights)[:, ::-1])
    position = (np.arange(window.last - window.first) + 0.5) / timeline.cells_per_knot
    to_cells = between_knots(np.eye(int(position[-1]) + 2), position, np).T
    imported = None if known.imported is None else known.imported[window.first : window.last + timeline.lags]
    sources = None if imported is None else Sources(np.ones_like(imported), imported)
    under_way = Infections(known.generation_weights, known.mixing, to_cells, to_rows, sources)
    found = [under_way, *(under_way._replace(introduction=cell) for cell in _introductions(series, window, known))]
    # Counts do not place their cases in time if there is a delay, or in groups if there are several.
    if known.delay_weights is None and len(known.mixing) == 1:
        counted = counted_sources(series, to_rows, known.generation_weights, timeline, known.settings)
        if counted is not None:
            with_imported = counted.known + (0 if imported is None else imported)
            found += [each._replace(sources=counted._replace(known=with_imported)) for each in found]
    return found


def _introductions(series: Series, window: Window, known: Knowledge) -> list[int]:
    """The cells in which unseen seeds may have started the epidemic."""
    timeline = known.timeline
    settings = known.settings
    if not window.is_first or not len(series.counts):
        return []
    start = series.spans.lower[0]
    soon = series.rates[series.spans.lower < start + 2 * timeline.generation_time]
    leads = [0.0] if len(soon) > 1 and soon[0] <= settings.quiet_start * soon.max() else []
    if series.counts[0] <= settings.few_first_cases:
        leads += settings.seed_leads
    times = start - np.array(leads) * (timeline.generation_time + known.mean_delay)
    return sorted({round(each) for each in (times - timeline.edges[window.first]) / timeline.width})


def first_blocks(typical_rate: float, window: Window, known: Knowledge) -> dict[str, Block]:
    timeline = known.timeline
    groups = np.eye(len(known.mixing))
    knots = (window.last - window.first) // timeline.cells_per_knot + 1
    root = np.kron(groups, shock_root(knots, timeline.memory / timeline.spacing))
    return {
        START: Block(np.full(len(groups), np.log(typical_rate * timeline.width)), _START_SD * groups),
        TRANSMISSION: Block(np.zeros(len(root)), root, _LONGEST_STEP),
    }


def openings(
    series: Series, typical_rate: float, jump: np.ndarray | None, window: Window, known: Knowledge
) -> list[Opening]:
    """For each beginning that the counts allow, with the likeliest first."""
    blocks = first_blocks(typical_rate, window, known)
    if jump is not None:
        blocks[JUMP] = Block(np.zeros(1), np.eye(1), _LONGEST_STEP)
    found: list[Opening] = []
    for beginning in beginnings(series, window, known):
        infections = beginning._replace(jump=jump)
        latent = series.latent(blocks, infections, known.unknowns)
        anchor = known.averaging.first_fit(latent)
        # A case where next to none is expected rules an introduction out, although the noise could pass it off.
        is_impossible = (latent.counts > 0) & (anchor.at.log_counts < -4)
        if not found or (anchor.converged and not is_impossible.any()):
            found.append(Opening(infections, latent, anchor, known.averaging.support(latent, anchor)))
    support = np.array([np.logaddexp.reduce(each.support, None) for each in found])
    likeliest = np.argsort(-support, kind="stable")[:_MOST_BEGINNINGS]
    return [found[at] for at in likeliest if support[at] > support.max() - _IMPLAUSIBLE]


def _volatility(calm: Block, before: np.ndarray, axes: Axes, mean: np.ndarray, sd: float, common: float) -> np.ndarray:
    """Each shock's size, by MacKay's update: the fitted squares nearby, over the number that the data determine."""
    centre = axes.from_block @ mean
    law = axes.posterior(np.array([sd]), centre)
    to_shocks = axes.from_block @ (calm.root * before)  # a rotation, from the right
    shocks = before * ((law.mean[0] - centre) @ to_shocks) / sd
    determined = 1 - law.shrinkage[0] @ to_shocks**2
    nearness = calm.root @ calm.root.T
    return np.sqrt((common + nearness @ shocks**2) / (common + nearness @ determined))


def weigh_priors(first: Opening, scenarios: Scenarios, known: Knowledge) -> WeighedPriors:
    averaging = known.averaging
    dispersions = finer_dispersions(first.support)
    usual = np.median(dispersions, keepdims=True)
    unknowns = known.unknowns.likeliest_weekdays(averaging, first.latent, first.anchor, usual)
    latent = first.latent.with_blocks(unknowns.blocks)

    def support_from(by_dispersion: list[Axes], dispersions: np.ndarray) -> np.ndarray:
        """(dispersions, sds, scenarios)."""
        log_evidence = np.stack([scenarios.log_evidence(each, SDS) for each in by_dispersion])
        return log_evidence + averaging.log_priors(dispersions)[..., None]

    likelihood = expanded(first.anchor, usual.item())
    calm = latent.blocks[TRANSMISSION]
    volatility = np.ones(len(calm.mean))
    for _ in range(_VOLATILITY_ROUNDS):
        axes = principal_axes(likelihood, latent.blocks, TRANSMISSION)
        (chances,) = scenarios.chances(support_from([axes], usual), known.settings)
        mean = scenarios.mean(chances.sum(0))
        sd = chances.sum(1) @ SDS
        volatility = _volatility(calm, volatility, axes, mean, sd, known.settings.common_shocks)
        latent = latent.with_blocks({TRANSMISSION: calm._replace(root=calm.root * volatility)})
    anchor = anchored(latent.scaled(TRANSMISSION, sd, mean), usual.item(), first.anchor)
    by_dispersion = averaging.axes(latent, anchor, dispersions)
    support = support_from(by_dispersion, dispersions)
    chances = scenarios.chances(support, known.settings)
    grid_step = np.log(dispersions[1] / dispersions[0])
    log_evidence = _log_sum(support + scenarios.log_chances) + np.log(grid_step)
    return WeighedPriors(latent, anchor, scenarios, dispersions, by_dispersion, chances, volatility[-1], log_evidence)


def _log_sum(logs: np.ndarray) -> float:
    """Several times as fast as SciPy's on a large table, since an exponential that underflows is slow."""
    top = logs.max()
    return float(top + np.log(np.exp(logs[logs > top - 30] - top).sum()))


def draw_paths(priors: WeighedPriors, count: int, random: np.random.Generator) -> Drawn:
    latent, anchor, scenarios, dispersions, by_dispersion, chances, last_volatility, _ = priors
    dispersion_at, sd_at, scenario = stratified(chances, count, random)
    points = np.empty((count, len(anchor.at.point)))
    for at, axes in enumerate(by_dispersion):
        own = dispersion_at == at
        points[own] = axes.drawn(SDS[sd_at[own]], scenarios.means(scenario[own]), random)

    def within_cell(grid: np.ndarray, at: np.ndarray) -> np.ndarray:
        return grid[at] * (grid[1] / grid[0]) ** random.uniform(-0.5, 0.5, count)

    return Drawn(
        anchor=anchor,
        points=latent.named(points),
        drift_sd=within_cell(SDS, sd_at) * last_volatility,
        dispersion=within_cell(dispersions, dispersion_at),
        level=scenarios.levels[scenario],
        depletion=scenarios.depletions[scenarios.which[scenario]],
    )
