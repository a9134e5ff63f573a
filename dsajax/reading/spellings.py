"""One cell as a date: the ways in which days, weeks and months are written."""

import calendar
import datetime
import functools
import re
import unicodedata
from typing import NamedTuple

from epiweeks import Week

EPOCH = datetime.date(1970, 1, 1)
TIME_OF_DAY = (
    r"(?i)([T ,_]+|:|\s+(at|um|-)\s+)\d{1,2}[:h]\d\d(:\d\d([.,]\d+)?)?\s*([AP]\.?M\.?)?\s*(Z|UTC|GMT|[A-Z]{3,4})?"
    r"\s*([-+]\d\d:?(\d\d)?)?$"
)

_MONTHS = {
    prefix: month
    for month, prefixes in enumerate(
        ["jan ene gen sty oca янв", "feb fev lut sub фев", "mar mae mrz maa mrt мар", "apr avr abr kwi nis апр",
         "may mai mag mei maj мая маи", "jun juin giu cze haz июн", "jul juil lug lip tem июл",
         "aug aou ago sie agu авг", "sep set wrz eyl сен", "oct okt ott out paz eki окт",
         "nov lis kas ноя", "dec dez dic des gru ara дек"], 1,
    )
    for prefix in prefixes.split()
}  # fmt: skip
_ENGLISH = ["january", "february", "march", "april", "august", "september", "october", "november", "december"]
_DAY_NAME = (
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|(mon|diens|donners|frei|sams|sonn)tag"
    r"|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miercoles|jueves|viernes|sabado|domingo"
    r"|(lune|marte|mercole|giove|vener)di|sabato|domenica|lun|mer|jeu|ven|sam|dim"
)
_WEEKDAY = re.compile(rf"^({_DAY_NAME})\.?,?\s+|,?\s+({_DAY_NAME})\.?$|\s*\([^\d()]{{1,10}}\)$|\s*(星期|周).$")
_CLOCK_BEFORE_YEAR = re.compile(r" \d\d:\d\d:\d\d( [a-z]{3,4}| [-+]\d{4})?(?= \d{4}$)")
_RANGE = re.compile(r"(.{8,}?)(?: ?[\u2013~] ?| - | to | bis | au |/(?=\d{4}-))(.{8,})")
_YEAR_FIRST = re.compile(
    r"(\d{4})\s?[-/. _年년]\s?(\d{1,2})\s?[-/. _月월]\s?(\d{1,2})\s?[.日일]?"
    r"|((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0+|t\d{4,6})?"
)
_YEAR_LAST = re.compile(r"(\d{1,2})\s*?([-/. _])\s*(\d{1,2})\s*?[-/. _]\s*(\d{4}|\d\d)\.?")
_REIWA = re.compile(r"(?:令和|r)(\d{1,2})[年.](\d{1,2})[月.](\d{1,2})日?")
_WEEK_WORD = r"(?:w|kw|cw|ew|s|se|sem|v|week|wk|woche|semaine|semana|settimana|epi ?week)"
_WEEK = re.compile(rf"(\d{{4}})[-/ _,.]*(?:{_WEEK_WORD}[-. ]*|年第?)(\d{{1,2}})(?:-?([1-7]))?[周週]?")
_WEEK_FIRST = re.compile(
    rf"(?:{_WEEK_WORD}[-. ]*(\d{{1,2}})|(\d{{1,2}})\.? ?{_WEEK_WORD})(?:[-/, _]+| of | de )(\d{{4}})"
)
_MONTH = re.compile(r"(\d{4})(?:-?m|[年년] ?(?=.*[月월]))(\d{1,2})[月월]?")
_YEAR_AND_PART = re.compile(r"(\d{4})[-/_](\d{1,2})")
_PART_AND_YEAR = re.compile(r"(\d{1,2})[-/_]((?:19|20)\d\d)")
_NO_YEAR = re.compile(r"(\d{1,2})/(\d{1,2})|(\d{1,2})\.(\d{1,2})\.")
_NO_YEAR_EASTERN = re.compile(r"(\d{1,2})[月월] ?(\d{1,2})[日일]")
_WEEK_ALONE = re.compile(rf"(?!s\d|v\d){_WEEK_WORD}[-. ]*(\d{{1,2}})")
# Kinds of spelling that lack a year.
YEARLESS = ("month and number", "day and month", "two numbers", "week alone")


class Spelling(NamedTuple):
    """A cell's kind of date, and the numbers in it.

    | Kind | Numbers |
    |---|---|
    | "day" | Year, month and day |
    | "either" | Day, month and year, in the order written |
    | "week", "month", "part" (either of those) | The year and the part |
    | "month and number" | The month, and a day or a short year |
    | "day and month" | The month and the day |
    | "two numbers" | A day and a month, in the order written |
    | "week alone" | The week |
    """

    kind: str
    numbers: tuple[int, ...]
    dotted: bool = False


