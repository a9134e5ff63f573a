"""Single values that would rewrite a whole curve. Each function takes one series in date order, NaN where blank."""

from collections.abc import Callable

import numpy as np

from dsajax.common.text import counted
from dsajax.reading import names
from dsajax.reading.advice import option
from dsajax.reading.alternatives import Alternative, undecided
from dsajax.reading.axis import Dates
from dsajax.reading.names import is_called
from dsajax.reading.options import Log, Options

_NEGATIVE_MARKS = (-98, -99, -888, -998, -999, -8888, -9998, -9999, -99999)
_POSITIVE_MARKS = (999, 9999, 99999, 999999)
# A value must be this many times off its neighbours, and a total at least this large, for it to be beyond doubt.
_FAR_OFF = 2
_FAR_ABOVE = 5
_LEAST_TOTAL = 20
_FALL_AT_NEW_YEAR = 0.8


def mended(values: np.ndarray, dates: Dates, inside: np.ndarray, column: str, options: Options, log: Log) -> np.ndarray:
    """Only what lies `inside` the window is reported."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 3:
        return values

    def report(code: str, at: np.ndarray, finding: Callable[[str], str], remedy: str) -> None:
        shown = known[at][inside[known[at]]]
        if len(shown):
            more = f" and {counted(len(shown) - 1, 'other date')}" if len(shown) > 1 else ""
            log.flag(code, finding(dates.text(dates.days[shown[0]]) + more), remedy)

    series = values[known]
    if options.decimal is None and (restored := _with_thousands(series)) is not None:
        report(
            "doubtful_numbers",
            np.flatnonzero(restored != series),
            lambda when: f"In '{column}', the fractions on {when} were read as thousands that lost their last zeros.",
            f"If they are fractions, give {option('decimal', '.')}.",
        )
        series = restored
    _check_marks(series, inside[known], column, options)
    if options.cumulative:
        series = _without_restarts(series, dates.take(known), column, report)
        series = _without_slips(series, column, report)
    found = values.copy()
    found[known] = series
    return found


Report = Callable[[str, np.ndarray, Callable[[str], str], str], None]


def _with_thousands(series: np.ndarray) -> np.ndarray | None:
    """A spreadsheet that takes 1.530 for a decimal writes 1.53, and 2.000 becomes 2."""
    is_fraction = series % 1 != 0
    thousands = np.round(1000 * series)
    if (
        not is_fraction.any()
        or not np.allclose(thousands, 1000 * series, rtol=1e-12)
        or (series[is_fraction] < 1).any()
    ):
        return None
    steps = []
    for whole, fraction in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
        is_step = is_fraction[fraction] & ~is_fraction[whole] & (series[whole] >= 100)
        steps += list(thousands[fraction][is_step] / series[whole][is_step])
    if not steps or not 1 <= np.median(steps) <= 6 or series.max() >= 1000:
        return None
    restored = np.where(is_fraction, thousands, series)
    for _ in range(3):
        beside = np.maximum(np.append(restored[1:], 0), np.append(0, restored[:-1]))
        is_round = (restored == series) & (beside >= 500) & (thousands < 2 * beside) & (2 * thousands > beside)
        restored = np.where(is_round, thousands, restored)
    return restored


def _check_marks(series: np.ndarray, inside: np.ndarray, column: str, options: Options) -> None:
    """Refuse a code for "unknown", such as -99, that would be taken for a count."""
    if options.negatives is not None:
        return
    negatives = np.unique(series[series < 0])
    marks = [each for each in negatives if each in _NEGATIVE_MARKS and len(negatives) <= 2]
    marks += [each for each in _POSITIVE_MARKS if each > _FAR_ABOVE * series[series != each].max(initial=1)]
    for mark in marks:
        if (inside & (series == mark)).any():
            as_unknown = Alternative("it stands for an unknown value", option("blanks", f"{mark:g}"))
            as_count = Alternative(
                f"it is a real {'correction' if mark < 0 else 'count'}", option("negatives", "recent")
            )
            raise undecided(f"'{column}' holds {mark:g}, which is often a code and no count.", [as_unknown, as_count])


def _without_restarts(totals: np.ndarray, dates: Dates, column: str, report: Report) -> np.ndarray:
    """A total that is counted afresh each year or season, as one that runs on."""
    before = totals[:-1]
    after = totals[1:]
    new_year = np.zeros(len(after), bool)
    if dates.unit != "number":
        # A week belongs to the year of its middle.
        middles = dates.days + 3 * (dates.unit == "week")
        new_year = np.diff(middles.astype("datetime64[D]").astype("datetime64[Y]").astype(int)) > 0
    next_one = np.append(totals[2:], np.nan)
    is_slip = (next_one >= before) & (_FAR_ABOVE * after < before)
    by_calendar = new_year & (is_called(column, names.YEAR_TO_DATE) | (after < _FALL_AT_NEW_YEAR * before) & ~is_slip)
    # Anywhere else, the total must climb on from its new level, and the one before must be no slip itself.
    afresh = np.zeros(len(after), bool)
    for at in np.flatnonzero((_FAR_ABOVE * after < before) & (before >= _LEAST_TOTAL)):
        later = totals[at + 1 :][totals[at + 1 :] > 0][:2]
        climbs_on = len(later) == 2 and later[0] <= later[1] < before[at] and _FAR_OFF * later[0] < before[at]
        afresh[at] = climbs_on and (at == 0 or later[0] < totals[at - 1])
    restarts = by_calendar | afresh
    report(
        "total_restarts",
        np.flatnonzero(restarts) + 1,
        lambda when: f"The running total in '{column}' starts afresh on {when}, and was read as running on.",
        f"If it was revised instead, end the window before then with {option('end')}.",
    )
    return totals + np.append(0, np.cumsum(before * restarts))


def _without_slips(totals: np.ndarray, column: str, report: Report) -> np.ndarray:
    """A zero for no report, or a mistyped total, as a blank."""
    highest_before = np.maximum.accumulate(np.append(0, totals[:-1]))
    # A few suspected cases may really be withdrawn, but then the total does not come straight back.
    comes_back = (highest_before > 1) & (np.append(totals[1:], 0) >= highest_before) & (np.append(0, totals[:-1]) > 0)
    is_zero = (totals == 0) & ((highest_before >= _LEAST_TOTAL) | comes_back)
    kept = np.flatnonzero(~is_zero)
    before = totals[kept[:-2]]
    own = totals[kept[1:-1]]
    after = totals[kept[2:]]
    is_off = (before <= after) & (before >= _LEAST_TOTAL) & ((_FAR_OFF * own < before) | (own > _FAR_OFF * after))
    slips = np.union1d(np.flatnonzero(is_zero), kept[1:-1][is_off]).astype(int)
    report(
        "total_slips",
        slips,
        lambda when: (
            f"The running total in '{column}' is far off those around it on {when}, and counted as blank there."
        ),
        "Correct the file if you can.",
    )
    found = totals.copy()
    found[slips] = np.nan
    return found
