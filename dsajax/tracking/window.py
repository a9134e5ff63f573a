"""One window's fit and its draws, averaged over all that is unknown about R_t's prior and the first signal's noise.

`initial_fits` makes a flexible fit for each way that the window may begin, from which the current wave is read off.
`weigh_priors` fits again under the likeliest prior. Each draw then picks a dispersion, a size of drift and a scenario
by their evidence, and a path from that combination's posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from dsajax.inference.latent.averaging import SDS, finer_dispersions, shock_sizes, stratified
from dsajax.inference.latent.axes import Axes, principal_axes
from dsajax.inference.latent.laplace import Mode, expand, find_mode
from dsajax.inference.latent.model import Latent
from dsajax.tracking.infections import TRANSMISSION, Infections
from dsajax.tracking.inputs import Inputs, Observed
from dsajax.tracking.scenarios import Scenarios
from dsajax.tracking.sources import Sources, counted_sources
from dsajax.tracking.terms import WindowModel
from dsajax.tracking.timeline import Window

_VOLATILITY_ROUNDS = 5
_MOST_BEGINNINGS = 3
_IMPLAUSIBLE = 4.0  # in log evidence, by which a beginning falls short of the best under the flexible fit


class InitialFit(NamedTuple):
    infections: Infections
    latent: Latent
    mode: Mode
    support: np.ndarray


class WeighedPriors(NamedTuple):
    """The posterior under each prior on the grids, and each one's chance."""

    latent: Latent
    mode: Mode
    scenarios: Scenarios
    dispersions: np.ndarray
    by_dispersion: list[Axes]
    chances: np.ndarray  # (dispersions, sds, scenarios)
    last_volatility: float
    log_evidence: float  # of all together


class BlockDraws(NamedTuple):
    """Each array has a leading axis of draws."""

    mode: Mode
    points: dict[str, np.ndarray]
    drift_sd: np.ndarray  # at the last knot
    dispersion: np.ndarray
    level: np.ndarray
    depletion: np.ndarray


def beginnings(model: WindowModel, first: Observed, window: Window, inputs: Inputs) -> list[Infections]:
    """An epidemic that is under way comes first, and then any that are newly introduced. If cases are few, each has a
    version whose counted cases are its sources."""
    under_way = model.due.infections
    found = [under_way, *(under_way._replace(introduction=cell) for cell in _introductions(first, window, inputs))]
    # Counts do not place their cases in time if there is a delay, or in groups if there are several.
    if first.is_count and not first.kernel.waits and len(inputs.mixing) == 1:
        from_cells = model.due.followers[0].from_cells
        counted = counted_sources(first.series[0], from_cells, under_way.weights, inputs.timeline, inputs.settings)
        if counted is not None:
            with_imported = counted.known + (0 if under_way.sources is None else under_way.sources.known)
            found += [each._replace(sources=counted._replace(known=with_imported)) for each in found]
    return found


def _with_new_imports(possible: list[Infections], window: Window, inputs: Inputs) -> list[Infections]:
    """The imported cases may have begun with the data, and not before."""
    if inputs.imported is None or not window.is_first:
        return []
    timeline = inputs.timeline
    lead = inputs.signals[0].kernel.typical_lag
    cells = math.floor((-lead - timeline.edges[window.first]) / timeline.width + timeline.lags)
    imported = inputs.imported[window.first : window.last + timeline.lags]
    earlier = imported * (np.arange(len(imported)) < cells)[:, None]
    under_way = [each for each in possible if each.introduction is None and each.sources is not None]
    return [each._replace(sources=Sources(each.sources[0], each.sources[1] - earlier)) for each in under_way]  # type: ignore[index]


def _introductions(first: Observed, window: Window, inputs: Inputs) -> list[int]:
    """The cells in which unseen seeds may have started the epidemic."""
    timeline = inputs.timeline
    settings = inputs.settings
    series = first.series[0]
    if not window.is_first or not len(series.counts) or first.kernel.is_stock:  # a stock would hold the seeds too
        return []
    start = series.spans.lower[0]
    soon = series.rates[series.spans.lower < start + 2 * timeline.generation_time]
    leads = [0.0] if len(soon) > 1 and soon[0] <= settings.quiet_start * soon.max() else []
    if series.counts[0] <= settings.few_first_cases:
        leads += settings.seed_leads
    times = start - np.array(leads) * (timeline.generation_time + first.kernel.typical_lag)
    return sorted({round(each) for each in (times - timeline.edges[window.first]) / timeline.width})


