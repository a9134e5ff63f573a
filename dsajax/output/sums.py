"""`forecast_sum`: the counts still to come in several places together."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsajax.batches.table import Fits
from dsajax.common.errors import InputError, choice
from dsajax.common.text import printable
from dsajax.data.units import has_count
from dsajax.output.forecast import checked_quantiles, draw_counts, intervals_in, intervals_joined, time_column
from dsajax.results.bands import usual_interval
from dsajax.results.estimate import Estimate


def are_joint(results: Iterable[Estimate]) -> bool:
    """Whether a row of one's draws goes with the same row of each other's."""
    return all("pooled" in each.provenance for each in results)


def forecast_sum(
    fits: Fits,
    days: float = 28,
    *,
    places: Iterable[Any] | None = None,
    quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975),
    weekly: bool = False,
) -> pd.DataFrame:
    """Quantiles of the cases in several pooled places together. They allow for the places' rising and falling as one.

    Args:
        fits: From `track_many` with `pooled=True`.
        days: How far past the data to go, in the data's unit of time.
        places: Their names. By default all, except those that are sums of others.
        quantiles: Which to give.
        weekly: As in `forecast`.

    Returns:
        A table with a row for each `date` (`time`, for data without dates) and `quantile`. `value` counts the interval
        that starts then.

    Examples:
        >>> counts = {"north": [14, 25, 47, 88, 160, 310], "south": [9, 12, 30, 41, 95, 170]}
        >>> regions = {name: dsa.Data(dsa.Counts(each, edges=range(0, 43, 7))) for name, each in counts.items()}
        >>> fits = dsa.track_many(regions, dsa.Gamma(3.2, 1.8), pooled=True)
        >>> bool(dsa.forecast_sum(fits, 7, quantiles=[0.5])["value"].item() > 310 + 170)
        True
    """
    if not isinstance(fits, Fits) or not fits.fits or not are_joint(fits.fits.values()):
        raise InputError(
            "forecast_sum takes the result of track_many with pooled=True, on at least three periods of cases. Places "
            "that were tracked alone would give their sum too narrow a range."
        )
    names = _each_case_once(fits) if places is None else _checked(places, fits)
    if failed := [name for name in names if name not in fits.fits]:
        raise InputError(
            printable(f"{failed[0]} has no forecast, so the sum would lack it. Name the others in places=.")
        )
    members = [fits.fits[name] for name in names]
    if not all(has_count(each.data) for each in members):
        raise InputError("Rates and shares of several places have no sum. Track their total as a place of its own.")
    shares = checked_quantiles(quantiles)
    step = max(usual_interval(each.data) for each in members)
    joined = intervals_joined(step, weekly)
    fine = step * np.arange(joined * intervals_in(days, step * joined) + 1)
    ahead = fine[::joined]
    summed = sum(_counts_of(each, fine).reshape(-1, len(ahead) - 1, joined).sum(2) for each in members)
    data = members[0].data
    rows = {
        time_column(data): data.label(np.repeat(data.horizon + ahead[:-1], len(shares))),
        "quantile": np.tile(shares, len(ahead) - 1),
        "value": np.quantile(summed, shares, axis=0).T.ravel(),
    }
    return pd.DataFrame(rows)


def _each_case_once(fits: Fits) -> list[Any]:
    facts = {name: each.provenance["pooled"] for name, each in fits.fits.items()}
    whole = [name for name in facts if facts[name].get("is_whole")]
    return whole or [name for name in fits.index if name not in facts or not facts[name]["is_total"]]


def _held_by(name: Any, fits: Fits) -> set[str]:
    """The places whose cases it holds. Format 3 knew only the total of all, and did not list its parts."""
    facts = fits.fits[name].provenance["pooled"] if name in fits.fits else {}
    if facts.get("is_whole") or (facts.get("is_total") and "parts" not in facts):
        return set(map(str, fits.index))
    return set(facts.get("parts") or [str(name)])


def _checked(places: Iterable[Any], fits: Fits) -> list[Any]:
    names = list(dict.fromkeys([places] if isinstance(places, str) else places))
    for name in names:
        choice("place", name, list(fits.index))
    if not names:
        raise InputError("places is empty. Name at least one, or leave it out.")
    holder: dict[str, Any] = {}
    for name in names:
        for part in _held_by(name, fits):
            if holder.setdefault(part, name) != name:
                both = f"{holder[part]} and {name} hold the same cases"
                raise InputError(printable(f"{both}, so their sum would count them twice. Leave one out."))
    return names


def _counts_of(member: Estimate, ahead: np.ndarray) -> np.ndarray:
    drawn = draw_counts(member, member.data.horizon + ahead, next(iter(member.data.events)))
    member.curves.recent.clear()  # or those of every place would be kept at once
    return drawn
