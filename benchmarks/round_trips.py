"""A known series, written in random layouts and spellings, must be read back as it was or be refused.

Many tables also hold columns that could be mistaken for the cases or the dates. Any advice is followed.

With `--damaged`, some bytes of each file are changed too. The series may then differ, but nothing may crash.
"""

import argparse
import bz2
import collections
import datetime
import gzip
import io
import lzma
import random
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from epiweeks import Week

import dsajax as dsa
from dsajax.reading.advice import Advice, together

Day = datetime.date
_MONTHS_IN_FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]


class Written(NamedTuple):
    content: bytes
    options: dict[str, Any]
    start: Day
    counts: list[int]
    edges: list[int]
    recipe: str


def _formatted(*patterns: str) -> dict[str, Callable[[Day], Any]]:
    return {pattern: lambda day, pattern=pattern: f"{day:{pattern}}" for pattern in patterns}


_DAYS = _formatted(
    "%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y",
    "%A, %B %d, %Y", "%Y%m%d", "%Y%m%d.0", "%y%m%d", "%d%m%Y", "%m%d%Y", "%d%b%Y", "%d%b%Y:00:00:00", "%d-%b",
    "%Y-%m-%d 00:00:00", "%Y-%m-%dT18:00:00+01:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00 AM", "%Y年%m月%d日",
    "%a %b %d 00:00:00 %Y",
) | {
    "French": lambda day: f"{day.day} {_MONTHS_IN_FRENCH[day.month - 1]} {day.year}",
    "serial": lambda day: (day - Day(1899, 12, 30)).days,
    "Unix": lambda day: (day - Day(1970, 1, 1)).days * 86400,
    "parts": lambda day: {"year": day.year, "month": day.month, "day": day.day},
    "German parts": lambda day: {"Tag": day.day, "Monat": day.month, "Jahr": day.year},
    "month names": lambda day: {"Year": day.year, "Month": f"{day:%B}", "Date": day.day},
}  # fmt: skip
_WEEKS = _formatted("%G-W%V", "%GW%V", "%G%V", "%G.%V", "%V/%G", "%G-S%V", "KW %V %G", "%G-%V") | {
    "parts": lambda day: {"year": Week.fromdate(day, "iso").year, "week": Week.fromdate(day, "iso").week},
}
_MONTHS = _formatted("%Y-%m", "%b %Y", "%B %Y", "%Y%m", "%m/%Y", "%b-%y", "%YM%m", "%Y-%m-01") | {
    "parts": lambda day: {"year": day.year, "month": f"{day:%b}"},
}
_PACKINGS = {"": bytes, "gzip": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress}


def _zipped(content: bytes) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/cases.csv", content)
    return buffer.getvalue()


def _calendar(chance: random.Random) -> tuple[str, list[Day], dict[str, Callable[[Day], Any]]]:
    """A name for the dates, the intervals' edges, and the ways to spell them."""
    first = Day(1996, 1, 1) + datetime.timedelta(chance.randrange(11_000))
    size = chance.choice([6, 12, 20, 45, 90]) + 1
    unit = chance.choice(["day", "day", "day", "dated week", "week", "month"])
    if unit == "month":
        return "month", list(pd.date_range(first.replace(day=1), periods=size, freq="MS").date), _MONTHS
    first -= datetime.timedelta(first.weekday() * (unit == "week"))
    first += datetime.timedelta(unit == "dated week" and first.weekday() == 5)  # a Saturday would end its week
    edges = [first + datetime.timedelta(at * (1 if unit == "day" else 7)) for at in range(size)]
    return (
        ("week", edges, _WEEKS) if unit == "week" else (chance.choice(["date", "Datum", "report_date"]), edges, _DAYS)
    )


def _wave(size: int, chance: random.Random) -> list[int]:
    random = np.random.default_rng(chance.randrange(2**32))
    shape = np.exp(-(((np.arange(size) / size - chance.uniform(0.3, 0.8)) / 0.25) ** 2))
    return (1 + random.poisson(10 ** chance.uniform(0.5, 5) * shape)).tolist()


