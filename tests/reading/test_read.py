import datetime
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week
from hypothesis import given
from hypothesis import strategies as st

import dsajax as dsa
from tests.reading.helpers import march, read, seen, table, warned


@given(
    values=st.lists(st.integers(0, 3_000_000), min_size=14, max_size=40).filter(lambda each: 0 < min(each) < 1000),
    start=st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)),
    step=st.sampled_from([1, 7]),
    spelling=st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %B %Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%dT18:00:00+01:00"]
    ),
    separator=st.sampled_from(",;\t|"),
    thousands=st.sampled_from(["", ",", ".", "\u00a0", "'"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Fälle je Tag\n\n", "Report, first draft\nExported,2020-05-01\n"]),
    cumulative=st.booleans(),
    random=st.randoms(use_true_random=False),
)
def test_tables_survive_a_round_trip(
    values, start, step, spelling, separator, thousands, encoding, title, cumulative, random
):
    days = [start + datetime.timedelta(step * at) for at in range(len(values))]
    written = np.cumsum(values) if cumulative else values
    rows = [
        (f"{day:{spelling}}", "Zürich", f"{value:,}".replace(",", thousands))
        for day, value in zip(days, written, strict=True)
    ]
    random.shuffle(rows)
    text = title + pd.DataFrame(rows, columns=["Date", "Région", "CASES"]).to_csv(sep=separator, index=False)
    data = read(text.encode(encoding), infections="cases", cumulative=cumulative, first="cases", date_marks="start")
    assert seen(data) == values
    assert data.origin.date() == start and set(np.diff(data.infections.edges)) == {step}


@given(st.dates(datetime.date(1995, 1, 1), datetime.date(2035, 1, 1)), st.sampled_from(["iso", "mmwr"]), st.booleans())
def test_weeks_survive_a_round_trip(day, system, two_columns):
    weeks = [Week.fromdate(day, "iso" if system == "iso" else "cdc") + ahead for ahead in range(5)]
    names = [f"{week.year},{week.week}" if two_columns else f"{week.year}-W{week.week:02}" for week in weeks]
    data = read(table(names, [5, 1, 4, 2, 3], "year,week,cases" if two_columns else "week,cases"), week=system)
    assert data.origin.date() == day - datetime.timedelta((day.weekday() + (system == "mmwr")) % 7)
    assert (seen(data), data.horizon) == ([5, 1, 4, 2, 3], 35)


@given(
    st.lists(st.integers(-30, 60), min_size=2, max_size=25).filter(lambda each: sum(each) > 0),
    st.sampled_from(["recent", "proportional"]),
)
def test_corrections_keep_the_total(values, policy):
    found = read(table(range(len(values)), values, "day,cases"), negatives=policy).infections.values
    assert found.min() >= 0 and found.sum() == pytest.approx(sum(values))


@pytest.mark.parametrize(
    ("options", "values", "edges"),
    [
        ({"missing": "zero"}, [40, 0, 50, 0, 45], range(6)),
        ({"missing": "unobserved"}, [40, None, 50, None, 45], range(6)),
        ({}, [40, None, 50, None, 45], range(6)),
        ({"missing": "carry"}, [40, 50, 45], [0, 1, 3, 5]),
    ],
)
def test_absent_dates_and_blank_cells(options, values, edges):
    data = read(table(march(1, 3, 4, 5), [40, 50, "", 45]), **options)
    assert (seen(data), list(data.infections.edges)) == (values, list(edges))
    assert "1 absent date" in repr(data) and "1 blank cell" in repr(data)


def test_sparse_counts_have_zeros_and_irregular_reports_have_lengths():
    assert seen(read("3  1\n5  3\n6  1\n9  2\n")) == [1, 0, 3, 1, 0, 0, 2]
    data = read(table(march(2, 4, 6, 9, 11, 13, 16), [30, 35, 33, 60, 41, 38, 50]))
    assert list(np.diff(data.infections.edges)) == [2, 2, 2, 3, 2, 2, 3] and "missing_counts" in warned(data)


def test_a_date_starts_or_ends_its_week():
    text = table(march(7, 14, 21), [5, 9, 4]).replace("2020", "2022")  # Mondays
    assert read(text).origin.day == 7 and read(text, date_marks="end").origin.day == 1
    assert read(text.replace("date", "week ending")).origin.day == 1


def test_a_spreadsheets_serial_numbers():
    assert read(table([43891, 43892, 43893], [5, 9, 4])).origin == datetime.datetime(2020, 3, 1)


@pytest.mark.parametrize(
    "text",
    [
        "# day cases\n1 5\n# 2 77\n2 9\n3 4\nTaken from the weekly bulletin of 2020\n",
        '"day" "cases"\n"1" 1 5\n"2" 2 9\n"3" 3 4\n',
        "day,cases\n(n),(new)\n1,5\n2,9\nday,cases\n3,4\nTotal,18\nSource: a, b and c\n",
        "sep=;\nday;cases;\n1;5;\n;;\n2;9;\n3;4;\n",
        "region,1,2,3,4,5,6\nNorth,5,9,4,,,\n",
    ],
)
def test_remarks_and_oddities_around_a_table(text):
    assert seen(read(text)) == [5, 9, 4]


def test_months_and_hours():
    assert list(read(table(["2020-01", "2020-02", "2020-03"], [5, 9, 4])).infections.edges) == [0, 31, 60, 91]
    hours = [f"2020-03-01 {hour:02}:00" for hour in range(0, 24, 6)]
    assert list(read(table(hours, [5, 9, 4, 1])).infections.edges) == [0, 0.25, 0.5, 0.75, 1]


def test_cumulative_counts():
    text = table(march(*range(1, 9)), [100, 110, "", 150, 148, 170, 180, 300])
    data = read(text, cumulative=True)
    assert (seen(data), data.origin.day) == ([10, 38, 0, 22, 10, 120], 2) and "first_value_is_history" in warned(data)
    later = read(text, cumulative=True, start="2020-03-06")
    assert (seen(later), warned(later)) == ([22, 10, 120], set())


def test_rows_are_added_only_when_asked():
    text = "date,area,cases\n" + "\n".join(
        f"{day},{area},{n}" for day in march(1, 2) for area, n in (("N", 1), ("NA", 2), ("Total", 3))
    )
    with pytest.raises(dsa.InputError, match="repeated.*differ in 'area'"):
        read(text)
    assert seen(read(text, where={"Area": "na"})) == [2, 2]
    assert seen(read(text, where={"area": ["N", "NA"]})) == [3, 3]
    assert seen(read(text, repeated="sum")) == [3, 3]
    assert {name: seen(data) for name, data in dsa.read_many(io.StringIO(text), "area").items()} == {
        "N": [1, 1],
        "NA": [2, 2],
        "Total": [3, 3],
    }


def test_wide_tables():
    text = "land,part,1/13/20,1/14/20,1/15/20\nA,x,1,2,3\nA,y,4,0,1\nB,x,1,1,1\nB,y,2,2,2\nB,,3,3,3\n"
    assert seen(read(text, where={"land": "A"})) == [5, 2, 4]
    with pytest.raises(dsa.InputError, match="looks like a total"):
        read(text, where={"land": "B"})
    with pytest.raises(dsa.InputError, match="5 rows"):
        read(text)


def test_other_containers(tmp_path):
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=4), "cases": [3, 1.234, 4, 1]})
    frame.to_excel(tmp_path / "a.xlsx", index=False, startrow=2)
    frame.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.gz").write_bytes(gzip.compress(frame.to_csv(float_format="%.4f").encode()))
    for source in (frame, frame.set_index("date")["cases"], *tmp_path.iterdir()):
        data = dsa.read(source)
        assert (seen(data), data.origin) == ([3, 1.234, 4, 1], datetime.datetime(2020, 3, 1))


