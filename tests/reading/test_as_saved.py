"""Each kind of data gives the same result in the ways that spreadsheets and people save it."""

import io

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa

RANDOM = np.random.default_rng(0)
DAYS = pd.date_range("2021-03-01", periods=40)
CASES = RANDOM.poisson(40 + 2500 * np.sin(np.linspace(0, 3, 40)) ** 2)
TESTS = 5 * CASES + RANDOM.integers(100, 500, 40)  # with none below 1,000, 1.091 would be a question
FIRST = DAYS[RANDOM.integers(0, 30, 60)]


def later(days):
    return FIRST + pd.to_timedelta(days, unit="D")


def stream_of(**options):
    def read(file):
        data = dsa.read(file, **options)
        own = data.infections
        doses = () if data.doses is None else data.doses.values
        return type(own), data.origin, own.values, own.edges, getattr(own, "tested", ()), doses

    return read


def windows_of(file):
    delays = dsa.read_delays(file, ("from", "to"), "onset")
    return *delays.first, *delays.second


KINDS = {
    "counts": ({"date": DAYS, "cases": CASES}, stream_of()),
    "levels": ({"date": DAYS, "rate": np.round(CASES / 1.7, 2)}, stream_of()),
    "positives": ({"date": DAYS, "pos": CASES, "tests": TESTS}, stream_of(infections="pos", tested="tests")),
    "doses": ({"date": DAYS, "cases": CASES, "given": TESTS}, stream_of(doses="given", population=1e7)),
    "windows": (
        {"from": FIRST, "to": later(RANDOM.integers(0, 3, 60)), "onset": later(RANDOM.integers(3, 12, 60))},
        windows_of,
    ),
}


def as_text(frame, dates="%Y-%m-%d", marks=("", "."), encoding="utf-8", above="", below="", **csv):
    def written(column):
        if column.dtype.kind == "M":
            return column.dt.strftime(dates)
        return column.map("{:,}".format).str.translate(dict(zip(b",.", marks, strict=True)))

    return (above + frame.apply(written).to_csv(index=False, **csv) + below).encode(encoding)


def as_workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file, index=False, startrow=2, startcol=1)
    return file.getvalue()


WAYS = {
    "German": lambda frame: as_text(frame, "%d.%m.%Y", (".", ","), "cp1252", "Fälle\r\n", sep=";"),
    "French": lambda frame: as_text(frame, "%d/%m/%Y", ("\u202f", ","), "utf-8-sig", sep=";", lineterminator="\r\n"),
    "American": lambda frame: as_text(frame, "%m/%d/%y", (",", "."), below=",,\n,,\n"),
    "Unicode text": lambda frame: as_text(frame, "%d-%b-%y", encoding="utf-16", sep="\t"),
    "with midnights": lambda frame: as_text(frame, "%Y-%m-%d 00:00:00", below="\nSource: the ministry\n", quoting=1),
    "typed": lambda frame: as_text(frame.rename(columns=lambda name: f" {name.title()} "), "%d %B %Y "),
    "workbook": as_workbook,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_way_of_saving_changes_nothing(kind, way):
    columns, read = KINDS[kind]
    frame = pd.DataFrame(columns)
    for found, expected in zip(read(io.BytesIO(WAYS[way](frame))), read(frame), strict=True):
        assert np.array_equal(found, expected)


@pytest.mark.parametrize("mark", [",", ".", " ", "'"])
def test_a_year_and_week_keeps_its_date_when_shown_with_a_thousands_mark(mark):
    codes = [*range(202340, 202353), *range(202401, 202410)]
    rows = "".join(f"{code // 1000}{mark}{code % 1000};{at + 5}\n" for at, code in enumerate(codes))
    data = dsa.read(io.BytesIO(f"week;cases\n{rows}".encode()), week="iso")
    assert data.origin == pd.Timestamp.fromisocalendar(2023, 40, 1)
    np.testing.assert_array_equal(data.infections.values, np.arange(5, 27))
