"""Many people's courses of infection, laid out on cells of time since their infection."""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.data.observations import EVENTS, PREVALENCE
from dsajax.models.depletion import excess_degree, mean_degree
from dsajax.models.roles import contact_law
from dsajax.models.sir import SIR
from dsajax.simulation import people
from dsajax.simulation.hazards import hazard_of
from dsajax.solvers.grid import bucket

SIZE = 1024


class Pool(NamedTuple):
    contacts: np.ndarray  # (people, lags): how many each is expected to make
    lags: np.ndarray  # (people, events): of the report, the recovery, and each outcome if it were certain
    mean: np.ndarray  # (rows, lags), in the order of `pool_rows`
    infectious: np.ndarray | None  # (people, lags): whether each is, in the middle of the cell


class Pools(NamedTuple):
    cases: Pool
    seeds: Pool
    periods: np.ndarray  # the cases' infectious periods


def pool_rows(model: SIR, with_prevalence: bool) -> list[str]:
    return ["contacts", *EVENTS, *(model.outcomes or ()), *[PREVALENCE] * with_prevalence]


def counts_seeds(row: str, seed_recoveries: bool) -> bool:
    return row in ("contacts", PREVALENCE) or (row == "recoveries" and seed_recoveries)


def pools_for(model: SIR, width: float, cells: int, random: np.random.Generator, with_prevalence: bool) -> Pools:
    cases = people.new_cases(model, SIZE, random)
    seeds = people.seeds(model, SIZE, random)
    delay = np.zeros(SIZE) if model.delay is None else hazard_of(model.delay).draw(random, SIZE)
    outcomes = [hazard_of(each.delay).draw(random, SIZE) for each in (model.outcomes or {}).values()]
    longest = max(each.max() for each in (cases.end, seeds.end, cases.recovery, seeds.recovery, delay, *outcomes))
    edges = np.arange(min(cells, bucket(longest / width + 2, 32)) + 1) * width
    never = np.full(SIZE, 2 * edges[-1])
    offsets = random.uniform(0, width, SIZE)
    of_cases, of_seeds = _numbers_of_edges(model, random)
    return Pools(
        cases=_pool(model, cases, [delay, *outcomes], offsets, of_cases, edges, with_prevalence),
        seeds=_pool(model, seeds, [never] * (1 + len(outcomes)), np.zeros(SIZE), of_seeds, edges, with_prevalence),
        periods=cases.recovery - cases.onset,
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
    delays: list[np.ndarray],
    offsets: np.ndarray,
    partners: np.ndarray | None,
    edges: np.ndarray,
    with_prevalence: bool,
) -> Pool:
    """For people infected `offsets` into the first cell. `delays` are to the report, and then to each outcome."""
    ages = np.minimum(edges - offsets[:, None], courses.end[:, None]) - courses.onset[:, None]
    so_far = hazard_of(contact_law(model)).by(ages)
    contacts = np.diff(so_far) if partners is None else -partners[:, None] * np.diff(np.exp(-so_far))
    lags = (np.stack([delays[0], courses.recovery, *delays[1:]], 1) + offsets[:, None]) // edges[1]
    lags = np.minimum(lags, len(edges)).astype(np.int32)
    means = [np.bincount(column, minlength=len(edges) + 1)[: len(edges) - 1] / SIZE for column in lags.T]
    infectious = None
    if with_prevalence:
        middles = edges[1:] - edges[1] / 2 - offsets[:, None]
        infectious = ((courses.onset[:, None] <= middles) & (middles < courses.recovery[:, None])).astype(float)
        means.append(infectious.mean(0))
    return Pool(contacts, lags, np.stack([contacts.mean(0), *means]), infectious)