@pytest.mark.parametrize("text", ["0.5\n2.25\n1.125\n", "time\n0,5\n2,25\n1,125\n"])
def test_a_bare_column_of_times(text):
    assert list(read(text).infections) == [0.5, 2.25, 1.125]


LINE_LIST = """id,onset,outcome
1,2020-03-01,2020-03-04
2,2020-03-02,2020-03-02
3,2020-03-02,
4,,2020-03-03
5,,
6,2020-03-04,2020-03-01
7,soon,
8,2020-03-03,2020-03-20
"""


def test_line_lists():
    data = read(LINE_LIST, infections="onset", recoveries="outcome", end="2020-03-05")
    assert (seen(data), list(data.recoveries.values)) == ([1, 2, 1, 1, 0], [0, 0, 1, 0, 0])
    assert list(zip(data.periods.lower, data.periods.upper, strict=True)) == [(0, 1), (3, 4), (3, np.inf), (4, np.inf)]
    assert [each.code for each in data.reading.warnings] == ["unusable_rows"] * 3
    assert "(row 6)" in repr(data) and "(row 8)" in repr(data)
    ended = read(LINE_LIST, infections="onset", recoveries="outcome", end="2020-03-05", ongoing="truncated").periods
    assert list(ended.truncated_above) == [4, 5]


