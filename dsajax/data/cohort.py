"""`Cohort`: the cases of a line list, each of which has died, has recovered or is still open."""

from dataclasses import dataclass, field

import numpy as np

from dsajax.common.text import counted, printable
from dsajax.data.delays import Origin, last_day
from dsajax.data.notes import Reading

OPEN, DIED, RECOVERED = range(3)


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """From `read_cohort`, for `fatality`. Equal cases share a row, and no ID is kept."""

    onset: np.ndarray  # (2, rows): its window
    ending: np.ndarray  # (2, rows): that of the death or the recovery, or NaN where it has no date
    status: np.ndarray
    weights: np.ndarray
    growth: np.ndarray
    until: float
    origin: Origin = None
    reading: Reading = field(default_factory=Reading)

    def count(self, status: int) -> float:
        return float(self.weights[self.status == status].sum())

    @property
    def is_timed(self) -> np.ndarray:
        return ~np.isnan(self.ending[0])

    def in_words(self) -> list[str]:
        untimed = self.weights[(self.status == DIED) & ~self.is_timed].sum()
        died, recovered, still_open = map(self.count, (DIED, RECOVERED, OPEN))
        cases = counted(self.weights.sum(), "case")
        lines = [
            f"Read from {self.reading.source}: {cases} by {last_day(self.origin, self.until)}, "
            f"of which {died:,.0f} died, {recovered:,.0f} recovered and {still_open:,.0f} are open.",
            *([f"{counted(untimed, 'death')} without both dates count too."] if untimed else []),
            *(f"- {each}" for each in self.reading.adjustments),
        ]
        return list(map(printable, lines))

    def __repr__(self) -> str:
        warnings = [printable(f"Warning ({each.code}): {each.message}") for each in self.reading.warnings]
        return "\n".join([*self.in_words(), *warnings])
