"""`holidays=`: a country's code or some dates, as a part of the reporting chain."""

import datetime
from collections.abc import Iterable
from typing import Any, TypeAlias

from dsajax.common.errors import InputError
from dsajax.common.hints import Moment
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.models.reporting.holidays import Holidays

HolidaysOption: TypeAlias = str | Iterable[Moment] | None
Calendar: TypeAlias = str | list[str]  # a code, or dates as YYYY-MM-DD

HOLIDAYS = "holidays"  # its name among the parts
_YEARS_AHEAD = 3


def _of_country(code: str, years: range) -> list[datetime.date]:
    import holidays

    country, _, region = code.upper().partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise InputError(
            f"No country has the code {code!r}. Give one from ISO 3166, such as DE, US or GB-ENG, or a list of dates."
        )
    if region and region not in known[country]:
        raise InputError(f"{country} has no region {region!r}. Its regions are: {', '.join(known[country]) or 'none'}.")
    return list(holidays.country_holidays(country, subdiv=region or None, years=years))


def _as_date(given: Any) -> str:
    try:
        return datetime.datetime.fromisoformat(str(given)[:10]).date().isoformat()
    except ValueError:
        raise InputError(f"Cannot read the holiday {given!r} as a date. Write it as YYYY-MM-DD.") from None


def checked_calendar(given: HolidaysOption) -> Calendar | None:
    if given is None:
        return None
    if isinstance(given, str) and not given[:1].isdigit():
        _of_country(given, range(0))
        return given
    dates = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return sorted({_as_date(each) for each in dates}) or None


def holidays_for(calendar: Calendar, data: Data) -> Holidays:
    """Nothing is known of their effect beforehand, so each slot is uniform."""
    from numpyro.distributions import Uniform  # it takes a second to import

    if not data.is_dated:
        raise InputError("Holidays need data with dates. Give the data an origin, or leave out holidays.")
    last_year = data.label(data.horizon).item().year
    years = range(data.origin.year - 1, last_year + _YEARS_AHEAD + 1)
    dates = _of_country(calendar, years) if isinstance(calendar, str) else calendar
    return Holidays(tuple(sorted(data.time_of(each) for each in dates)), *(Uniform(0, 1) for _ in range(3)))


def none_seen(part: Any, data: Data) -> list[Notice]:
    if part is None or any(-1 < day < data.horizon for day in part.days):
        return []
    message = (
        "No holiday falls within these data, so they cannot show what one does to the counts. The forecast allows for "
        "any effect on a coming one. If some should fall within, check the dates."
    )
    return [Notice("no_holidays_seen", message)]
