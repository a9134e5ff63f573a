"""Dates that are given as arguments. Those in files are read by `reading.dates`."""

import datetime

from dsajax.common.errors import InputError


def parse_iso_date(given: object, what: str = "a date") -> datetime.datetime:
    """Text in ISO 8601, or a date of Python, NumPy or pandas. Its clock time is kept, and its time zone is not."""
    try:
        return datetime.datetime.fromisoformat(str(given)).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"Cannot read {given!r} as {what}. Write it as YYYY-MM-DD.") from None