def initial_fits(model: WindowModel, first: Observed, window: Window, inputs: Inputs) -> list[InitialFit]:
    """For each beginning that the counts allow, with the likeliest first."""
    found: list[InitialFit] = []
    possible = beginnings(model, first, window, inputs)
    for infections in [*possible, *_with_new_imports(possible, window, inputs)]:
        latent = model.latent(infections)
        if infections.introduction is not None:  # its start has another meaning
            latent = latent._replace(start={})
        mode = inputs.averaging.first_fit(latent)
        # A case where next to none is expected rules an introduction out, although the noise could pass it off.
        is_impossible = (latent.values > 0) & (mode.at.log_means < -4)
        if not found or (mode.converged and not is_impossible.any()):
            found.append(InitialFit(infections, latent, mode, inputs.averaging.support(latent, mode)))
    support = np.array([np.logaddexp.reduce(each.support, None) for each in found])
    likeliest = np.argsort(-support, kind="stable")[:_MOST_BEGINNINGS]
    return [found[at] for at in likeliest if support[at] > support.max() - _IMPLAUSIBLE]


def weigh_priors(initial: InitialFit, scenarios: Scenarios, inputs: Inputs) -> WeighedPriors:
    averaging = inputs.averaging
    settings = inputs.settings
    dispersions = finer_dispersions(initial.support)
    usual = float(np.median(dispersions))
    latent = initial.latent.with_dispersion(averaging.stream, usual)
    latent = inputs.signals[0].unknowns.likeliest_weekdays(averaging, latent, initial.mode, usual)

    def support_from(by_dispersion: list[Axes], dispersions: np.ndarray) -> np.ndarray:
        """(dispersions, sds, scenarios)."""
        log_evidence = np.stack([scenarios.log_evidence(each, SDS) for each in by_dispersion])
        return log_evidence + averaging.log_priors(dispersions)[..., None]

    likelihood = expand(initial.mode, latent)
    calm = latent.blocks[TRANSMISSION]
    volatility = np.ones(len(calm.mean))
    for _ in range(_VOLATILITY_ROUNDS):
        axes = principal_axes(likelihood, latent.blocks, TRANSMISSION)
        (chances,) = scenarios.chances(support_from([axes], np.array([usual])), settings)
        mean = scenarios.mean(chances.sum(0))
        sd = chances.sum(1) @ SDS
        volatility = shock_sizes(axes, calm.root, volatility, mean, sd, calm.root @ calm.root.T, settings.common_shocks)
        latent = latent.with_blocks({TRANSMISSION: calm._replace(root=calm.root * volatility)})
    mode = find_mode(latent.scaled(TRANSMISSION, sd, mean), initial.mode)
    by_dispersion = averaging.axes(latent, mode, dispersions)
    support = support_from(by_dispersion, dispersions)
    chances = scenarios.chances(support, settings)
    grid_step = np.log(dispersions[1] / dispersions[0])
    log_evidence = _log_sum(support + scenarios.log_chances) + np.log(grid_step)
    return WeighedPriors(latent, mode, scenarios, dispersions, by_dispersion, chances, volatility[-1], log_evidence)


def _log_sum(logs: np.ndarray) -> float:
    """Several times as fast as SciPy's on a large table, since an exponential that underflows is slow."""
    top = logs.max()
    return float(top + np.log(np.exp(logs[logs > top - 30] - top).sum()))


def draw_blocks(priors: WeighedPriors, count: int, random: np.random.Generator) -> BlockDraws:
    latent, mode, scenarios, dispersions, by_dispersion, chances, last_volatility, _ = priors
    dispersion_at, sd_at, scenario = stratified(chances, count, random)
    points = np.empty((count, len(mode.at.point)))
    for at, axes in enumerate(by_dispersion):
        own = dispersion_at == at
        points[own] = axes.draw(SDS[sd_at[own]], scenarios.means(scenario[own]), random)

    def within_cell(grid: np.ndarray, at: np.ndarray) -> np.ndarray:
        return grid[at] * (grid[1] / grid[0]) ** random.uniform(-0.5, 0.5, count)

    return BlockDraws(
        mode=mode,
        points=latent.named(points),
        drift_sd=within_cell(SDS, sd_at) * last_volatility,
        dispersion=within_cell(dispersions, dispersion_at),
        level=scenarios.levels[scenario],
        depletion=scenarios.depletions[scenarios.which[scenario]],
    )
