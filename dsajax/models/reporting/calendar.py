"""`holidays=`: a country's code or some dates, as a part of the reporting chain."""

import collections
import dataclasses
import datetime
import functools
from collections.abc import Iterable
from typing import Any, TypeAlias

from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError
from dsajax.common.hints import Moment
from dsajax.models.reporting.holidays import Holidays
from dsajax.models.reporting.noise import OwnNoise
from dsajax.models.sir import SIR, Model

HolidaysOption: TypeAlias = str | Iterable[Moment] | None
Calendar: TypeAlias = str | tuple[str, ...]  # a code, or dates as YYYY-MM-DD

HOLIDAYS = "holidays"  # its name among the parts
_YEARS_AHEAD = 3
_USUAL_YEAR = range(2024, 2025)
_MOST_REGIONS = 2 / 3


def _of_country(code: str, years: range) -> list[datetime.date]:
    import holidays

    country, _, region = code.partition("-")
    country = country.upper()
    known = holidays.list_supported_countries()
    if country not in known:
        raise InputError(
            f"No country has the code {code!r}. Give one from ISO 3166, such as DE, US or GB-ENG, or a list of dates."
        )
    region = {each.upper(): each for each in known[country]}.get(region.upper(), region)
    if region and region not in known[country]:
        raise InputError(f"{country} has no region {region!r}. Its regions are: {', '.join(known[country]) or 'none'}.")
    return list(holidays.country_holidays(country, subdiv=region or None, years=years))


@functools.cache
def _check_region_is_given(code: str) -> None:
    """A country's own list has only the holidays of all its regions, and may lack some that nearly all keep."""
    import holidays

    regions = holidays.list_supported_countries().get(code, [])
    national = set(_of_country(code, _USUAL_YEAR))
    kept = collections.Counter(day for each in regions for day in _of_country(f"{code}-{each}", _USUAL_YEAR))
    lacking = [day for day, times in kept.items() if times >= _MOST_REGIONS * len(regions) and day not in national]
    if lacking:
        raise InputError(
            f"Holidays in {code} differ by region, and the country's own list lacks {len(lacking)} that most keep. "
            f"Add the region, as in {code}-{regions[0]}. The regions are: {', '.join(regions)}."
        )


def checked_calendar(given: HolidaysOption) -> Calendar | None:
    if given is None:
        return None
    if isinstance(given, str) and not given[:1].isdigit():
        _of_country(given, range(0))
        _check_region_is_given(given.upper())
        return given
    dates = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(sorted({parse_iso_date(each, "a holiday").date().isoformat() for each in dates})) or None


def with_holidays(model: Model, given: HolidaysOption) -> Model:
    """Nothing is known of their effect beforehand, so each slot is uniform. Their days wait for the data's dates."""
    calendar = checked_calendar(given)
    if calendar is None:
        return model
    if not isinstance(model, SIR):
        raise InputError("The general model has no reporting parts, and so no holidays. Use SIR.")
    if HOLIDAYS in (model.reporting or {}):
        raise InputError(f"holidays= makes a reporting part called {HOLIDAYS!r}. Give yours another name.")
    from numpyro.distributions import Uniform  # it takes a second to import

    part = Holidays((), Uniform(0, 1), Uniform(0, 1), Uniform(0, 1), calendar)
    return dataclasses.replace(model, reporting=(model.reporting or {}) | {HOLIDAYS: part})


def holidays_of(model: Model) -> Holidays | None:
    part = (model.reporting or {}).get(HOLIDAYS)
    return part if isinstance(part, Holidays) else None


def without_added_parts(model: Model) -> Model:
    """Those that an option or the data added."""
    parts = (model.reporting or {}).items()
    others = {name: each for name, each in parts if not isinstance(each, Holidays | OwnNoise)}
    return dataclasses.replace(model, reporting=others) if isinstance(model, SIR) else model


def with_holiday_times(model: Model, origin: Any, horizon: float) -> Model:
    part = holidays_of(model)
    if part is None or part.calendar is None:
        return model
    if not isinstance(origin, datetime.datetime):
        raise InputError("Holidays need data with dates. Give the data an origin, or leave out holidays.")
    last_year = (origin + datetime.timedelta(horizon)).year
    years = range(origin.year - 1, last_year + _YEARS_AHEAD + 1)
    dates = _of_country(part.calendar, years) if isinstance(part.calendar, str) else part.calendar
    days = sorted((parse_iso_date(each) - origin) / datetime.timedelta(1) for each in dates)
    assert isinstance(model, SIR) and model.reporting
    return dataclasses.replace(
        model, reporting=model.reporting | {HOLIDAYS: dataclasses.replace(part, days=tuple(days))}
    )


def with_holidays_by_stream(model: SIR, streams: list[str]) -> SIR:
    """A holiday that empties the surgeries may leave the hospitals as they were."""
    part = holidays_of(model)
    if part is None or part.stream is not None or len(streams) < 2:
        return model
    names = [HOLIDAYS, *(f"{HOLIDAYS}_{each}" for each in streams[1:])]
    parts = {name: dataclasses.replace(part, stream=each) for name, each in zip(names, streams, strict=True)}
    return dataclasses.replace(model, reporting=(model.reporting or {}) | parts)
