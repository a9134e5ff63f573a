"""The ratio from a line list, as a mixture of two waiting times.

A case dies with the chance `ratio`, after a delay with the distribution function F. Otherwise it recovers, after one
with G, and that is recorded with the chance `recorded`. A case of age x is then open with the chance

    1 - ratio * F(x) - (1 - ratio) * recorded * G(x).

An outcome without a date has the chance that it has come by now. Estimating `recorded` keeps recoveries that nobody
wrote down from passing for deaths that are still to come.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.text import counted
from dsajax.data.cohort import DIED, OPEN, RECOVERED, Cohort
from dsajax.data.delays import FEWEST_PAIRS
from dsajax.inference.problem.limits import Clock, plain_axis, space_of
from dsajax.inference.problem.searchable import Evaluated, Searchable
from dsajax.inference.problem.space import log_prior, other_priors
from dsajax.inference.search.global_search import short_search
from dsajax.inference.search.likelihood_ratio import interval_ends, threshold_for
from dsajax.inference.search.surface import Surface, survey
from dsajax.likelihood.delays import distinct_rows
from dsajax.likelihood.windows import Integrals, Windows, integrals_for, log_chances, sums_of
from dsajax.models.families import Gamma
from dsajax.models.law import Law
from dsajax.models.slots import Entry, Slot, Slotted, fill, parameter, parameter_with, part, slots
from dsajax.runtime.arrays import Array, Coordinates
from dsajax.runtime.precision import copy_floats, tiny
from dsajax.simulation.hazards import hazard_of

_LONGEST = 300  # times the longest follow-up, as for a fitted delay


class Fates(Slotted):
    ratio: Slot = parameter("fraction")
    death: Law = part()
    recovery: Law | None = part()
    recorded: Slot = parameter_with("recovery", "fraction")


class CohortProblem(Searchable):
    template: Fates
    integrals: Integrals
    weights: Array  # (3, rows), by status. An open case's row is that of an outcome by now

    @property
    def row_names(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def row_scales(self) -> list[tuple[str, Any]]:
        return [(each, 1.0) for each in self.space.scales]

    @property
    def cases(self) -> float:
        return float(self.weights.sum())

    @property
    def variant(self) -> Array:
        return self.weights

    def with_variant(self, variant: Array) -> "CohortProblem":
        return replace(self, weights=variant)

    def _log_chances(self, law: Law) -> Array:
        sums = jax.tree.map(lambda each: each[None], sums_of(law, self.integrals))
        return log_chances(sums, self.integrals, jnp.zeros(self.weights.shape[1], int))

    def evaluate(self, x: Coordinates) -> Evaluated:
        fates = fill(self.template, self.space.values(x, jnp))
        ended = {DIED: jnp.log(fates.ratio) + self._log_chances(fates.death)}
        if fates.recovery is not None:
            ended[RECOVERED] = jnp.log((1 - fates.ratio) * fates.recorded) + self._log_chances(fates.recovery)
        still_open = 1 - sum(jnp.exp(jnp.where(self.weights[OPEN] > 0, each, -1e3)) for each in ended.values())
        terms = ended | {OPEN: jnp.log(jnp.maximum(still_open, tiny()))}
        total = jnp.stack([self.weights[status] * each for status, each in terms.items()]).sum()
        return Evaluated(total, log_prior(self.priors, self.space, x), jnp.zeros(1))

    def rows(self, x: Coordinates, carried: Array) -> Array:
        return x


class Fitted(NamedTuple):
    surface: Surface
    converged: bool

    @property
    def fates(self) -> Fates:
        problem = self.surface.problem
        return fill(
            problem.template, {name: float(each) for name, each in problem.space.values(self.surface.peak.x[0]).items()}
        )

    def ratio(self, level: float) -> tuple[float, float, float]:
        ends, _ = interval_ends(self.surface, [0], threshold_for(level))
        x = np.append(self.surface.peak.x[0, 0], ends[0])
        lowest, highest = self.surface.problem.space.limits[:, 0] * 0.9
        # At a limit of the search, the ratio is at its own.
        estimate, lower, upper = np.select([x < lowest, x > highest], [0, 1], (1 + np.tanh(x / 2)) / 2).tolist()
        return estimate, min(lower, estimate), max(upper, estimate)


def timed_deaths(cohort: Cohort) -> float:
    return float(cohort.weights[(cohort.status == DIED) & cohort.is_timed].sum())


def fates_for(cohort: Cohort, delay: Law | None) -> Fates:
    if delay is None and timed_deaths(cohort) < FEWEST_PAIRS:
        raise InputError(
            f"Both dates are known for {counted(timed_deaths(cohort), 'death')}, too few to say how many open cases "
            "may yet die. Give the delay from onset to death, as delay=Gamma(mean, sd) (--delay MEAN,SD)."
        )
    return Fates(death=delay or Gamma(), recovery=Gamma() if cohort.count(RECOVERED) else None)


def _problem(cohort: Cohort, fates: Fates, times_deaths: bool, like: Integrals | None) -> CohortProblem:
    start, end = cohort.onset
    is_timed = cohort.is_timed & (times_deaths | (cohort.status != DIED))
    lower, upper = np.where(is_timed, np.minimum(cohort.ending, cohort.until), [[-np.inf], [cohort.until]]) - start
    windows, which = distinct_rows([np.minimum(end, cohort.until) - start, lower, upper, cohort.growth])
    follow_up = float(cohort.until - start.min())
    delays = upper[is_timed] if is_timed.any() else np.array([follow_up / 4])
    integrals = integrals_for(Windows(*windows, np.zeros(windows.shape[1], bool)), np.unique(delays), like)  # type: ignore[call-arg]
    weights = np.zeros((3, len(integrals.is_open)))
    np.add.at(weights, (cohort.status, which), cohort.weights)
    typical = float(np.median(delays))
    clock = Clock(typical / 30, typical / 2, 2 * typical, _LONGEST * follow_up)
    free: list[Entry] = [each for each in slots(fates) if each.is_free]
    space = space_of([plain_axis(each, clock) for each in free], [], 1.0, True)
    # Priors count as densities over logs, and a slot without one has a flat prior there.
    space = replace(space, prior_shares=np.array([float(each.value is not None) for each in free]))
    template = fill(fates, dict.fromkeys(space.names))
    return copy_floats(CohortProblem(other_priors(free), space, template, integrals, weights))


def fitted(cohort: Cohort, fates: Fates, times_deaths: bool, seed: int, like: Fitted | None = None) -> Fitted:
    """A delay that was given may have come from these very dates, which then must not count twice."""
    problem = _problem(cohort, fates, times_deaths, like and like.surface.problem.integrals)
    modes = short_search(problem, seed)
    return Fitted(survey(problem, modes.x), bool(modes.converged[0]))


def as_it_stood(cohort: Cohort, time: float, fates: Fates) -> Cohort:
    """An outcome without a date is shared between before and after, by its fitted delay."""
    ages = np.maximum(np.array([[time], [cohort.until]]) - cohort.onset.mean(0), 0)
    share = (cohort.ending[0] < time).astype(float)
    for status, law in ((DIED, fates.death), (RECOVERED, fates.recovery)):
        if law is not None:
            then, now = -np.expm1(-hazard_of(law).by(ages))
            share = np.where((cohort.status == status) & ~cohort.is_timed, then / np.maximum(now, 1e-300), share)
    weights = np.concatenate([share, 1 - share]) * np.tile(cohort.weights * (cohort.onset[0] < time), 2)
    kept = weights > 0
    return replace(
        cohort,
        onset=np.tile(cohort.onset, 2)[:, kept],
        ending=np.hstack([cohort.ending, np.full_like(cohort.ending, np.nan)])[:, kept],
        status=np.append(cohort.status, np.full(len(share), OPEN))[kept],
        weights=weights[kept],
        growth=np.tile(cohort.growth, 2)[kept],
        until=time,
    )
