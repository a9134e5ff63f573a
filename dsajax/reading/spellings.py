"""One cell as a date: the ways in which days, weeks and months are written."""

import calendar
import datetime
import re
import unicodedata
from typing import NamedTuple

from epiweeks import Week

EPOCH = datetime.date(1970, 1, 1)
TIME_OF_DAY = (
    r"(?i)[T ,_]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([AP]\.?M\.?)?\s*(Z|UTC|GMT|[A-Z]{3,4})?\s*([-+]\d\d:?(\d\d)?)?$"
)

_MONTHS = {
    prefix: month
    for month, prefixes in enumerate(
        ["jan ene gen", "feb fev", "mar mrz maa mrt", "apr avr abr", "may mai mag mei", "jun juin giu", "jul juil lug",
         "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic"], 1,
    )
    for prefix in prefixes.split()
}  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/. \u5e74]\s?(\d{1,2})[-/. \u6708]\s?(\d{1,2})[.\u65e5]?|((?:19|20)\d\d)(\d\d)(\d\d)"
)
_YEAR_LAST = re.compile(r"(\d{1,2})([-/. ])\s?(\d{1,2})[-/. ]\s?(\d{4}|\d\d)\.?")
_WEEK = re.compile(r"(\d{4})[-/ _]*(?:w|kw|ew|se|week|wk)[-. ]?(\d{1,2})(?:-?([1-7]))?")
_WEEK_FIRST = re.compile(r"(?:w|kw|week|wk)[-. ]?(\d{1,2})[-/, ]+(\d{4})")
_YEAR_AND_PART = re.compile(r"(\d{4})[-/_](\d{1,2})")


class Spelling(NamedTuple):
    """`kind` is "day" (year, month, day), "either" (as written), "week", "month" or "part" (week or month)."""

    kind: str
    numbers: tuple[int, ...]
    dotted: bool = False


def spelling(cell: str) -> Spelling | None:
    if len(cell) > 60 or len(cell) < 5:
        return None
    text = _WEEKDAY.sub("", re.sub(TIME_OF_DAY, "", cell).lower()).removesuffix("z")
    if found := _YEAR_FIRST.fullmatch(text):
        return Spelling("day", tuple(int(each) for each in found.groups() if each))
    if found := _YEAR_LAST.fullmatch(text):
        return Spelling("either", (int(found[1]), int(found[3]), int(found[4])), found[2] == ".")
    if found := _WEEK.fullmatch(text):
        return Spelling("week", tuple(int(each) for each in found.groups() if each))
    if found := _WEEK_FIRST.fullmatch(text):
        return Spelling("week", (int(found[2]), int(found[1])))
    if found := _YEAR_AND_PART.fullmatch(text):
        return Spelling("part", (int(found[1]), int(found[2])))
    return _with_month_name(text)


def _with_month_name(text: str) -> Spelling | None:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    plain = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", " ", plain)
    words = re.findall("[a-z]+", plain)
    digits = re.findall(r"\d+", plain)
    month = _MONTHS.get(words[0][:4], _MONTHS.get(words[0][:3])) if len(words) == 1 else None
    if month and len(digits) == 1 and len(digits[0]) == 4:
        return Spelling("month", (int(digits[0]), month))
    if not month or len(digits) != 2:
        return None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return Spelling("day", (_full_year(int(year)), month, int(day))) if len(year) in (2, 4) else None


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)


def day_number(found: Spelling, order: str, weeks: str) -> int | None:
    """Days from 1970 to the first day of what is named, or None if there is no such date."""
    numbers = found.numbers
    try:
        if found.kind == "week":
            start = Week(numbers[0], numbers[1], "iso" if weeks == "iso" else "cdc").startdate()
            return (start - EPOCH).days + (numbers[2] - 1 if len(numbers) == 3 else 0)
        if found.kind == "either":
            year, month, day = (numbers[order.index(letter)] for letter in "ymd")
            numbers = (_full_year(year), month, day)
        return (datetime.date(*(*numbers, 1)[:3]) - EPOCH).days
    except (ValueError, OverflowError):
        return None


def days_in_month(day: float) -> int:
    date = EPOCH + datetime.timedelta(days=int(day))
    return calendar.monthrange(date.year, date.month)[1]
