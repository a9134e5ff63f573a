"""Encodings, workbooks, archives and limits."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import subprocess
import sys
import tarfile
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Font

import dsajax as dsa
from tests.reading.helpers import march, read, seen, table, warned

COUNTS = [5, 9, 4, 7]
TEXT = table(march(1, 2, 3, 4), COUNTS)


def regional(regions, days):
    dates = [datetime.date(2000, 1, 1) + datetime.timedelta(at) for at in range(days)]
    return "".join(f"{day},{region},{3 + at}\n" for at, region in enumerate(regions) for day in dates)


@pytest.mark.parametrize(
    ("encoding", "regions"), [("cp932", ["東京都", "北海道", "大阪府"]), ("gbk", ["湖北省", "广东省", "北京市"])]
)
@pytest.mark.parametrize("shift", range(4))
def test_long_files_in_two_byte_encodings(encoding, regions, shift):
    text = f"date{' ' * shift},region,cases\n" + regional(regions, 4000)
    assert list(dsa.read_many(io.BytesIO(text.encode(encoding)), "region")) == regions


def test_accents_that_come_late():
    regions = ["North", "South", "Hägby", "Högby"]
    text = "date,region,cases\n" + regional(regions, 7000)
    assert list(dsa.read_many(io.BytesIO(text.encode("cp1252")), "region")) == regions


@pytest.mark.parametrize(
    ("encoding", "regions"),
    [
        *((each, ["Zürich", "東京都"]) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        ("cp1252", ["Köln", "München", "Düsseldorf"]),
        ("cp1250", ["Łódź", "śląskie"]),
        ("cp1251", ["Казань", "Омск"]),
        ("cp932", ["東京都", "大阪府"]),
    ],
)
def test_short_files_as_spreadsheets_save_them(encoding, regions):
    text = ("date,region,cases\n" + regional(regions, 5)).replace(",", "\t").replace("\n", "\r\n")
    assert list(dsa.read_many(io.BytesIO(text.encode(encoding)), "region")) == regions


def test_a_wrong_encoding_names_the_option():
    content = TEXT.replace("cases", "確診").encode("big5")
    for options in ({}, {"encoding": "utf-8"}, {"encoding": "none such"}):
        with pytest.raises(dsa.InputError, match="--encoding"):
            read(content, infections="確診", **options)
    assert seen(read(content, infections="確診", encoding="big5")) == COUNTS


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date;cases;rate", "{};{};0,5"),
        ("date;cases;seen", "{};{};Jan 01, 2000"),
        ("date\tcases\tplace", "{}\t{}\tKorea, South"),
        ("date,cases,symptoms", "{},{},fever;cough"),
        ("date,cases,symptoms", '{},{},"fever; cough; rash"'),
        ("Report, draft\ndate cases", "{}  {}"),
    ],
)
def test_a_separator_within_cells_or_a_title_divides_nothing(header, row):
    text = "\n".join([header, *map(row.format, march(1, 2, 3, 4), COUNTS)])
    assert seen(read(text, date="date", infections="cases")) == COUNTS


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_and_tar_archives(compress):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name in ("./README", "./cases.csv"):
            member = tarfile.TarInfo(name)
            member.size = len(TEXT)
            archive.addfile(member, io.BytesIO(TEXT.encode()))
    assert seen(read(compress(TEXT.encode()))) == seen(read(compress(buffer.getvalue()))) == COUNTS
    with pytest.raises(dsa.InputError, match="damaged"):
        read(compress(buffer.getvalue()[:1540])[:-3])


def test_a_zero_byte_is_not_dropped():
    with pytest.raises(dsa.InputError, match="Row 3 holds a zero byte"):
        read(TEXT.replace(",9", ",\x009"))


def workbook(change=lambda book: None, edit=lambda name, content: content):
    book = openpyxl.Workbook()
    book.active.title = "Cases"
    book.active.append(["date", "cases"])
    for day, count in enumerate(COUNTS, 1):
        book.active.append([datetime.date(2020, 3, day), count])
    change(book)
    saved, edited = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(name, old.read(name)))
    return edited.getvalue()


def with_an_older_copy(book, state):
    older = book.copy_worksheet(book["Cases"])
    older["B2"] = 500
    older.sheet_state = state
    book.move_sheet(older, -1)
    book.active = 1


def with_a_chart(book):
    chart = BarChart()
    chart.add_data(Reference(book["Cases"], 2, 1, 2, 5))
    book.create_chartsheet("Chart", 0).add_chart(chart)


def with_far_formats(book):
    for row in range(1, 2001):
        book["Cases"].cell(row, 16_384).font = Font(bold=True)


def test_workbooks_with_more_than_the_table():
    empty_fill = workbook(edit=lambda name, content: content.replace(b"</fills>", b"<fill/></fills>"))
    hidden = workbook(lambda book: with_an_older_copy(book, "hidden"))
    for content in (empty_fill, hidden, workbook(with_a_chart), workbook(with_far_formats)):
        assert (seen(read(content)), warned(read(content))) == (COUNTS, set())
    assert seen(read(hidden, sheet="Cases Copy"))[0] == 500
    assert warned(read(workbook(lambda book: with_an_older_copy(book, "visible")))) == {"several_sheets"}
    with pytest.raises(dsa.InputError, match="is a chart"):
        read(workbook(with_a_chart), sheet="Chart")


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [("B3", "=B2+4", "Row 3 .* formula with no saved value"), ("B5", "#DIV/0!", "#DIV/0!"), ("XFD1000000", 1, "limit")],
)
def test_cells_that_are_no_blanks(cell, value, message):
    with pytest.raises(dsa.InputError, match=message):
        read(workbook(lambda book: book["Cases"].__setitem__(cell, value)), missing="zero")


def test_an_archive_of_several_files():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {"README.txt": "", "a/cases.csv": TEXT, "a/deaths.csv": TEXT.replace("9", "1")}.items():
            archive.writestr(name, content)
    with pytest.raises(dsa.InputError, match="--sheet a/cases.csv.*--sheet a/deaths.csv"):
        read(buffer.getvalue())
    assert seen(read(buffer.getvalue(), sheet="cases.csv")) == COUNTS


RECORDS = [{"date": day, "cases": count} for day, count in zip(march(1, 2, 3, 4), COUNTS, strict=True)]


@pytest.mark.parametrize(
    "document",
    [
        {"meta": {"fields": [{"name": "date"}, {"name": "cases"}]}, "body": RECORDS},
        {"date": march(1, 2, 3, 4), "cases": COUNTS},
        {each["date"]: each["cases"] for each in RECORDS},
        [["date", "cases"], *(list(each.values()) for each in RECORDS)],
    ],
)
def test_shapes_of_json(document):
    assert seen(read(json.dumps(document))) == COUNTS


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(("piece", "limit"), [(b"1\n", "rows"), (b"1,", "bytes")])
def test_a_file_that_expands_past_a_limit_is_refused_in_little_memory(piece, limit, tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(piece * 2**23) * 200)
    command = f"ulimit -v 3000000; exec '{sys.executable}' -m dsajax inspect bomb.gz"
    run = subprocess.run(["sh", "-c", command], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2 and "limit" in run.stderr and limit in run.stderr


def test_too_many_columns():
    with pytest.raises(dsa.InputError, match="25,000 columns"):
        read("\n".join([",".join(["1"] * 30_000)] * 3))
