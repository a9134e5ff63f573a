"""`fatality`: the case fatality ratio so far."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, random_seed
from dsajax.common.text import figure, printable
from dsajax.data.cohort import DIED, OPEN, Cohort
from dsajax.data.dataset import Data
from dsajax.data.delays import FEWEST_PAIRS
from dsajax.data.description import describe, in_words, moment
from dsajax.data.notes import Notice
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.models.law import Law
from dsajax.models.shifted import as_law
from dsajax.models.slots import slots
from dsajax.results.presentation import Presentation, shown_table
from dsajax.results.result import Call, Result, provenance
from dsajax.runtime.precision import in_float64
from dsajax.severity import cohort, counts

ROWS = ("ratio", "naive")
_COLUMNS = ["cases", "deaths", "ratio", "lower", "upper", "naive"]
_MOST_COUNTS = 400  # dates in the ratio over time
_MOST_REFITS = 24


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fatality(Result):
    """The share of cases that die, allowing for outcomes that are not yet known, beside the naive ratio.

    Attributes:
        specification: The delay to death as it was given, or None.
        data: The counts, or the line list.
    """

    specification: Any
    data: Data | Cohort
    found_intervals: dict[float, np.ndarray] = field(default_factory=dict)  # by level

    title = "Case fatality ratio"
    subject = "fatality"

    @property
    def _seed(self) -> int:
        return int(self.provenance["options"]["seed"])

    @cached_property
    def _known(self) -> counts.Known:
        assert isinstance(self.data, Data)
        return counts.known_outcomes(self.data, self.provenance["options"]["deaths"], self.specification, self._seed)

    @cached_property
    @in_float64
    def _fitted(self) -> cohort.Fitted:
        assert isinstance(self.data, Cohort)
        fates = cohort.fates_for(self.data, self.specification)
        return cohort.fitted(self.data, fates, self.specification is None, self._seed)

    def _opened(self, ratio: tuple[float, float, float]) -> tuple[float, float, float]:
        """If the delay may be any amount longer, every open case may yet die."""
        return (*ratio[:2], 1.0) if self.provenance["delay_is_unbounded"] else ratio

    @in_float64
    def _rows(self, level: float) -> np.ndarray:
        """(rows, 3): each estimate and its ends."""
        data = self.data
        if isinstance(data, Data):
            naive = counts.plain_ratio(self._known.all_deaths[-1], self._known.cases[-1], level)
            return np.array([self._opened(counts.ratio_at(self._known, -1, level)), naive])
        naive = counts.plain_ratio(data.count(DIED), data.weights.sum(), level)
        return np.array([self._opened(self._fitted.ratio(level)) if data.count(OPEN) else naive, naive])

    def interval_ends(self, level: float) -> np.ndarray:
        if level not in self.found_intervals:
            self.found_intervals[level] = self._rows(level)[:, 1:]
        return self.found_intervals[level]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """`ratio` and `naive`, which is the deaths over all cases, each with its interval."""
        rows = np.column_stack([list(self.estimates.values()), self.interval_ends(level)])
        table = pd.DataFrame(rows, list(ROWS), ["estimate", "lower", "upper"])
        table.attrs["intervals"] = self.uncertainty._asdict()
        return table

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        lower, upper = self.interval_ends(0.95)[0]
        return {"ratio": (False, False)} if upper > 0.99 and lower < 0.5 else {}

    @in_float64
    def over_time(self, level: float = 0.95) -> pd.DataFrame:
        """The ratio so far as it stood on each date, with the cases and the deaths up to then."""
        data = self.data
        times, rows = self._counts_over_time(level) if isinstance(data, Data) else self._cohort_over_time(data, level)
        table = pd.DataFrame(rows, columns=_COLUMNS, dtype=float)
        if self.provenance["delay_is_unbounded"]:
            table["upper"] = 1.0
        if isinstance(data.origin, datetime.datetime):
            table.insert(0, "date", (data.origin + pd.to_timedelta(times - 1e-6, "D")).normalize())
        else:
            table.insert(0, "time", times + (data.origin or 0))
        return table

    def _counts_over_time(self, level: float) -> tuple[np.ndarray, list[list[float]]]:
        known = self._known
        shown = _evenly(len(known.ends), _MOST_COUNTS)
        totals = zip(shown, known.cases[shown], known.all_deaths[shown], strict=True)
        return known.ends[shown], [
            [cases, deaths, *counts.ratio_at(known, at, level), counts.plain_ratio(deaths, cases, level)[0]]
            for at, cases, deaths in totals
        ]

    def _cohort_over_time(self, data: Cohort, level: float) -> tuple[np.ndarray, list[list[float]]]:
        step = float(np.ptp(data.onset, axis=0).max()) or (data.until - data.onset.min()) / _MOST_REFITS
        times = np.arange(data.until - step, data.onset.min(), -step)[::-1]
        can_refit = self.specification is not None or cohort.timed_deaths(data) >= FEWEST_PAIRS
        times = times[_evenly(len(times) + 1, _MOST_REFITS)[:-1]] if can_refit else times[:0]
        rows = []
        for time in times:
            then = cohort.as_it_stood(data, time, self._fitted.fates)
            ratio = (np.nan, 0.0, 1.0)
            if self.specification is not None or cohort.timed_deaths(then) >= FEWEST_PAIRS:
                fates = cohort.fates_for(data, self.specification)
                ratio = cohort.fitted(then, fates, self.specification is None, self._seed, self._fitted).ratio(level)
            rows.append([then.weights.sum(), then.count(DIED), *ratio, then.count(DIED) / then.weights.sum()])
        now = self.summary(level)
        rows.append([data.weights.sum(), data.count(DIED), *now.loc["ratio"], self.estimates["naive"]])
        return np.append(times, data.until), rows

    @property
    def draws(self) -> pd.DataFrame:
        raise InputError("A fatality ratio has no draws. Use its summary(level) or over_time(level).")

    @property
    def uncertainty(self) -> Uncertainty:
        kind = "binomial posterior" if isinstance(self.data, Data) else "profile"
        return Uncertainty(
            kind, "that all cases have one ratio and one delay, and that every death among them is counted"
        )

    @property
    def call(self) -> Call:
        return Call("fatality", {"data": self.data}, {"delay": self.specification, **self.provenance["options"]})

    @property
    def finding_names(self) -> tuple[str, ...]:
        return ROWS

    def data_in_words(self) -> list[str]:
        return in_words(self.data) if isinstance(self.data, Data) else self.data.in_words()

    def described_data(self) -> dict[str, Any]:
        data = self.data
        if isinstance(data, Data):
            return describe(data)
        totals = {"cases": data.weights.sum(), "deaths": data.count(DIED), "open": data.count(OPEN)}
        return {"source": data.reading.source, **totals, "adjustments": list(data.reading.adjustments)}

    def method_facts(self) -> list[str]:
        delay = (
            f"Delay to death: {self.specification!r}."
            if self.specification
            else "The delay to death is a gamma law, which was estimated too."
        )
        is_over = isinstance(self.data, Cohort) and not self.data.count(OPEN)
        return [
            "No case is open, so the two ratios are one." if is_over else printable(delay),
            *self.provenance.get("facts", ()),
            self.uncertainty.sentence("profile likelihood" if isinstance(self.data, Cohort) else None),
        ]

    def presentation(self) -> Presentation:
        table = shown_table(self.summary(), self.estimates, self.open_ends())
        return Presentation(self.title, self.data_in_words(), self.method_facts(), table)


def _evenly(count: int, most: int) -> np.ndarray:
    """Indices that end with the last."""
    return np.arange(count - 1, -1, -int(np.ceil(count / most)))[::-1]


def fatality(data: Data | Cohort, delay: Any = None, *, deaths: str | None = None, seed: int = 0) -> Fatality:
    """Estimate the share of cases that die, while some outcomes are still to come.

    Args:
        data: Counts of cases and deaths at any interval, or a line list from `read_cohort`.
        delay: From a case's date to its death: a law with a number or a prior in each slot, or a fitted delay. Counts
            need one. For a line list it is otherwise estimated from the dates of death.
        deaths: The stream that holds them, if the counts have several.
        seed: For the draws of an uncertain delay.

    Returns:
        A `Fatality`, whose rows are `ratio` and `naive`. Its `over_time()` gives both by date.

    Examples:
        >>> data = dsa.Data(dsa.Counts([10, 20, 40, 80]), outcomes={"deaths": dsa.Counts([0, 1, 2, 3])})
        >>> print(f"{dsa.fatality(data, delay=dsa.Gamma(2, 1)).estimates['naive']:.2f}")
        0.04
    """
    if not isinstance(data, Data | Cohort):
        raise InputError(
            f"fatality takes counts from read, or a line list from read_cohort; got {type(data).__name__}."
        )
    options: dict[str, Any] = {"deaths": counts.deaths_in(data, deaths)} if isinstance(data, Data) else {}
    is_unbounded = getattr(delay, "is_unbounded", False)
    delay = delay.as_least_law() if is_unbounded else as_law(delay)
    is_needed = isinstance(data, Data) or delay is not None
    if is_needed and (not isinstance(delay, Law) or any(each.value is None for each in slots(delay))):
        raise InputError(
            "fatality needs the delay from a case's date to its death, with a number or a prior in each slot. Give "
            "delay=Gamma(mean, sd) (--delay MEAN,SD), or a fitted delay."
        )
    record = provenance("fatality", **options, seed=random_seed(seed)) | {"delay_is_unbounded": is_unbounded}
    result = Fatality(specification=delay, data=data, warnings=(), provenance=record, estimates={})
    rows = result._rows(0.95)
    result.estimates.update(zip(ROWS, rows[:, 0].tolist(), strict=True))
    result.found_intervals[0.95] = rows[:, 1:]
    vars(result)["warnings"] = (*_notices(result), *data.reading.warnings)
    return result


def _notices(result: Fatality) -> list[Notice]:
    notices = []
    if result.unbounded_rows():
        message = (
            "So few outcomes are known that the ratio is not determined, and only its lower end holds. Wait for more, "
            "or give the delay to death from another outbreak (--delay)."
        )
        notices.append(Notice("ratio_not_determined", message))
    if not isinstance(result.data, Data):
        return notices
    known = result._known
    if known.first_used > 0:
        since = moment(result.data, known.first_used)
        result.provenance["facts"] = [
            f"Deaths before {since} are left out of the ratio, since they may be of earlier cases."
        ]
    if counts.are_outrun(known):
        cause = (
            "Some cases went uncounted"
            if known.all_deaths[-1] > known.cases[-1]
            else "The delay is shorter than was given, or some cases went uncounted"
        )
        message = (
            f"There are {known.deaths[-1]:,.0f} deaths, but only {figure(np.median(known.outcomes[:, -1]), 3)} cases "
            f"should have an outcome by now. {cause}, so the ratio is at its limit of 1 and may well be too high."
        )
        notices.append(Notice("deaths_outrun", message))
        lower = result.found_intervals[0.95][:, 0]
        lower[0] = lower.min()
    return notices
