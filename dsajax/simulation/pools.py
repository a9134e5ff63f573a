"""Many people's courses of infection, laid out on cells of time since their infection."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import scipy

from dsajax.models.depletion import excess_degree, mean_degree
from dsajax.models.roles import contact_law
from dsajax.models.signals import signals_of
from dsajax.models.sir import SIR
from dsajax.signals.names import EVENTS, PREVALENCE
from dsajax.simulation import people
from dsajax.simulation.hazards import hazard_of
from dsajax.simulation.people import Episodes
from dsajax.solvers.grid import bucket

SIZE = 1024


class Pool(NamedTuple):
    """Each signal is taken to befall everyone."""

    contacts: np.ndarray  # (people, lags): how many each is expected to make
    lags: np.ndarray  # (people, events): the cell of each signal that is an event
    stocks: list[np.ndarray]  # (people, lags) for each of the others: who is in that state in the middle of the cell
    mean: np.ndarray  # (rows, lags)


class Pools(NamedTuple):
    cases: Pool
    seeds: Pool
    periods: np.ndarray  # the cases' infectious periods
    rows: list[str]  # the contacts, the events and the stocks


def counts_seeds(row: str, seed_recoveries: bool) -> bool:
    return row in ("contacts", PREVALENCE) or (row == "recoveries" and seed_recoveries)


def pools_for(model: SIR, width: float, cells: int, random: np.random.Generator, observed: Collection[str]) -> Pools:
    cases = people.new_cases(model, SIZE, random)
    seeds = people.seeds(model, SIZE, random)
    of_cases = {"infections": people.draw_episodes(model.delay, None, np.zeros(SIZE), random)}
    of_cases |= people.own_episodes(cases.onset, cases.recovery)
    for name, signal in signals_of(model).items():
        of_cases[name] = people.draw_episodes(signal.delay, signal.duration, np.zeros(SIZE), random)
    ends = [each.starts if each.ends is None else each.ends for each in of_cases.values()]
    longest = max(each.max() for each in (cases.end, seeds.end, seeds.recovery, *ends))
    edges = np.arange(min(cells, bucket(longest / width + 2, 32)) + 1) * width
    never = np.full(SIZE, 2 * edges[-1])
    of_seeds = {name: Episodes(never, None if each.ends is None else never) for name, each in of_cases.items()}
    of_seeds |= people.own_episodes(seeds.onset, seeds.recovery)

    wanted = [name for name in of_cases if name in (*EVENTS, *observed, *signals_of(model))]
    names = sorted(wanted, key=lambda name: of_cases[name].ends is not None)
    offsets = random.uniform(0, width, SIZE)
    edges_of_cases, edges_of_seeds = _numbers_of_edges(model, random)
    return Pools(
        cases=_pool(model, cases, [of_cases[name] for name in names], offsets, edges_of_cases, edges),
        seeds=_pool(model, seeds, [of_seeds[name] for name in names], np.zeros(SIZE), edges_of_seeds, edges),
        periods=cases.recovery - cases.onset,
        rows=["contacts", *names],
    )


def _numbers_of_edges(model: SIR, random: np.random.Generator) -> list[np.ndarray | None]:
    """For cases and for seeds, as the means of Poisson numbers. Degrees that vary less than those cannot be had."""
    if model.network is None:
        return [None, None]
    excess = float(excess_degree(model.network, np))
    ratio = excess / float(mean_degree(model.network))
    variances = np.maximum([1 - 1 / ratio, ratio - 1], 1e-6)
    drawn = [scipy.special.gammaincinv(1 / each, random.random(SIZE)) for each in variances]
    return [excess * each / each.mean() for each in drawn]


def _pool(
    model: SIR,
    courses: people.Courses,
    signals: list[Episodes],
    offsets: np.ndarray,
    partners: np.ndarray | None,
    edges: np.ndarray,
) -> Pool:
    """For people infected `offsets` into the first cell."""
    ages = np.minimum(edges - offsets[:, None], courses.end[:, None]) - courses.onset[:, None]
    so_far = hazard_of(contact_law(model)).by(ages)
    contacts = np.diff(so_far) if partners is None else -partners[:, None] * np.diff(np.exp(-so_far))
    events = np.stack([starts for starts, ends in signals if ends is None], 1)
    lags = np.minimum((events + offsets[:, None]) // edges[1], len(edges)).astype(np.int32)
    means = [np.bincount(column, minlength=len(edges) + 1)[: len(edges) - 1] / SIZE for column in lags.T]
    middles = edges[1:] - edges[1] / 2 - offsets[:, None]
    stocks = [
        ((starts[:, None] <= middles) & (middles < ends[:, None])).astype(float)
        for starts, ends in signals
        if ends is not None
    ]
    return Pool(contacts, lags, stocks, np.stack([contacts.mean(0), *means, *(each.mean(0) for each in stocks)]))
