"""Alternative readings of the same cells: how they are weighed, and what is said when none wins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsajax.common.errors import InputError

# A wrong reading of dates scatters them. One that fills its span this many times as well as another wins.
_CLEARLY_BETTER = 1.5


class Alternative(NamedTuple):
    meaning: str
    flag: str  # that chooses it


class Undecided(InputError):
    finding: str = ""
    alternatives: Sequence[Alternative] = ()


def undecided(finding: str, alternatives: Sequence[Alternative]) -> Undecided:
    error = Undecided(" ".join([finding, *(f"If {each.meaning}, give {each.flag}." for each in alternatives)]))
    error.finding = finding
    error.alternatives = alternatives
    return error


def fill(days: np.ndarray, length: float) -> float:
    """The share of the intervals between the first date and the last that have a date."""
    distinct = np.unique(days[~np.isnan(days)])
    return float(min(len(distinct) / (np.ptp(distinct) / length + 1), 1)) if len(distinct) else 0.0


def plausible(merits: Sequence[float]) -> list[int]:
    """The readings that the best does not clearly beat."""
    return [at for at, merit in enumerate(merits) if merit * _CLEARLY_BETTER > max(merits)]