@pytest.mark.parametrize("gap", ["", "\n"])
def test_large_files_read_as_small_ones_do(gap):
    head, body = LINE_LIST.split("\n", 1)
    small, large = (
        read(f"A title\n{head}\n" + (body + gap) * copies, infections="onset", recoveries="outcome", repeated="sum")
        for copies in (1, 9000)
    )
    np.testing.assert_array_equal(large.infections.values, 9000 * small.infections.values)
    np.testing.assert_array_equal(large.periods.weights, 9000 * small.periods.weights)
    assert f"9,000 rows had no date, and went unused (rows 7, {15 + len(gap)}, " in repr(large)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,cases\n", {}, "no rows"),
        (table(["01/02/2020", "02/02/2020", "03/02/2020"], [1, 2, 3]), {}, "--date-order"),
        (table(["13/02/2020", "02/14/2020", "03/02/2020"], [1, 2, 3]), {}, "both day-first"),
        (table([*march(1, 2), "2202-03-03"], [1, 2, 3]), {}, "Row 4 has the date 2202-03-03"),
        (table([*march(1, 2, 3), "2020-02-31"], [1, 2, 3, 4]), {}, "Row 5 has '2020-02-31'"),
        (table(march(1, 2, 3), [1, "<5", 3]), {}, "Row 3 of 'cases' holds '<5'"),
        (table(march(1, 2, 3), [1, "1,234", 3]), {}, "Row 3 has 3 cells"),
        (table(march(1, 2, 3), [1, '"2', 3]), {}, "Row 3 opens a quotation"),
        (table(march(1, 2), ["1.234", "2.345"]), {}, "--decimal"),
        (table(march(1, 2), [1, 2]), {"infections": "case"}, "Did you mean 'cases'"),
        (table(march(1, 2), [1, 2]), {"start": "2021-01-01"}, "the file runs from"),
        (table(march(1, 2), [1, 2]), {"start": "1020-01-01"}, "limit"),
        (table(march(1, 2), [3, -1]), {"negatives": "error"}, "negative correction"),
        (table(march(*range(1, 7)), [5, 1, 6, 2, 7, 1]), {"cumulative": True}, "not cumulative"),
        ("4\n7\n2\n", {}, "--layout"),
        ("id,onset\n1,2020-03-01\n2,2020-03-05\n", {}, "--infections"),
        (LINE_LIST.replace("2020-03-03,2020-03-20", "1020-03-03,"), {"infections": "onset"}, "Row 9"),
    ],
)
def test_what_cannot_be_read_names_its_cause(text, options, message):
    with pytest.raises(dsa.InputError, match=message):
        read(text, **options)
