"""The arguments of `track` and its data, checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias, cast

from dsajax.common.errors import InputError, positive_number, random_seed
from dsajax.common.hints import Prior
from dsajax.data.dataset import Data, check_data
from dsajax.models.drift import Drift
from dsajax.models.families import Gamma
from dsajax.models.law import Law
from dsajax.models.law_summary import like_a_gamma
from dsajax.models.reporting.calendar import HolidaysOption, with_holidays
from dsajax.models.reporting.changes import ChangesOption, with_changes
from dsajax.models.reporting.part import ReportingPart
from dsajax.models.signals import AnySignal, Outcome, row_prefix, signals_of
from dsajax.models.sir import SIR
from dsajax.models.slots import check_value, fill, is_prior, slots
from dsajax.tracking.settings import Settings

ExpectedSize: TypeAlias = float | Prior | None


class Request(NamedTuple):
    model: SIR
    expected_size: ExpectedSize
    weekday: bool | None
    seed: int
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
    signals: Mapping[str, AnySignal] | None = None,
    reporting_changes: ChangesOption = None,
) -> Request:
    if generation is None:
        raise InputError(
            "track needs the generation time, since counts alone cannot give it. Pass generation=Gamma(mean, sd), or "
            "--generation-time MEAN,SD, in days for dated counts: for example 5.5,3 for COVID-19 or 3.2,1.8 for flu."
        )
    model = SIR(
        seed_age="stable",
        delay=delay,
        noise="negbin",
        generation=generation,
        drift=Drift(),
        reporting=reporting,
        outcomes=outcomes,
        signals=signals,
    )
    model = with_changes(model, reporting_changes)
    check_first_laws(model)
    if weekday not in (None, True, False):
        raise InputError(f"weekday must be True, False, or None to let the counts decide; got {weekday!r}.")
    expected_size = checked_size(expected_size)
    for name, signal in signals_of(model).items():
        for role in ("delay", "duration"):
            law = getattr(signal, role)
            free = [] if isinstance(law, Gamma | None) else [each for each in slots(law) if each.is_free]
            if not all(is_prior(each.value) for each in free):
                raise InputError(
                    f"track can estimate only a gamma delay or duration. Give that of {name} numbers or priors."
                )
            if free:
                model = fill(model, {row_prefix(model, name) + role: like_a_gamma(law)})
    return Request(cast(SIR, with_holidays(model, holidays)), expected_size, weekday, random_seed(seed))


def checked_size(expected_size: Any) -> ExpectedSize:
    if is_prior(expected_size):
        check_value("expected_size", "real", expected_size)
        return expected_size
    return None if expected_size is None else positive_number("expected_size", expected_size)


def check_first_laws(model: SIR) -> None:
    first = [each for each in slots(model) if each.name.startswith(("generation.", "delay."))]
    if empty := [each.name for each in first if each.value is None]:
        raise InputError(f"Counts alone cannot give {', '.join(empty)}. Give each a number or a prior.")


def check_trackable(data: Data) -> None:
    check_data(data)
    if data.periods is not None:
        raise InputError(
            "Periods have no dates, so they say nothing of R_t, and track cannot use them. Leave them out (of a "
            "line list, read only the date of infection), or use fit."
        )