def _numbers(found: re.Match[str]) -> tuple[int, ...]:
    return tuple(int(each) for each in found.groups() if each)


def _unaccented(text: str) -> str:
    letters = (each for each in unicodedata.normalize("NFD", text) if not unicodedata.combining(each))
    return text if text.isascii() else unicodedata.normalize("NFC", "".join(letters))


@functools.lru_cache(maxsize=50_000)  # a column is looked at several times
def spelling(cell: str) -> Spelling | None:
    if not 3 <= len(cell) <= 60 or not re.search(r"\d", cell):
        return None
    text = _WEEKDAY.sub("", _unaccented(re.sub(TIME_OF_DAY, "", cell).lower())).removesuffix("z")
    found = _of_one_date(_CLOCK_BEFORE_YEAR.sub("", text))
    if found is None and (ends := _RANGE.fullmatch(text)) and _of_one_date(ends[2]):
        return _of_one_date(ends[1])
    return found


def _of_one_date(text: str) -> Spelling | None:
    # R puts an X before a column's name that starts with a digit, and turns its slashes into dots.
    is_from_r = bool(re.match(r"x\d", text))
    text = text[is_from_r:]
    if found := _YEAR_FIRST.fullmatch(text):
        return Spelling("day", _numbers(found))
    if found := _YEAR_LAST.fullmatch(text):
        return Spelling("either", (int(found[1]), int(found[3]), int(found[4])), found[2] == "." and not is_from_r)
    if found := _REIWA.fullmatch(text):
        return Spelling("day", (2018 + int(found[1]), int(found[2]), int(found[3])))
    if found := _MONTH.fullmatch(text):
        return Spelling("month", _numbers(found))
    if found := _WEEK.fullmatch(text):
        return Spelling("week", _numbers(found))
    if found := _WEEK_FIRST.fullmatch(text):
        return Spelling("week", _numbers(found)[::-1])
    if found := _YEAR_AND_PART.fullmatch(text):
        return Spelling("part", _numbers(found))
    if found := _PART_AND_YEAR.fullmatch(text):
        return Spelling("part", _numbers(found)[::-1])
    if found := _NO_YEAR.fullmatch(text):
        return Spelling("two numbers", _numbers(found), "." in text)
    if found := _NO_YEAR_EASTERN.fullmatch(text):
        return Spelling("day and month", _numbers(found))
    if found := _WEEK_ALONE.fullmatch(text):
        return Spelling("week alone", _numbers(found))
    return _with_month_name(text)


def month_number(name: str) -> int | None:
    word = _unaccented(name.lower()).rstrip(".")
    return _MONTHS.get(word[:4], _MONTHS.get(word[:3])) if word.isalpha() and len(word) <= 12 else None


def _with_month_name(text: str) -> Spelling | None:
    plain = re.sub(r"(?<=\d)(st|nd|rd|th|er|o)\b|\b(of|de|del|г|года)\b", " ", text)
    words = re.findall(r"[^\W\d_]+", plain)
    digits = re.findall(r"\d+", plain)
    month = month_number(words[0]) if len(words) == 1 else None
    if not month or len(digits) not in (1, 2):
        return None
    is_number_first = plain.lstrip()[0].isdigit()
    if len(digits) == 1 and len(digits[0]) == 4:
        return Spelling("month", (int(digits[0]), month))
    if len(digits) == 1:
        # "District 5" and "Marion 2" are no dates.
        is_date = len(digits[0]) <= 2 and (is_number_first or len(words[0]) <= 4 or words[0] in _ENGLISH)
        return Spelling("month and number", (month, int(digits[0]))) if is_date else None
    day, year = digits[::-1] if len(digits[0]) == 4 and is_number_first else digits
    is_date = len(year) in (2, 4) and len(day) <= 2
    return Spelling("day", (full_year(int(year)), month, int(day))) if is_date else None


def is_real_date(cell: str) -> bool:
    found = spelling(cell)
    return found is not None and any(day_number(found, order, "iso") is not None for order in ("dmy", "mdy"))


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 69 else 1900)


def day_number(found: Spelling, order: str, weeks: str) -> int | None:
    """Days from 1970 to the first day of what is named, or None if there is no such date."""
    numbers = found.numbers
    if found.kind in YEARLESS:
        return None
    try:
        if found.kind == "week":
            start = Week(numbers[0], numbers[1], "iso" if weeks == "iso" else "cdc").startdate()
            return (start - EPOCH).days + (numbers[2] - 1 if len(numbers) == 3 else 0)
        if found.kind == "either":
            year, month, day = (numbers[order.index(letter)] for letter in "ymd")
            numbers = (full_year(year), month, day)
        return (datetime.date(*(*numbers, 1)[:3]) - EPOCH).days
    except (ValueError, OverflowError):
        return None


def days_in_month(day: float) -> int:
    date = EPOCH + datetime.timedelta(days=int(day))
    return calendar.monthrange(date.year, date.month)[1]
