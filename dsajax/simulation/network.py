"""An exact outbreak in O(N log N): draw everyone's contacts, and follow shortest paths from the seeds."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.common.errors import InputError
from dsajax.models.drift import drift_factor
from dsajax.models.roles import contact_law, is_modulated, mixing_in
from dsajax.models.sir import SIR
from dsajax.simulation.graphs import random_edges
from dsajax.simulation.hazards import hazard_of
from dsajax.simulation.people import Courses, epochs, susceptibilities

_MOST_CONTACTS = 150_000_000
_MOST_STRETCHES = 32  # each takes a pass through all contacts


class Contacts(NamedTuple):
    """Those that people would make once infected, in the order of their sources."""

    source: np.ndarray
    target: np.ndarray
    wait: np.ndarray  # since the source's infection
    needs: np.ndarray | None  # the least factor on transmission under which it happens


def draw_contacts(
    model: SIR, courses: Courses, population: int, random: np.random.Generator, groups: np.ndarray | None
) -> Contacts:
    contact = hazard_of(contact_law(model))
    strongest = max(factor for _, _, factor in epochs(model))
    if model.drift is not None:
        strongest *= float(np.exp(max(np.max(np.asarray(model.drift.path)), 0)))
    already = np.append(np.zeros(population), contact.by(-courses.onset[population:]))
    to_come = np.maximum(contact.by(courses.end - courses.onset) - already, 0)
    if groups is not None:
        source, target = _between_groups(model, strongest * to_come, groups, population, random)
        share = random.random(len(source))
    elif model.network is None:
        source, target = _at_random(model, strongest * to_come, population, random)
        share = random.random(len(source))
    else:
        source, target, share = _along_edges(model, already, to_come, strongest, random)
    age = contact.age_at(already[source] + to_come[source] * share)
    wait = np.maximum(courses.onset[source] + age, 1e-300)
    return Contacts(source, target, wait, strongest * random.random(len(source)) if is_modulated(model) else None)


def infection_times(
    model: SIR, courses: Courses, arrivals: np.ndarray, random: np.random.Generator, groups: np.ndarray | None = None
) -> np.ndarray:
    """For the susceptibles, who come first in `courses`, and then the seeds; infinite for those who escape."""
    population = len(courses.onset) - len(arrivals)
    source, target, wait, needs = draw_contacts(model, courses, population, random, groups)
    stretches = epochs(model)
    times = np.append(np.full(population, np.inf), arrivals)
    if model.drift is not None or len(stretches) > _MOST_STRETCHES:
        assert needs is not None
        return _spread_in_turn(model, times, source, target, wait, needs)
    for start, end, factor in stretches:
        live = slice(None) if needs is None else needs < factor
        reached = _spread(times, source[live], target[live], wait[live], start, end)
        times = np.where(np.isinf(times) & (reached < end), reached, times)
    return times


def _check_contacts(expected: np.ndarray) -> None:
    if not expected.sum() < _MOST_CONTACTS:
        raise InputError(
            f"This outbreak would make {expected.sum():.2g} contacts, past the limit of {_MOST_CONTACTS:,}. "
            "Lower the population, or check the model's R0."
        )


def _at_random(
    model: SIR, expected: np.ndarray, population: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Who contacts whom, when each person is `expected` to make so many contacts."""
    weights = susceptibilities(model, population, random)
    expected = expected if weights is None else expected * weights.mean()
    _check_contacts(expected)
    source = np.repeat(np.arange(len(expected)), random.poisson(expected))
    if weights is None:
        return source, random.integers(population, size=len(source), dtype=np.int32)
    running = weights.cumsum()
    return source, np.searchsorted(running, running[-1] * random.random(len(source))).astype(np.int32)


def _between_groups(
    model: SIR, expected: np.ndarray, groups: np.ndarray, population: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The same, for susceptibles who stand in the order of their groups."""
    mixing = mixing_in(model, np)
    sizes = np.bincount(groups[:population], minlength=len(mixing.shares))
    contacts = sizes[:, None] * mixing.matrix / (population * mixing.shares)
    expected = expected * contacts.sum(0)[groups]
    _check_contacts(expected)
    source = np.repeat(np.arange(len(expected)), random.poisson(expected))
    met = np.empty(len(source), int)
    for group, running in enumerate(contacts.cumsum(0).T):
        own = np.flatnonzero(groups[source] == group)
        met[own] = np.searchsorted(running, running[-1] * random.random(len(own)), "right")
    return source, ((sizes.cumsum() - sizes)[met] + random.integers(sizes[met])).astype(np.int32)


def _along_edges(
    model: SIR, already: np.ndarray, to_come: np.ndarray, strongest: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Who contacts whom, and after what share of the hazard that is still to come."""
    assert model.network is not None
    source, target = random_edges(model.network, len(to_come), random)
    first = random.exponential(size=len(source)) - already[source]
    if not is_modulated(model):
        happens = (first > 0) & (first < to_come[source])
        return source[happens], target[happens], first[happens] / to_come[source[happens]]
    # A contact may be averted, and the pair's next one then counts. Those of a seed before time zero have been.
    expected = strongest * to_come[source] * (first > 0)
    _check_contacts(expected)
    edges = np.repeat(np.arange(len(source)), random.poisson(expected))
    return source[edges], target[edges], random.random(len(edges))


def _spread(
    times: np.ndarray, source: np.ndarray, target: np.ndarray, wait: np.ndarray, start: float, end: float
) -> np.ndarray:
    """First arrivals from `start` on. One extra node stands for all who are infected by then."""
    people = len(times)
    arrival = times[source] + wait
    later = np.isinf(arrival)
    pending = ~later & (arrival >= start)
    rows = np.append(np.bincount(source[later], minlength=people), pending.sum()).cumsum()
    # Built from its parts, the matrix keeps repeated contacts apart and does not add their times.
    graph = scipy.sparse.csr_array(
        (np.append(wait[later], arrival[pending]), np.append(target[later], target[pending]),
         np.append(0, rows).astype(np.int32)),
        shape=(people + 1, people + 1),
    )  # fmt: skip
    return scipy.sparse.csgraph.dijkstra(graph, indices=people, limit=end)[:-1]


def _spread_in_turn(
    model: SIR, times: np.ndarray, source: np.ndarray, target: np.ndarray, wait: np.ndarray, needs: np.ndarray
) -> np.ndarray:
    """If whether a contact happens depends on its very moment, cases are followed one by one."""
    starts, _, factors = np.array(epochs(model)).T
    first_contact = np.searchsorted(source, np.arange(len(times) + 1))
    queue = sorted((float(times[person]), person) for person in np.flatnonzero(np.isfinite(times)).tolist())
    while queue:
        now, person = heapq.heappop(queue)
        own = slice(first_contact[person], first_contact[person + 1])
        if now > times[person] or own.start == own.stop:
            continue
        arrivals = now + wait[own]
        strength = factors[np.searchsorted(starts, arrivals, "right") - 1]
        if model.drift is not None:
            strength = strength * drift_factor(model.drift, arrivals, np)
        happen = needs[own] < strength
        for arrival, other in zip(arrivals[happen].tolist(), target[own][happen].tolist(), strict=True):
            if arrival < times[other]:
                times[other] = arrival
                heapq.heappush(queue, (arrival, other))
    return times
