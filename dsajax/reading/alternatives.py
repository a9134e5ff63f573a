"""Alternative readings of the same cells: how they are weighed, and what is said when none wins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.reading.advice import Advice

# Leads in score, which is a rough log odds. The first makes a reading our advice, and the second rules the others out.
CLEAR = 2.5
DECISIVE = 5.0
# A wrong reading of dates scatters them. One that fills its span this many times as well as another wins.
_CLEARLY_BETTER = 1.5


class Alternative(NamedTuple):
    meaning: str
    flag: Advice | str  # that chooses it
    score: float = 0.0


class Undecided(InputError):
    finding: str = ""
    alternatives: Sequence[Alternative] = ()

    @property
    def advised(self) -> tuple[str, Advice] | None:
        """The meaning and the options of the clear winner, if there is one and it can be followed as it stands."""
        if not self.alternatives:
            return None
        (meaning, flag, score), *others = self.alternatives
        is_clear = all(score - each.score >= CLEAR for each in others)
        return (meaning, flag) if is_clear and isinstance(flag, Advice) and flag.is_complete else None


def undecided(finding: str, alternatives: Sequence[Alternative]) -> Undecided:
    ranked = sorted(alternatives, key=lambda each: -each.score)
    error = Undecided(" ".join([finding, *(f"If {each.meaning}, give {each.flag}." for each in ranked)]))
    error.finding = finding
    error.alternatives = ranked
    return error


def fill(days: np.ndarray, length: float) -> float:
    """The share of the intervals between the first date and the last that have a date."""
    distinct = np.unique(days[~np.isnan(days)])
    return float(min(len(distinct) / (np.ptp(distinct) / length + 1), 1)) if len(distinct) else 0.0


def plausible(merits: Sequence[float]) -> list[int]:
    """The readings that the best does not clearly beat."""
    return [at for at, merit in enumerate(merits) if merit * _CLEARLY_BETTER > max(merits)]
