"""The arguments of `track` and its data, checked."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from dsajax.common.errors import InputError, positive_number, random_seed
from dsajax.common.hints import Prior
from dsajax.data.dataset import Data, check_data
from dsajax.models.drift import Drift
from dsajax.models.families import Gamma
from dsajax.models.law import Law
from dsajax.models.reporting.part import ReportingPart
from dsajax.models.signals import Outcome, as_outcomes
from dsajax.models.sir import SIR
from dsajax.models.slots import check_value, is_prior, slots
from dsajax.tracking.calendar import HOLIDAYS, Calendar, HolidaysOption, checked_calendar
from dsajax.tracking.settings import Settings

ExpectedSize: TypeAlias = float | Prior | None


class Request(NamedTuple):
    model: SIR
    expected_size: ExpectedSize
    weekday: bool | None
    seed: int
    outcomes: dict[str, Outcome]
    holidays: Calendar | None = None
    settings: Settings = Settings()
    defers_history: bool = False  # earlier windows are then fitted when something asks for them
    has_sizes: bool = True  # they take a long look ahead, which is wasted on a backtest or before pooling


def checked_request(
    generation: Law | None,
    expected_size: ExpectedSize,
    delay: Law | None,
    weekday: bool | None,
    seed: int,
    outcomes: Mapping[str, Outcome] | None = None,
    reporting: Mapping[str, ReportingPart] | None = None,
    holidays: HolidaysOption = None,
) -> Request:
    if generation is None:
        raise InputError(
            "track needs the generation time, since counts alone cannot give it. Pass generation=Gamma(mean, sd), or "
            "--generation-time MEAN,SD, in days for dated counts: for example 5.5,3 for COVID-19 or 3.2,1.8 for flu."
        )
    model = SIR(
        seed_age="stable", delay=delay, noise="negbin", generation=generation, drift=Drift(), reporting=reporting
    )
    if empty := [
        each.name for each in slots(model) if each.name.startswith(("generation.", "delay.")) and each.value is None
    ]:
        raise InputError(f"Counts alone cannot give {', '.join(empty)}. Give each a number or a prior.")
    if weekday not in (None, True, False):
        raise InputError(f"weekday must be True, False, or None to let the counts decide; got {weekday!r}.")
    expected_size = checked_size(expected_size)
    if holidays is not None and HOLIDAYS in (reporting or {}):
        raise InputError(f"holidays= makes a reporting part called {HOLIDAYS!r}. Give yours another name.")
    outcomes = as_outcomes(outcomes) or {}
    for name, each in outcomes.items():
        _check_outcome(name, each)
    return Request(model, expected_size, weekday, random_seed(seed), outcomes, checked_calendar(holidays))


def checked_size(expected_size: Any) -> ExpectedSize:
    if is_prior(expected_size):
        check_value("expected_size", "real", expected_size)
        return expected_size
    return None if expected_size is None else positive_number("expected_size", expected_size)


def _check_outcome(name: str, outcome: Outcome) -> None:
    if any(each.is_free and each.value is not None for each in slots(outcome)):
        raise InputError(f"track takes no prior for {name}. Give its share and its delay numbers, or leave them empty.")
    if not isinstance(outcome.delay, Gamma) and any(each.is_free for each in slots(outcome.delay)):
        raise InputError(f"track can estimate only a gamma delay. Give that of {name} numbers, or use Gamma().")


def trackable(data: Data) -> Data:
    """The infections and the outcomes."""
    check_data(data)
    if data.infections is None and not data.outcomes:
        raise InputError(
            "track follows new infections or outcomes, and these data have none. Name their column with infections=. "
            "For prevalence, use fit with a drift."
        )
    if data.covariates:
        unused = (*data.reading.adjustments, "The covariates were not used, since R_t holds their effect.")
        data = dataclasses.replace(data, covariates={}, reading=dataclasses.replace(data.reading, adjustments=unused))
    if data.recoveries is None and data.periods is None and data.prevalence is None:
        return data
    notes = (*data.reading.adjustments, f"Only the infections{' and outcomes' * bool(data.outcomes)} were tracked.")
    reading = dataclasses.replace(data.reading, adjustments=notes)
    return dataclasses.replace(data, recoveries=None, periods=None, prevalence=None, reading=reading)
