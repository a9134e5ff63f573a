"""An exact outbreak in which people are vaccinated or lose their immunity: contacts are followed in their order."""

import heapq
from typing import NamedTuple

import numpy as np

from dsajax.models.drift import drift_factor
from dsajax.models.roles import recovery_law
from dsajax.models.sir import SIR
from dsajax.simulation import network, people
from dsajax.simulation.hazards import hazard_of
from dsajax.simulation.people import Courses, Episodes

_CYCLES = 5  # from one infection until one is susceptible again, for which an outbreak is followed by default
_POINTS = (np.arange(200) + 0.5) / 200


class Spread(NamedTuple):
    """An entry for each infection, in their order, and then for each seed."""

    hosts: np.ndarray
    times: np.ndarray
    courses: Courses
    returns: np.ndarray  # when each case, but no seed, is susceptible again
    protection: Episodes
    protected: np.ndarray  # the hosts of those


class _Round(NamedTuple):
    """The course that everyone's first infection would take, or their second, and so on."""

    courses: Courses
    first_contact: np.ndarray
    contacts: network.Contacts
    until_susceptible: np.ndarray


def usual_horizon(model: SIR) -> float:
    """With waning immunity an outbreak may never end."""
    if model.immunity is None:
        return np.inf
    laws = [each for each in (model.latent, recovery_law(model), model.immunity) if each is not None]
    cycle = sum(float(hazard_of(each).age_at(-np.log(_POINTS)).mean()) for each in laws)
    return max(_CYCLES * cycle, 0.0 if model.doses is None else float(model.doses.changes.max(initial=0)))


def _vaccinations(model: SIR, groups: np.ndarray, random: np.random.Generator) -> Episodes:
    """When each person's dose would begin and cease to protect them, if they are susceptible. Infinite if it fails."""
    vaccine, doses = model.vaccination, model.doses
    acts = np.full(len(groups), np.inf)
    if vaccine is None or doses is None:
        return Episodes(acts, acts)
    for at, shares in enumerate(doses.shares):
        own = np.flatnonzero(groups == at)
        turns = (random.permutation(len(own)) + 0.5) / max(len(own), 1)
        acts[own] = np.where(turns < shares[-1], np.interp(turns, shares, doses.times), np.inf)
    acts[random.random(len(acts)) >= float(vaccine.efficacy)] = np.inf
    starts, ends = people.draw_episodes(vaccine.delay, vaccine.waning, acts, random)
    return Episodes(starts, np.full(len(acts), np.inf) if ends is None else ends)


def _round(
    model: SIR, courses: Courses, population: int, groups: np.ndarray | None, random: np.random.Generator
) -> _Round:
    contacts = network.draw_contacts(model, courses, population, random, groups)
    immune = np.inf if model.immunity is None else hazard_of(model.immunity).draw(random, len(courses.recovery))
    first_contact = np.searchsorted(contacts.source, np.arange(len(courses.recovery) + 1))
    return _Round(courses, first_contact, contacts, courses.recovery + immune)


def spread(
    model: SIR,
    courses: Courses,
    arrivals: np.ndarray,
    groups: np.ndarray | None,
    horizon: float,
    random: np.random.Generator,
) -> Spread:
    """The arguments are those of `network.infection_times`."""
    population = len(courses.onset) - len(arrivals)
    own_groups = None if groups is None else groups[:population]
    vaccinations = _vaccinations(model, np.zeros(population) if own_groups is None else own_groups, random)
    assert vaccinations.ends is not None
    rounds = [_round(model, courses, population, groups, random)]
    starts, _, factors = np.array(people.epochs(model)).T
    queue: list[tuple[float, int]] = []

    def infect(person: int, now: float, drawn: _Round) -> None:
        own = slice(*drawn.first_contact[person : person + 2])
        _, target, wait, needs = drawn.contacts
        times, met = now + wait[own], target[own]
        if needs is not None:
            strength = factors[np.searchsorted(starts, times, "right") - 1]
            if model.drift is not None:
                strength = strength * drift_factor(model.drift, times, np)
            times, met = times[needs[own] < strength], met[needs[own] < strength]
        for contact in zip(times.tolist(), met.tolist(), strict=True):
            heapq.heappush(queue, contact)

    for seed, arrival in enumerate(arrivals.tolist(), population):
        infect(seed, arrival, rounds[0])
    susceptible_from = [0.0] * population
    infections = [0] * population
    acts = vaccinations.starts.tolist()  # infinite once it has been settled
    is_protected = np.zeros(population, bool)
    cases = []
    while queue and queue[0][0] <= horizon:
        now, person = heapq.heappop(queue)
        if acts[person] <= now:
            if susceptible_from[person] <= acts[person]:
                susceptible_from[person] = vaccinations.ends[person]
                is_protected[person] = True
            acts[person] = np.inf
        if now < susceptible_from[person]:
            continue
        number = infections[person]
        if number == len(rounds):
            rounds.append(_round(model, people.new_cases(model, population, random), population, own_groups, random))
        infections[person] += 1
        susceptible_from[person] = now + rounds[number].until_susceptible[person]
        cases.append((now, person, number, susceptible_from[person]))
        infect(person, now, rounds[number])

    is_protected |= np.isfinite(acts) & (np.array(susceptible_from) <= acts)
    times, persons, numbers, returns = np.reshape(cases, (-1, 4)).T
    hosts = np.append(persons.astype(int), np.arange(population, len(courses.onset)))
    table = np.stack([np.stack(each.courses)[:, :population] for each in rounds], 1)
    of_cases = table[:, numbers.astype(int), persons.astype(int)]
    return Spread(
        hosts=hosts,
        times=np.append(times, arrivals),
        courses=Courses(*np.hstack([of_cases, np.stack(courses)[:, population:]])),
        returns=returns,
        protection=vaccinations.of(is_protected),
        protected=np.flatnonzero(is_protected),
    )
