"""Each draw's epidemic, carried on past the horizon by the solver's own step.

Three things move R_t. The drift goes on at random, and fades toward the draw's scenario. The wave goes on using up
that scenario's population. And people respond to the level of infection, which multiplies transmission by

    ((saturation + now) / (saturation + later)) ** caution   while infections are above today's, and
    (now / later) ** relaxation                               while they are below.

The counts have shown none of that turn yet, so it comes in gradually. At first R_t stays near its value now, apart
from new shocks.

Chance in who infects whom makes each cell's infections count for more or fewer than they are. That matters only
while they are few.
"""

import math
from typing import NamedTuple

import numpy as np

from dsajax.models.drift import between_knots, continued
from dsajax.signals.counts import draw_factors
from dsajax.solvers.delays import delayed
from dsajax.solvers.renewal import MOST_WITHIN_CELL, plain_cell
from dsajax.solvers.undepleted import highest_log_factor
from dsajax.tracking.inputs import Inputs
from dsajax.tracking.scenarios import Wave
from dsajax.tracking.sources import Sources
from dsajax.tracking.timeline import Timeline
from dsajax.tracking.window import BlockDraws

ONE_POPULATION = np.ones((1, 1))  # as a matrix of mixing
_NEXT_TO_NONE = 1e-30  # as a depletion, for a population without end; and as a number of infections


class Paths(NamedTuple):
    """The epidemic up to the horizon. Cells start `lags` before the timeline's first."""

    log_infections: np.ndarray  # (draws, groups, cells)
    log_reproduction: np.ndarray  # (draws, groups, knots)
    generation_weights: np.ndarray  # (draws, lags)


class Outlook(NamedTuple):
    """All that the future depends on besides the past. Each field is (draws, groups), or starts so."""

    level: np.ndarray  # log R0 of the current wave
    depletion: np.ndarray  # the share of its effective population that it has used up
    wave_cases: np.ndarray  # the infections that used up that share
    drift_sd: np.ndarray  # its median
    drift_spread: np.ndarray  # the sd of its log
    saturation: np.ndarray  # in infections in a cell
    caution: np.ndarray
    relaxation: np.ndarray
    chance: np.ndarray  # the variance that one infection adds to the number that transmit
    level_error: np.ndarray  # by which the coming log R_t differs from that of the few cases so far
    imported: np.ndarray  # in each coming cell
    sources: np.ndarray  # the fields of `Sources`, for the last `lags` cells
    phase_in: np.ndarray  # the time over which the expected change in log R_t comes to count in full


class Future(NamedTuple):
    """Both are (draws, groups, cells)."""

    infections: np.ndarray
    log_reproduction: np.ndarray


