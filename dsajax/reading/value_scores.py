"""How plausibly each of some columns holds the cases, by its name and by how its values behave.

A score is a rough log odds. The weights are judgements, which `benchmarks.round_trips` puts to the test.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dsajax.reading import names
from dsajax.reading.names import is_called

ABSURD = -10.0
GENERIC_NAME = 2.25  # too little to make a winner, since "n" may as well be the number tested
_LEAST_BY_DEGREES = -5.0  # for all that makes a column less likely without ruling it out
_FEWEST_DATES = 6
_MOSTLY = 0.8
_MOST_RELATED = 30  # columns
_SCALES = (1, 100, 1000, 10_000, 100_000, 1_000_000)


def value_scores(
    columns: Mapping[str, np.ndarray], dates: np.ndarray, labels: Sequence[np.ndarray] = ()
) -> dict[str, float]:
    """`dates` rank the rows in time, and each of `labels` numbers their groups."""
    related = dict(itertools.islice(columns.items(), _MOST_RELATED))
    by_date = pd.DataFrame(columns, range(len(dates))).groupby(dates).mean()
    scores = {}
    for name, values in columns.items():
        series = by_date[name].dropna().to_numpy()
        others = [each for other, each in related.items() if other != name]
        is_total = any(_accumulates(by_date[name], by_date[other]) for other in related if other != name)
        is_derived = is_total or _is_derived(values, others)
        by_name = _by_name(name, list(related))
        if _is_no_series(values, series, labels) or is_derived:
            scores[name] = ABSURD + max(by_name, 0)
        else:
            scores[name] = max(by_name + _by_behaviour(values, series), _LEAST_BY_DEGREES)
    return scores


def _by_name(name: str, everyone: list[str]) -> float:
    if names.names_a_bound(name, everyone):
        return _LEAST_BY_DEGREES
    if is_called(name, names.DEATH) or is_called(name, names.RECOVERY):
        return -2.0
    if is_called(name, names.COUNT):
        return 4.0 if is_called(name, names.RATE) else 10.0
    if is_called(name, names.CONCENTRATION):
        return 4.0
    if is_called(name, names.GENERIC_COUNT):
        return GENERIC_NAME
    is_level = is_called(name, names.RATE) or names.names_a_level(name) or is_called(name, names.ROLLING)
    is_cases = is_called(name, names.LIKELY_COUNT) or names.plain(name) in ("onset", "onsets")
    is_a_stock = names.names_a_running_total(name) or is_called(name, names.TOTAL_OF_SOME_KIND)
    weighed = [
        (is_cases, 4.0),
        (is_cases and is_called(name, names.NEW), 1.0),
        (is_called(name, names.ADMISSION), 1.5),
        (is_level, -3.0),
        (is_a_stock or is_called(name, names.PREVALENCE), -1.5),
        (is_called(name, names.EFFORT), -2.0),
    ]
    return sum(weight for holds, weight in weighed if holds)


def _by_behaviour(values: np.ndarray, series: np.ndarray) -> float:
    """Each sign is slight, since real cases may show it too."""
    steps = np.diff(series)
    is_long = len(series) >= 2 * _FEWEST_DATES
    weighed = [
        (not _is_whole(values), -1.5),
        (np.isnan(values).mean() > 0.5, -1.5),
        (len(values) > 50 and np.nanmax(values) <= 3 and np.nanmean(values) > 0.5, -2.5),  # categories
        (np.mean(values < 0) > 0.1, -2.0),
        (is_long and np.mean(steps < 0) < 0.05, -1.5),
        (is_long and np.mean(steps**2) > 1.6 * series.var(), -0.75),  # an autocorrelation below 0.2
    ]
    return sum(weight for holds, weight in weighed if holds)


def _is_no_series(values: np.ndarray, series: np.ndarray, labels: Sequence[np.ndarray]) -> bool:
    """A constant, a fact about each place, or a number of the row, the day, the week or the month."""
    if len(series) < _FEWEST_DATES:
        return not len(series) or (len(series) > 2 and np.nanmin(values) == np.nanmax(values))
    year, week = np.divmod(values[~np.isnan(values)], 100)
    if ((year >= 1900) & (year < 2100) & (week <= 53)).all():
        return True
    steps = np.diff(series)
    if not steps.any() or (series[0] > 1 and np.mean(steps == 0) > _MOSTLY and series.min() > 0):
        return True
    if any(pd.Series(values).groupby(each).nunique().max() == 1 for each in labels if each.max() < len(each) / 4):
        return True
    changes = np.flatnonzero(steps)
    apart = np.diff(changes)
    is_steady = len(apart) > 2 and np.mean(np.abs(apart / np.median(apart) - 1) < 0.12) >= _MOSTLY
    return bool((is_steady and np.mean(steps[changes] == 1) >= _MOSTLY) or np.mean(np.diff(values) == 1) >= _MOSTLY)


def _is_derived(values: np.ndarray, others: list[np.ndarray]) -> bool:
    """A multiple of another column, or a ratio of two."""
    unit = next((each for each in 10.0 ** -np.arange(6) if _is_whole(values / each)), 1e-6)
    if np.nanmax(values) - np.nanmin(values) < 5 * unit or (unit == 1 and np.nanmax(values) > 100):
        return False
    rows = np.flatnonzero(values > 0)[:: len(values) // 100 + 1]
    own = values[rows]
    counts = [each[rows] for each in others if _is_whole(each) and not np.array_equal(each[rows], own)]
    with np.errstate(all="ignore"):
        ratios = np.array([top / bottom for top, bottom in itertools.permutations(counts, 2)])
        guesses = [scale * ratios for scale in _SCALES] if len(ratios) else []
        guesses += [each[None] * np.nansum(own) / np.nansum(each) for each in counts] if unit < 1 else []
        agreement = [np.mean(np.abs(each - own) <= 0.6 * unit, 1).max() for each in guesses if len(own)]
    return len(own) >= _FEWEST_DATES and max(agreement, default=0) >= _MOSTLY


def _is_whole(values: np.ndarray) -> bool:
    return not (np.abs(values - np.round(values)) > 1e-4).any()


def _accumulates(total: pd.Series, part: pd.Series) -> bool:
    added = part.to_numpy()[1:]
    agree = np.isclose(np.diff(total.to_numpy()), added)[added > 0]
    return bool(len(agree) >= _FEWEST_DATES - 1 and agree.mean() >= _MOSTLY)
