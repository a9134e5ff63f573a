"""Many people's courses of infection, laid out on cells of time since their infection."""

from typing import NamedTuple

import numpy as np

from dsajax.models.roles import contact_law
from dsajax.models.sir import SIR
from dsajax.simulation import people
from dsajax.simulation.hazards import hazard_of
from dsajax.solvers.grid import bucket

SIZE = 1024


class Pool(NamedTuple):
    contacts: np.ndarray  # (people, lags): how many each is expected to make
    lags: np.ndarray  # (people, 2): of the report and of the recovery
    mean: np.ndarray  # (3, lags): of the contacts, the reports and the recoveries


class Pools(NamedTuple):
    cases: Pool
    seeds: Pool
    periods: np.ndarray  # the cases' infectious periods


def pools_for(model: SIR, width: float, cells: int, random: np.random.Generator) -> Pools:
    cases = people.new_cases(model, SIZE, random)
    seeds = people.seeds(model, SIZE, random)
    delay = np.zeros(SIZE) if model.delay is None else hazard_of(model.delay).draw(random, SIZE)
    longest = max(each.max() for each in (cases.end, seeds.end, cases.recovery, seeds.recovery, delay))
    edges = np.arange(min(cells, bucket(longest / width + 2, 32)) + 1) * width
    never_reported = np.full(SIZE, 2 * edges[-1])
    return Pools(
        cases=_pool(model, cases, delay, random.uniform(0, width, SIZE), edges),
        seeds=_pool(model, seeds, never_reported, np.zeros(SIZE), edges),
        periods=cases.recovery - cases.onset,
    )


def _pool(model: SIR, courses: people.Courses, delay: np.ndarray, offsets: np.ndarray, edges: np.ndarray) -> Pool:
    """For people infected `offsets` into the first cell."""
    ages = np.minimum(edges - offsets[:, None], courses.end[:, None]) - courses.onset[:, None]
    contacts = np.diff(hazard_of(contact_law(model)).by(ages))
    lags = (np.stack([delay, courses.recovery], 1) + offsets[:, None]) // edges[1]
    lags = np.minimum(lags, len(edges)).astype(np.int32)
    ends = [np.bincount(column, minlength=len(edges) + 1)[: len(edges) - 1] / SIZE for column in lags.T]
    return Pool(contacts, lags, np.stack([contacts.mean(0), *ends]))