def outlook_for(
    draws: BlockDraws,
    wave: Wave,
    central: np.ndarray,
    group_shares: np.ndarray,
    sources: Sources | None,
    inputs: Inputs,
    random: np.random.Generator,
) -> Outlook:
    """From the last window. `central` are the infections in its cells."""
    settings = inputs.settings
    size = inputs.size
    groups = len(group_shares)
    drift_sd = draws.drift_sd
    responsiveness = drift_sd**2 / (drift_sd**2 + settings.least_responsive_drift**2)
    guess_stands = size is not None and wave.cases < settings.size_factor * size.typical
    timeline = inputs.timeline
    saturation = max(
        settings.saturation * central.max(), settings.least_saturation * timeline.width / timeline.generation_time
    )
    low, high = np.log(settings.offspring_dispersion)
    offspring_dispersion = np.exp(random.uniform(low, high, len(drift_sd)))
    # In a long series, the drift and the noise have already been fitted to whatever chance there is.
    is_counted = sources is not None and sources.expected.min() < 1
    unexplained = 1.0 if is_counted else wave.novelty
    if not inputs.signals[0].is_count:  # a low level need not stand for few people
        unexplained = 0.0
    # Few have had their turn to transmit, and their mean may be far from that of those to come.
    turns = delayed(central, inputs.generation_weights).sum() + 1
    level_sd = np.sqrt(unexplained * np.log1p(1 / offspring_dispersion / turns))
    by_draw = {
        "level": draws.level,
        "depletion": draws.depletion,
        "drift_sd": drift_sd * (settings.drift_sd.typical / drift_sd) ** settings.shrinkage_to_typical,
        "drift_spread": np.array(settings.drift_spread),
        "caution": settings.caution * responsiveness,
        "relaxation": settings.relaxation * responsiveness,
        "phase_in": inputs.phase_in * responsiveness,
        "chance": unexplained * (1 + 1 / offspring_dispersion),
        "level_error": random.normal(0, level_sd),
    }
    by_group = {name: each[..., None] for name, each in by_draw.items()}
    by_group["wave_cases"] = wave.cases * group_shares
    by_group["saturation"] = saturation * (settings.saturation_with_size if guess_stands else 1) * group_shares
    by_group = {name: np.broadcast_to(each, (len(drift_sd), groups)) for name, each in by_group.items()}
    plain = np.ones((timeline.lags, groups))
    latest = np.stack(sources or Sources(plain, 0 * plain))[:, -timeline.lags :].transpose(2, 0, 1).astype(np.float32)
    imported = _imported(inputs, len(drift_sd), random)
    return Outlook(**by_group, imported=imported, sources=np.broadcast_to(latest, (len(drift_sd), *latest.shape)))


def _imported(inputs: Inputs, count: int, random: np.random.Generator) -> np.ndarray:
    if inputs.imported is None:
        return np.zeros((count, len(inputs.mixing)))
    timeline = inputs.timeline
    cells = round(inputs.settings.imported_memory.of(timeline.generation_time, timeline.spacing) / timeline.width)
    lately = inputs.imported[-cells:]
    return random.gamma(lately.sum(0) + 0.5, 1 / len(lately), (count, len(inputs.mixing)))


def coming_drift(sd: np.ndarray, timeline: Timeline, cells: int, random: np.random.Generator) -> np.ndarray:
    """(cells, *sd.shape): paths that start from zero."""
    knots = math.ceil(cells / timeline.cells_per_knot)
    drift = continued(np.zeros(sd.size), sd.ravel(), knots, timeline.memory / timeline.spacing, random)
    by_cell = between_knots(np.pad(drift, ((0, 0), (1, 0))), (np.arange(cells) + 0.5) / timeline.cells_per_knot, np)
    return by_cell.T.reshape(cells, *sd.shape)


def _log_transmission(drift_now: np.ndarray, outlook: Outlook, timeline: Timeline, cells: int, seed: int) -> np.ndarray:
    """(cells, draws, groups): the level, and the drift, whose new shocks all groups share."""
    random = np.random.default_rng([seed, 1])
    drift_sd = outlook.drift_sd[:, :1] * random.lognormal(0, outlook.drift_spread[:, :1])
    position = (np.arange(cells) + 0.5) / timeline.cells_per_knot
    fading = between_knots(np.exp(-np.arange(position[-1] + 1.5) * timeline.spacing / timeline.memory), position, np)
    drift = fading[:, None, None] * drift_now + coming_drift(drift_sd, timeline, cells, random)
    return np.asarray(outlook.level + outlook.level_error + drift)


