"""How the number of susceptibles departs from its mean, when immunity wanes or people are vaccinated.

A case is missing from them until it is susceptible again, and a protected person until that wanes. Both times are
random, which adds noise of its own. Doses protect more people where more are susceptible.
"""

from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.layout import Layout
from dsajax.models.roles import group_shares
from dsajax.models.sir import SIR
from dsajax.simulation.hazards import hazard_of
from dsajax.simulation.turnover import until_susceptible


class Susceptibles(NamedTuple):
    """In the middle of each cell. Groups' cells follow one another."""

    mean: np.ndarray
    by_infection: np.ndarray  # how many fewer there are for one more case in each cell
    covariance: np.ndarray | None  # given the cases


def susceptibles(model: SIR, layout: Layout, random: np.random.Generator) -> Susceptibles:
    cells = layout.cells
    each_group = np.eye(layout.groups)
    ages = np.maximum(np.subtract.outer(np.arange(cells), np.arange(cells)), 0) * layout.edges[1]
    so_far = np.tri(cells) - np.eye(cells) / 2
    people = np.repeat(layout.population * np.asarray(group_shares(model)), cells)
    if layout.protected is None:
        lasting = np.kron(each_group, so_far)
        return Susceptibles(_left(people - lasting @ layout.infected, layout), lasting, None)

    returns = np.sort(until_susceptible(model, random))
    immune = np.kron(each_group, so_far * (1 - np.searchsorted(returns, ages) / len(returns)))
    vaccine = model.vaccination
    kept = 1.0 if vaccine is None or vaccine.waning is None else np.exp(-hazard_of(vaccine.waning).by(ages))
    protected = np.kron(each_group, so_far * kept)
    mean = _left(people - immune @ layout.infected - protected @ layout.protected, layout)
    # The number of doses is known, so only whether each one protects is left to chance.
    efficacy = 0.0 if vaccine is None else float(vaccine.efficacy)
    noise = _covariance(immune, layout.infected, 1.0, cells) + _covariance(protected, layout.protected, efficacy, cells)
    response = np.linalg.inv(np.eye(len(mean)) + protected * (layout.protected / mean))
    return Susceptibles(mean, response @ immune, response @ noise @ response.T)


def _left(susceptible: np.ndarray, layout: Layout) -> np.ndarray:
    return np.maximum(susceptible, layout.infected / 2 + 1e-300)


def _covariance(lasting: np.ndarray, entering: np.ndarray, chance: float, cells: int) -> np.ndarray:
    """Of the number in a state, which each candidate enters with this chance. `entering` is the mean number who do."""
    # One who is there at the later of two times, and had entered by the earlier, is there at both.
    has_entered = np.kron(np.eye(len(entering) // cells), np.tri(cells) - np.eye(cells) / 2)
    whole = np.where(has_entered > 0, lasting / np.maximum(has_entered, 0.5), 0)
    at_both = np.tril(whole * entering @ (has_entered > 0).T)
    return np.asarray(at_both + np.tril(at_both, -1).T - chance * whole * entering @ whole.T)
