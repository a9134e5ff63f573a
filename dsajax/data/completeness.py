"""Recent counts of which only a share has been reported so far."""

from typing import Any, NamedTuple

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.streams import Stream
from dsajax.signals.kind import Binned

# A stated share is itself a guess. The variance of its log is this times -log(share), as if each late report
# added its own error: 0.93 is then good to 9%, 0.5 to 29%, and 1 is exact.
_VARIANCE_PER_LOG_SHARE = 0.35**2
_SETTLED = 0.025


class Reported(NamedTuple):
    """How much of each count has come in so far."""

    shares: np.ndarray  # above one for counts that tend to be revised down
    variances: np.ndarray  # of their logs

    @property
    def is_final(self) -> np.ndarray:
        return (self.shares == 1) & (self.variances == 0)

    @property
    def is_settled(self) -> np.ndarray:
        """Near enough to final for a forecast to be scored against it. Some series are revised a little for years."""
        return (np.abs(self.shares - 1) < _SETTLED) & (self.variances < (2 * _SETTLED) ** 2)

    def over(self, intervals: int) -> "Reported":
        """With final counts before these, to make so many."""
        before = (intervals - len(self.shares), 0)
        return Reported(np.pad(self.shares, before, constant_values=1), np.pad(self.variances, before))


def guessed_variance(shares: np.ndarray) -> np.ndarray:
    return _VARIANCE_PER_LOG_SHARE * np.abs(np.log(shares))


def stated(shares: tuple[float, ...]) -> Reported:
    return Reported(np.array(shares, float), guessed_variance(np.array(shares, float)))


def as_shares(given: Any) -> tuple[float, ...]:
    try:
        shares = np.atleast_1d(np.array(() if given is None else given, float))
    except (TypeError, ValueError):
        shares = np.array([np.nan])
    if shares.ndim != 1 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError(
            f"completeness takes shares above 0 and at most 1, such as [0.8, 0.93]; got {given!r}. Write 93% as 0.93, "
            "and leave out an interval of which nothing has been reported."
        )
    return tuple(shares.tolist())


def checked_shares(given: Any, infections: Stream | None) -> tuple[float, ...]:
    shares = as_shares(given)
    if not shares:
        return ()
    if not isinstance(infections, Binned):
        raise InputError("completeness describes counts of infections, and these data have none. Leave it out.")
    if len(shares) > len(infections.values):
        raise InputError(
            f"completeness has {len(shares)} shares, and there are only {len(infections.values)} counts. "
            "Give one for each of the last few."
        )
    return shares
