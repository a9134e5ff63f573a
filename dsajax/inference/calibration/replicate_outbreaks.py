"""How an outbreak's counts vary together, measured on exact outbreaks of the fitted model. None is refitted.

An outbreak from few seeds may run weeks early or late. A fit would absorb that in rho, but the score at a
fixed estimate would take it for a change in everything else. So each replicate is moved in time onto the
fitted curve, and what that amounts to in rho is added back as a straight line.
"""

from itertools import islice

import numpy as np

from dsajax.inference.calibration.layout import Layout
from dsajax.models.roles import has_turnover, is_modulated
from dsajax.models.signals import scale_row, signals_of
from dsajax.models.sir import Model
from dsajax.models.slots import fill
from dsajax.simulation.outbreak import Outbreak, episodes_of, number_at, run_outbreak

# These leave a standard error uncertain by 5%.
_REPLICATES = 200
_FEWEST_REPLICATES = 50
_MOST_TRIES = 2000
_TAKE_OFF = 0.1  # of the infections that the mean field has by the horizon
# Covariances grow in proportion to the population, so a larger one is stood for by one with this many of each.
_ENOUGH_PEOPLE = 1000
_ENOUGH_SEEDS = 10
_MOST_PEOPLE = 20_000


def excess_covariance(model: Model, layout: Layout, seed_recoveries: bool, seed: int) -> np.ndarray | None:
    """Of the layout's counts, less that of independent Poisson counts. None if outbreaks cannot be replicated."""
    model = fill(model, {scale_row(model, name): 1.0 for name in signals_of(model)})
    rho = float(model.rho)
    people = round(min(layout.population, max(_ENOUGH_PEOPLE, _ENOUGH_SEEDS / rho)))
    if model.imports is not None or has_turnover(model) or not 1 <= people <= _MOST_PEOPLE / (1 + rho):
        return None
    seeds = max(round(rho * people), 1)
    share = people / layout.population
    least = max(_TAKE_OFF * layout.infected.sum() * share, 1)
    tries = np.random.default_rng([seed, 3]).integers(2**31, size=_MOST_TRIES)
    outbreaks = (run_outbreak(model, people, seeds, int(each)) for each in tries)
    taken_off = (each for each in outbreaks if (each.infection_times <= layout.edges[-1]).sum() >= least)
    replicates = list(islice(taken_off, _REPLICATES))
    if len(replicates) < _FEWEST_REPLICATES:
        return None

    lateness = np.zeros(len(replicates))
    by_lateness = np.zeros(0)
    # Where transmission follows the calendar, a late outbreak is no copy of an early one.
    if layout.by_rho is not None and not is_modulated(model):
        lateness, by_lateness = _timing(replicates, layout, layout.by_rho, share)
    pairs = zip(replicates, lateness, strict=True)
    counts = np.array([_counts(each, late, layout, seed_recoveries) for each, late in pairs], float)
    poisson = np.diag(counts.mean(0))
    counts[:, : len(by_lateness)] += lateness[:, None] * by_lateness
    return np.asarray((np.cov(counts.T) - poisson) / share)


def _timing(
    replicates: list[Outbreak], layout: Layout, by_rho: dict[str, np.ndarray], share: float
) -> tuple[np.ndarray, np.ndarray]:
    """How late each replicate took off, and how the events change when rho makes the curve one unit later."""
    so_far = np.append(0, layout.infected_so_far)
    cases = max(int(_TAKE_OFF * so_far[-1] * share), 1)
    expected = np.interp(cases / share, so_far, layout.edges)
    lateness = np.array([each.infection_times[cases - 1] for each in replicates]) - expected

    slopes = np.concatenate(list(by_rho.values()))
    by_cell = np.reshape(list(layout.events.values()), (-1, layout.cells))
    later = -np.gradient(by_cell, layout.edges[1], axis=1).ravel()
    return lateness, share * slopes * (later @ slopes) / (slopes @ slopes + 1e-300)


def _counts(outbreak: Outbreak, lateness: float, layout: Layout, seed_recoveries: bool) -> np.ndarray:
    parts = outbreak.groups.values() or [outbreak]
    counts = [_events(each, name, lateness, layout, seed_recoveries) for name in layout.events for each in parts]
    if layout.period_edges is not None:
        periods = (outbreak.recovery_times - outbreak.onset_times)[: outbreak.final_size]
        is_seen = outbreak.infection_times - lateness <= layout.edges[-1]
        counts.append(np.histogram(periods[is_seen], layout.period_edges)[0])
    return np.concatenate(counts)


def _events(outbreak: Outbreak, name: str, lateness: float, layout: Layout, seed_recoveries: bool) -> np.ndarray:
    starts, ends = episodes_of(outbreak, name)
    if ends is not None:
        return number_at(starts, ends, (layout.edges[1:] + layout.edges[:-1]) / 2 + lateness)
    of_cases, of_seeds = np.split(starts, [outbreak.final_size])
    return np.histogram(np.append(of_cases - lateness, of_seeds if seed_recoveries else []), layout.edges)[0]