def _by_chance(infections: np.ndarray, variance: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return infections * draw_factors(variance / infections, infections.shape, random, np)


def future(
    paths: Paths,
    outlook: Outlook,
    timeline: Timeline,
    cells: int,
    seed: int,
    added: np.ndarray | float = 0.0,
    mixing: np.ndarray = ONE_POPULATION,
) -> Future:
    """Asking for more cells leaves the earlier ones as they were. `added` to log R_t is (cells, draws, groups)."""
    log_infections, log_reproduction, weights = paths
    lags = timeline.lags
    log_susceptible_now = np.log1p(-outlook.depletion)
    drift_now = log_reproduction[..., -1] - outlook.level - log_susceptible_now
    log_transmission = _log_transmission(drift_now, outlook, timeline, cells, seed) + added
    population = outlook.wave_cases / np.maximum(outlook.depletion, _NEXT_TO_NONE)
    longest_phase_in = outlook.phase_in.max()
    ceiling = highest_log_factor(weights)[:, None]
    by_age = np.ascontiguousarray(weights.T[:0:-1])

    # Time runs down the rows, so that each step reads one block of memory.
    infections = np.zeros((lags + cells, *population.shape))
    infections[:lags] = np.moveaxis(np.exp(log_infections[..., -lags:], dtype=float), -1, 0) + _NEXT_TO_NONE
    log_factors = np.zeros((cells, *population.shape))
    now = infections[lags - 1]
    susceptible = 1 - outlook.depletion
    random = np.random.default_rng([seed, 2])
    expected, known = outlook.sources.transpose(2, 3, 0, 1)
    familiar = np.maximum(now, known.max(0))  # today may lie in a gap between generations
    transmitting = np.zeros_like(infections)
    transmitting[:lags] = _by_chance(
        expected * infections[:lags] + known, np.maximum(outlook.chance + expected - 1, 0), random
    )
    for cell in range(cells):
        latest = infections[lags + cell - 1]
        caution = outlook.caution * np.log(
            (outlook.saturation + np.maximum(latest, familiar)) / (outlook.saturation + familiar)
        )
        relaxation = outlook.relaxation * np.log(now / np.minimum(latest, now))
        log_factor = log_transmission[cell] + np.log(susceptible) + relaxation - caution
        elapsed = (cell + 0.5) * timeline.width
        if elapsed < longest_phase_in:
            fading = drift_now * np.expm1(-elapsed / timeline.memory)
            expected_change = fading + np.log(susceptible) - log_susceptible_now + relaxation - caution
            phased_in = (elapsed / np.maximum(outlook.phase_in, elapsed)) ** 2
            log_factor -= (1 - phased_in) * expected_change
        log_factors[cell] = np.minimum(log_factor, ceiling)
        transmission = np.exp(log_factors[cell]) / susceptible
        pressure = np.einsum("ld,ldg->dg", by_age, transmitting[cell + 1 : cell + lags]) @ mixing.T
        left, infected, _ = plain_cell(
            susceptible, transmission * pressure / population, transmission * weights[:, :1], np
        )
        infections[lags + cell] = infected * population + _NEXT_TO_NONE
        transmitting[lags + cell] = _by_chance(infections[lags + cell] + outlook.imported, outlook.chance, random)
        susceptible = left + _NEXT_TO_NONE
    return Future(np.moveaxis(infections[lags:], 0, -1), np.moveaxis(log_factors, 0, -1))


def with_factors(usual: Future, paths: Paths, outlook: Outlook, factors: np.ndarray) -> Future:
    """Each draw's own R_t, chance included, times a factor in each cell. Nothing responds to the change."""
    weights = paths.generation_weights[:, None]
    lags = weights.shape[-1]
    past = np.exp(paths.log_infections[..., -lags:], dtype=float)
    imported = outlook.imported[..., None]
    pressure = delayed(np.concatenate([past, usual.infections], -1) + imported, weights)[..., lags:]
    reproduction = factors * usual.infections / (pressure + _NEXT_TO_NONE)
    infections = np.concatenate([past, np.zeros_like(usual.infections)], -1)
    for cell in range(len(factors)):
        from_others = ((infections[..., cell + 1 : cell + 1 + lags] + imported) * weights[..., ::-1]).sum(-1)
        own = np.minimum(reproduction[..., cell] * weights[..., 0], MOST_WITHIN_CELL)
        infections[..., lags + cell] = reproduction[..., cell] * from_others / (1 - own)
    return Future(infections[..., lags:], usual.log_reproduction + np.log(factors + _NEXT_TO_NONE))
