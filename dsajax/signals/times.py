"""Times of single events that are censored or truncated. Exact times are a plain array."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError
from dsajax.signals.numbers import LEFT_OUT, as_numbers, one_for_each


@dataclass(frozen=True, eq=False, repr=False)
class Intervals:
    """Times known to lie between `lower` and `upper`.

    Equal ends are an exact time, a lower end of 0 is left-censored, and an upper end of infinity is
    right-censored. An infection or recovery is a case only if it happened by the horizon, so for those
    streams infinity means the horizon.

    Args:
        weights: How many cases each row stands for.
        truncated_below: The case would have gone unseen had its time been below this. One number or one each.
        truncated_above: Likewise, above this.
        unobserved: Pairs (start, end) within which no case could be seen.
        start_width: For periods whose own start is known only to within this width, such as a day. All
            other values then count from the beginning of that day.
    """

    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray = LEFT_OUT
    _: KW_ONLY
    truncated_below: np.ndarray = LEFT_OUT
    truncated_above: np.ndarray = LEFT_OUT
    unobserved: np.ndarray = ()  # type: ignore[assignment]
    start_width: float = 0.0

    if TYPE_CHECKING:

        def __init__(
            self,
            lower: ArrayLike,
            upper: ArrayLike,
            weights: ArrayLike | None = None,
            *,
            truncated_below: ArrayLike | None = None,
            truncated_above: ArrayLike | None = None,
            unobserved: ArrayLike = (),
            start_width: float = 0.0,
        ) -> None: ...

    def __post_init__(self) -> None:
        lower = as_numbers("Intervals' lower", self.lower)
        size = len(lower)
        upper = one_for_each("Intervals' upper", self.upper, np.nan, size, infinite=True)
        below = one_for_each("truncated_below", self.truncated_below, 0, size)
        above = one_for_each("truncated_above", self.truncated_above, np.inf, size, infinite=True)
        gaps = _gaps(self.unobserved)
        exact = lower == upper
        hidden = ((gaps[:, 0] <= lower[:, None]) & (upper[:, None] <= gaps[:, 1])).any(1) & ~(
            exact & np.isin(lower, gaps)
        )
        for found, problem in (
            (upper < lower, "ends before it starts"),
            (above <= below, "has truncated_above at or below truncated_below"),
            (np.where(exact, (lower < below) | (lower > above), (upper <= below) | (lower >= above)),
             "lies outside its own truncation limits, so it could not have been seen"),
            (hidden, "lies within an unobserved stretch, so it could not have been seen"),
        ):  # fmt: skip
            if found.any():
                at = int(found.argmax())
                raise InputError(f"Interval {at} ({lower[at]:g} to {upper[at]:g}) {problem}. Correct that row.")
        vars(self).update(
            lower=lower,
            upper=upper,
            weights=one_for_each("Intervals' weights", self.weights, 1, size),
            truncated_below=below,
            truncated_above=above,
            unobserved=gaps,
            start_width=float(as_numbers("start_width", [self.start_width])[0]),
        )

    def __repr__(self) -> str:
        return f"Intervals({self.weights.sum():,.10g} cases in {len(self.lower)} rows)"


def _gaps(pairs: Any) -> np.ndarray:
    gaps = np.array(pairs, dtype=float)
    if not gaps.size:
        return np.zeros((0, 2))
    if gaps.ndim != 2 or gaps.shape[1] != 2:
        raise InputError("unobserved must be a list of (start, end) pairs.")
    ends = as_numbers("unobserved", gaps[np.argsort(gaps[:, 0])].ravel())
    if (np.diff(ends) < 0).any():
        raise InputError("Each unobserved stretch must end after it starts, and they must not overlap.")
    return ends.reshape(-1, 2)