def written(seed: int) -> Written:
    chance = random.Random(seed)
    name, edges, spellings = _calendar(chance)
    spelling = chance.choice(list(spellings))
    counts = _wave(len(edges) - 1, chance)
    dates = [spellings[spelling](day) for day in edges[:-1]]
    layouts = ["long", "long", "cumulative", "regions", "statuses", "decoys", "decoys", "decoys", "places", "measures"]
    layouts += ["wide"] * (isinstance(dates[0], str) and not dates[0].replace(".", "").isdigit())
    layouts += ["people"] * (
        isinstance(dates[0], str) and sum(counts) < 3000 and edges[1] - edges[0] == datetime.timedelta(1)
    )
    layout = chance.choice(layouts)
    table, options = _laid_out(layout, name, dates, edges, counts, chance)
    if spelling == "%d-%b":
        options["year"] = edges[0].year
    content, container = _stored(table, chance)
    packing = chance.choice([*_PACKINGS, "", "", "zip"])
    content = _zipped(content) if packing == "zip" else _PACKINGS[packing](content)
    days = [(each - edges[0]).days for each in edges]
    return Written(content, options, edges[0], counts, days, f"{name}: {spelling}, {layout}, {container}, {packing}")


def _laid_out(
    layout: str, name: str, dates: list[Any], edges: list[Day], counts: list[int], chance: random.Random
) -> tuple[pd.DataFrame, dict[str, Any]]:
    if layout == "wide":
        return pd.DataFrame([["Zürich", *counts]], columns=["region", *dates]), {}
    when = pd.DataFrame(dates) if isinstance(dates[0], dict) else pd.DataFrame({name: dates})
    values = np.array(counts)
    options: dict[str, Any] = {}
    table = when.assign(**{chance.choice(["cases", "Count", "Fälle", "n"]): values})
    if layout == "people":
        table = when.loc[when.index.repeat(values)].reset_index(drop=True)
        table.insert(0, "id", [f"P{at}" for at in table.index])
        table["age"] = table.index * 7 % 90
        options = {"infections": name}
    elif layout == "cumulative":
        table = when.assign(total=values.cumsum())
        options = {"cumulative": True, "first": "cases", "date_marks": "start"}
    elif layout == "regions":
        shares = {"Hägby": values // 3, "Högby": values - values // 3, "Total": values}
        table = pd.concat([when.assign(region=region, cases=each) for region, each in shares.items()])
        options = chance.choice([{"repeated": "sum"}, {"where": {"region": ["Hägby", "Högby"]}}])
    elif layout == "statuses":
        table = pd.concat([when.assign(status="Confirmed", n=values), when.assign(status="Deceased", n=values // 9)])
        options = {"infections": "confirmed"}
    elif layout == "decoys":
        table = _with_decoys(when, edges, values, chance)
    elif layout == "places":
        change = chance.randrange(1, len(values))
        labels = np.where(np.arange(len(values)) < change, "Confirmed", chance.choice(["Total", "Suspected", "v2"]))
        largest = when.assign(place="Arvia", cases=values, definition=labels)
        table = pd.concat([largest, when.assign(place="Belmar", cases=values // 2, definition=chance.choice(labels))])
    elif layout == "measures":
        measures = _tests_of(values, chance) | {chance.choice(["detections", "positive", "flu"]): values}
        column = chance.choice(["indicator", "measure"])
        table = pd.concat([when.assign(**{column: label, "value": each}) for label, each in measures.items()])
    order = chance.choice(["forward", "forward", "backward", "shuffled"])
    if order == "shuffled" and len(dates) < 40:  # dates without a year that cover most of one need their order
        return table.sample(frac=1, random_state=chance.randrange(2**32)), options
    return table[::-1] if order == "backward" else table, options


def _tests_of(values: np.ndarray, chance: random.Random) -> dict[str, np.ndarray]:
    tests = 3 * values + [chance.randrange(20, 40 + 2 * int(values.max())) for _ in values]
    percentage = np.round(100 * values / tests, chance.choice([0, 1, 2]))
    return {chance.choice(["tests", "specimens", "N"]): tests, chance.choice(["positivity", "pct", "p"]): percentage}


def _with_decoys(when: pd.DataFrame, edges: list[Day], values: np.ndarray, chance: random.Random) -> pd.DataFrame:
    starts = edges[:-1]
    decoys = [
        {chance.choice(["syndrome", "k", "value"]): chance.choice([1, 7, 115])},
        {chance.choice(["Wk", "nr2", "periode"]): [(day + datetime.timedelta(3)).isocalendar().week for day in starts]},
        _tests_of(values, chance),
        {chance.choice(["Date_of_report", "stand", "date2"]): f"{edges[-1] + datetime.timedelta(3)} 09:15:00"},
        {chance.choice(["published", "sent"]): [str(day + datetime.timedelta(9)) for day in edges[1:]]},
        {"definition": ["old" if at < len(starts) / 3 else "new" for at in range(len(starts))]},
        {"position": range(1, len(starts) + 1)},
        {chance.choice(["acc", "so_far"]): values.cumsum()},
    ]
    own = {chance.choice(["est", "ili", "POS", "Admissions", "cases", "n"]): values}
    parts = [{name: when[name] for name in when}, own, *chance.sample(decoys, chance.randrange(1, 5))]
    chance.shuffle(parts)
    return pd.DataFrame({name: column for each in parts for name, column in each.items()})


def _stored(table: pd.DataFrame, chance: random.Random) -> tuple[bytes, str]:
    container = chance.choice(["text"] * 8 + ["xlsx", "parquet", "records", "lines", "columns", "stata"])
    table = table.reset_index(drop=True)
    buffer = io.BytesIO()
    if container == "xlsx":
        table.to_excel(buffer, index=False, startrow=chance.choice([0, 2]))
    elif container == "parquet":
        table.to_parquet(buffer)
    elif container in ("records", "lines", "columns"):
        table.to_json(buffer, orient=container.replace("lines", "records"), lines=container == "lines")
    elif container == "stata" and "region" not in table and "Fälle" not in table:
        version = chance.choice([114, 118])
        needs_unicode = not table.to_csv().isascii()  # which only Stata's newer format holds
        table.to_stata(buffer, write_index=False, version=118 if needs_unicode else version)
    else:
        return _as_text(table, chance)
    return buffer.getvalue(), container


def _as_text(table: pd.DataFrame, chance: random.Random) -> tuple[bytes, str]:
    separator = chance.choice(",,,;\t|")
    thousands = chance.choice(["", "", ",", ".", "\u00a0", "'"])
    for name in {"cases", "Count", "Fälle", "n", "total"} & set(table):
        table[name] = [f"{value:,}".replace(",", thousands) for value in table[name]]
    title = chance.choice(["", "", "Fälle je Tag\n\n", "Report, first draft\nExported,2020-05-01\n"])
    footer = chance.choice(["", "", "\n", "Source: the ministry\n"])
    text = title + table.to_csv(sep=separator, index=False, quoting=chance.choice([0, 0, 1])) + footer
    text = text.replace("\n", chance.choice(["\n", "\r\n"]))
    encoding = chance.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252", "cp932", "gbk"])
    try:
        return text.encode(encoding), f"{separator!r} {thousands!r} {encoding}"
    except UnicodeError:
        return text.encode(), f"{separator!r} {thousands!r} utf-8"


def outcome(file: Written) -> str:
    """Whether the file was read "right", "refused", read "wrong, with a warning", or read "wrong"."""
    try:
        data = dsa.read(io.BytesIO(file.content), **file.options)
    except dsa.InputError as error:
        _, advice = getattr(error, "advised", None) or ("", Advice({}))
        options = together(Advice(file.options), advice).settings
        return "refused" if options == file.options else outcome(file._replace(options=options))
    counts = data.infections
    is_right = (
        isinstance(counts, dsa.Counts)
        and data.is_dated
        and (data.origin.date(), counts.values.tolist(), counts.edges.tolist()) == file[2:5]
    )
    return "right" if is_right else "wrong, with a warning" if data.reading.warnings else "wrong"


def damaged(file: Written, seed: int) -> Written:
    chance = random.Random(seed)
    content = bytearray(file.content)
    for _ in range(chance.choice([1, 1, 2, 8])):
        at = chance.randrange(len(content))
        lost = chance.choice([0, 1, 1, 1, 20, len(content)]) if at else 0
        content[at : at + lost] = chance.choice([b"", chance.randbytes(1), chance.choice(b'09,;"\n-.e ').to_bytes()])
    return file._replace(content=bytes(content))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--damaged", action="store_true")
    asked = parser.parse_args()
    tally: collections.Counter[str] = collections.Counter()
    for seed in range(asked.first, asked.first + asked.files):
        file = damaged(written(seed), seed) if asked.damaged else written(seed)
        try:
            found = outcome(file)
        except Exception as error:
            found = "crashed"
            print(seed, repr(error), file.recipe)
        tally[found] += 1
        if found.startswith("wrong") and not asked.damaged:
            print(seed, found, file.recipe)
    print(dict(tally))
