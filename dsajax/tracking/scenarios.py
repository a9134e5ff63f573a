"""What R_t would do without drift: the scenarios that `track` averages over, their chances and their evidence.

In DSA's own scenario, R_t is R0 times the share of an effective population that the current wave has not yet
reached. Neither number is known, so each pair on a grid is a scenario. In one more, R_t is 1: nothing runs out,
and every rise and fall is drift. A scenario is the mean of the block of transmission.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import scipy

from dsajax.common.hints import Prior
from dsajax.inference.latent.axes import Axes
from dsajax.models.derived import final_share
from dsajax.tracking.settings import Settings

_LEVELS = np.geomspace(0.02, 3, 56)  # log R0
_REMAINDERS = 72
_STEADY_LEVELS = 20
_LEAST_REMAINDER = 0.005


class Size(NamedTuple):
    """The user's guess at the cases in this whole wave."""

    guess: float | Prior
    typical: float


class Wave(NamedTuple):
    """The current one, with arrays over the coordinates of transmission."""

    cases: float  # so far
    room: float  # the most that there can be
    novelty: float  # the chance that the data are the beginning of a new outbreak
    onset: np.ndarray  # the share of a scenario's level that holds: none before the wave, and all soon after its start
    share_so_far: np.ndarray  # of its cases


class Scenarios(NamedTuple):
    """The steady scenarios come last."""

    wave: Wave
    levels: np.ndarray  # (scenarios,): log R0
    depletions: np.ndarray  # the distinct shares of the population that the wave has used up by now
    which: np.ndarray  # (scenarios,): indices into those
    log_chances: np.ndarray

    @property
    def _by_depletion(self) -> np.ndarray:
        return np.log1p(-np.outer(self.depletions, self.wave.share_so_far))

    def means(self, chosen: np.ndarray) -> np.ndarray:
        """(chosen, coordinates): log R_t."""
        return np.outer(self.levels[chosen], self.wave.onset) + self._by_depletion[self.which[chosen]]

    def mean(self, chances: np.ndarray) -> np.ndarray:
        return chances @ self.levels * self.wave.onset + np.bincount(self.which, chances) @ self._by_depletion

    def log_evidence(self, axes: Axes, sds: np.ndarray) -> np.ndarray:
        """(sds, scenarios). A mean is a level's part plus a depletion's, so no scenario's is ever formed."""
        per_level = axes.from_block @ self.wave.onset
        by_depletion = axes.from_block @ self._by_depletion.T
        slope, stiffness = axes.centre_effects(sds)
        from_depletion = axes.log_evidence(sds)[:, None] + slope @ by_depletion - stiffness @ by_depletion**2 / 2
        level_slope = (slope @ per_level)[:, None] - stiffness * per_level @ by_depletion
        level_curvature = (stiffness @ per_level**2)[:, None]
        # Each level has every depletion, so a product of matrices fills the table far faster than indexing does.
        count = len(self.depletions) - 1
        on_grid = len(_LEVELS) * count
        powers = np.vander(_LEVELS, 3, increasing=True)
        terms = np.stack(np.broadcast_arrays(from_depletion, level_slope, -level_curvature / 2), 1)
        of_grid = (powers @ terms[..., :count]).reshape(len(sds), on_grid)
        return np.hstack([of_grid, terms[..., count] @ np.vander(self.levels[on_grid:], 3, increasing=True).T])

    def chances(self, log_evidence: np.ndarray, settings: Settings) -> np.ndarray:
        """From evidence whose last axis is the scenarios."""
        flat = log_evidence.reshape(-1, log_evidence.shape[-1])
        top = flat.max(0)
        within = np.exp(np.maximum(flat - top, -100))  # an exponential that underflows is slow
        total = within.sum(0)
        support = top + np.log(total)
        lead = support - support.max()
        tempered = lead - (1 - settings.tempering) * np.maximum(lead, -settings.decisive_lead)
        of_scenario = scipy.special.softmax(tempered + self.log_chances)
        return (within * (of_scenario / total)).reshape(log_evidence.shape)


def _log_size_density(guess: float | Prior, sizes: np.ndarray, settings: Settings) -> np.ndarray:
    """Over the log of the size."""
    if isinstance(guess, float):
        sd = np.log(settings.size_factor) / 1.96
        return -((np.log(sizes / guess) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2
    prior: Any = guess
    inside = np.asarray(prior.support(sizes))
    stand_in = np.asarray(prior.support.feasible_like(sizes))
    return np.where(inside, np.asarray(prior.log_prob(np.where(inside, sizes, stand_in))) + np.log(sizes), -np.inf)


def scenarios_for(wave: Wave, size: Size | None, has_imports: bool, settings: Settings) -> Scenarios:
    low, high = np.log(settings.remainders) + wave.novelty * np.log(max(settings.least_wave / wave.cases, 1))
    # A wave of low R0 needs a population far larger than its size.
    furthest = high if size is None else max(high, high + np.log(size.typical / wave.cases))
    log_remainders, remainder_step = np.linspace(np.log(_LEAST_REMAINDER), furthest, _REMAINDERS, retstep=True)
    depletions = scipy.special.expit(-log_remainders)

    usual = np.vectorize(NormalDist(*settings.usual_level).pdf)(_LEVELS) * _LEVELS
    is_established = 1 - wave.novelty
    unusual = settings.unusual_level_chance
    of_established = (1 - unusual) * usual / usual.sum() + unusual / len(_LEVELS)
    of_new = np.exp(-_LEVELS / settings.new_level) * _LEVELS
    level_chances = is_established * of_established + wave.novelty * of_new / of_new.sum()
    density = np.where(log_remainders < low, settings.spent_weight, log_remainders <= high + 1e-9)
    chances = np.outer(level_chances, density / density.sum())
    steady = is_established * settings.steady_chance
    if size is not None:
        sizes = np.outer(final_share(np.exp(_LEVELS), 0.0, xp=np), wave.cases / depletions)
        # What the guess puts below the cases already seen has no place on the grid, and is simply lost.
        guessed = level_chances[:, None] * np.exp(_log_size_density(size.guess, sizes, settings))
        wrong = settings.wrong_size_chance
        chances = (1 - wrong) * guessed * (1 - depletions) * remainder_step + wrong * chances
        steady = settings.steady_chance_with_size * chances.sum() / (1 - wrong * (1 - chances.sum()))

    # Alone, cases can be steady only where R_t is 1. With imported ones, they can at any R_t below that.
    steady_levels = np.log(np.linspace(1, 0, _STEADY_LEVELS, endpoint=False)) if has_imports else np.zeros(1)
    of_steady = np.full(len(steady_levels), steady / len(steady_levels))
    least_depletion = min(wave.cases / wave.room, depletions[0])
    return Scenarios(
        wave=wave,
        levels=np.append(np.repeat(_LEVELS, _REMAINDERS), steady_levels),
        depletions=np.maximum(np.append(depletions, 0), least_depletion),
        which=np.append(np.tile(np.arange(_REMAINDERS), len(_LEVELS)), [_REMAINDERS] * len(steady_levels)),
        log_chances=np.log(np.append((1 - steady) * chances, of_steady) + 1e-300),
    )
