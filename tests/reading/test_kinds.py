"""Other files of the kinds in `cases`, and their innocent look-alikes."""

import datetime

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from tests.reading.helpers import march, read, seen, table, warned

WAVE = [2, 11, 45, 103, 239, 305, 400, 388, 212, 117, 35, 11]


def days(first, step=1, size=12):
    return list(pd.date_range(first, periods=size, freq=f"{step}D"))


def facts(data):
    return str(data.origin.date()), seen(data), data.horizon


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%d/%m/%Y %H:%M",
        "%d %b %Y",
        "%d%b%Y",
        "%a %d %b %Y",
        "%Y. %m. %d.",
        "%Y년 %m월 %d일",
        "%d%m%y",
    ],
)
@pytest.mark.parametrize(("separator", "header"), [(",", "date,cases"), (",", ""), ("\t", "date\tcases")])
def test_a_count_is_never_swallowed_into_its_date(spelling, separator, header):
    rows = [f"{day:{spelling}}{separator}{count}" for day, count in zip(days("2020-03-25"), WAVE, strict=True)]
    assert facts(read("\n".join([header, *rows]))) == ("2020-03-25", WAVE, 12)


@pytest.mark.parametrize("spelling", ["%B %d, %Y", "%d %b %y", "%Y-%m-%d %H:%M:%S,045"])
@pytest.mark.parametrize("header", ["onset", "date of onset", ""])
def test_a_lone_column_of_dates_is_not_split(spelling, header):
    dates = np.repeat(days("2020-03-13", size=3), [2, 5, 3])
    assert facts(read("\n".join([header, *(f"{day:{spelling}}" for day in dates)]))) == ("2020-03-13", [2, 5, 3], 3)


@pytest.mark.parametrize("header", ["año,mes,día,casos", "rok,miesiąc,dzień,cases", "a,b,c,cases", "年,月,日,cases"])
def test_year_month_and_day_in_any_language(header):
    assert facts(read(table([f"{day:%Y,%m,%d}" for day in days("2019-12-26")], WAVE, header))) == (
        "2019-12-26",
        WAVE,
        12,
    )


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("month", [*range(7, 13), *range(1, 7)]),
        ("day", [*range(25, 31), *range(1, 7)]),
        ("KW", [*range(6, 0, -1), *range(53, 47, -1)]),
        ("week", [*range(1, 7), *range(47, 53)]),
        ("day", [*range(360, 366), *range(1, 7)]),
    ],
)
@pytest.mark.parametrize("repeated", ["error", "sum"])
def test_part_of_a_date_is_no_time_axis(name, numbers, repeated):
    with pytest.raises(dsa.InputError, match="only part of a date"):
        read(table(numbers, WAVE, f"{name},cases"), repeated=repeated)


def test_weeks_of_several_regions_do_not_wrap_and_two_years_of_them_do():
    rows = [f"{region},{week},{week % 9}" for region, first in (("N", 5), ("S", 1)) for week in range(first, 53)]
    assert read("\n".join(["region,week,cases", *rows]), repeated="sum").horizon == 52
    two_years = table([*range(30, 53), *range(1, 41)], [5] * 63, "week,cases")
    with pytest.raises(dsa.InputError, match="--year"):
        read(two_years, repeated="sum")
    assert read(two_years, year=2018).horizon == 63 * 7


@pytest.mark.parametrize("code", [-999, 9999, -1, -9])
def test_a_code_for_unknown_is_never_silently_a_count(code):
    text = table(march(*range(1, 13)), [*WAVE[:6], code, *WAVE[7:]])
    if abs(code) > 9:
        with pytest.raises(dsa.InputError, match=f"--blank={code}"):
            read(text)
    else:
        assert warned(read(text)) == {"large_correction"}
    assert seen(read(text, blanks=code)) == [*WAVE[:6], None, *WAVE[7:]]


@pytest.mark.parametrize("slip", [0, 110, 11_050])
def test_a_slip_in_a_running_total_costs_one_report(slip):
    totals = np.cumsum(WAVE)
    totals[6] = slip
    data = read(table(march(*range(1, 13)), totals), cumulative=True, first="cases")
    assert (seen(data), warned(data)) == ([*WAVE[:6], 788, *WAVE[8:]], {"total_slips"})


def test_a_running_total_that_starts_afresh():
    by_season = read(
        table(days("2020-08-03", 7), [*np.cumsum(WAVE[:9]), *np.cumsum(WAVE[9:])]), cumulative=True, first="cases"
    )
    assert (seen(by_season), warned(by_season)) == (WAVE, {"total_restarts"})
    weeks = [f"{day:%G-W%V}" for day in days("2019-12-09", 7)]
    rising = table(weeks, [*np.cumsum(WAVE[:3]), *np.cumsum(WAVE[3:])], "week,cases_ytd")
    assert seen(read(rising, cumulative=True, first="cases")) == WAVE


@pytest.mark.parametrize("text_too", ["%d/%m/%Y", "%Y-%m-%d"])
@pytest.mark.parametrize("start", [None, "2020-03-08"])
def test_swapped_days_and_months(text_too, start):
    cells = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:{text_too}}" for day in days("2020-03-06")]
    data = read(table(cells, WAVE), start=start)
    assert (seen(data), warned(data)) == (WAVE[2:] if start else WAVE, {"dates_repaired"})


def test_a_mistyped_date_outside_the_window_is_noticed():
    cells = march(*range(1, 13))
    cells[1] = "2002-03-02"
    assert "isolated_date" in warned(read(table(cells, [1] * 12), start="2020-03-01"))


def test_a_code_with_two_readings_names_both():
    text = table(range(202001, 202013), WAVE, "period,cases")
    with pytest.raises(dsa.InputError, match="--week iso.*--date-order ym"):
        read(text)
    assert (read(text, week="iso").horizon, read(text, date_order="ym").horizon) == (84, 366)


def test_weeks_with_a_point_and_day_numbers_of_r():
    weeks = [float(f"{day:%G.%V}") for day in days("2019-12-23", 7)]
    assert facts(read(table(weeks, WAVE, "week,cases"))) == ("2019-12-23", WAVE, 84)
    text = table(range(18341, 18353), WAVE)
    assert "2020-03-20" in read(text).reading.warnings[0].message
    assert facts(read(text, epoch="r")) == ("2020-03-20", WAVE, 12)


@pytest.mark.parametrize(
    ("name", "first"),
    [("weekEnding", 1), ("week_end_date", 1), ("Kalenderwoche", 7), ("gender_date", 7), ("weekend", 1), ("sending", 7)],
)
def test_only_the_word_end_ends_a_week(name, first):
    assert read(table(["2022-03-07", "2022-03-14", "2022-03-21"], [5, 9, 4], f"{name},cases")).origin.day == first


def test_weekly_totals_on_the_first_day_and_weekly_turning_daily():
    padded = np.zeros(84, int)
    padded[::7] = WAVE
    assert facts(read(table(days("2020-03-02", size=84), padded))) == ("2020-03-02", WAVE, 84)
    data = read(table([*days("2020-03-01", 7, 4), *days("2020-03-23", size=8)], WAVE))
    assert (seen(data), list(np.diff(data.infections.edges))) == (WAVE, [7] * 4 + [1] * 8)


def test_blank_first_rows_keep_the_start_that_was_asked_for():
    text = table(march(1, 2, 3, 4, 5), ["", "", 30, 50, 20])
    assert facts(read(text, start="2020-03-02")) == ("2020-03-02", [None, 30, 50, 20], 4)
    assert warned(read(text)) == {"blank_start"}


def test_a_fact_about_each_person_is_no_count():
    rows = [f"P{at},2020-03-{day:02},{60 + 3 * at}" for at, day in enumerate([1, 2, 2, 5, 6, 6, 9])]
    for options in ({}, {"repeated": "sum"}):
        with pytest.raises(dsa.InputError, match="--infections date.*linelist"):
            read("\n".join(["name,date,pulse", *rows]), **options)


def by_label(name, series):
    rows = [
        f"{day},{label},{n}"
        for label, each in series.items()
        for day, n in zip(march(*range(1, 13)), each, strict=True)
    ]
    return "\n".join([f"date,{name},value", *rows])


def test_sums_that_would_be_wrong_are_refused():
    wave = np.array(WAVE)
    for text, advice in (
        (by_label("area", {"Bavaria": wave, "Saxony": 2 * wave + 7, "Germany": 3 * wave + 7}), "area=Germany"),
        (by_label("type", {"cases": wave, "deaths": wave // 9}), "type=cases"),
        (by_label("as_of", {"v1": wave, "v2": wave + 1}), "--repeated last"),
    ):
        with pytest.raises(dsa.InputError, match=advice):
            read(text, repeated="sum")
    assert seen(read(by_label("as_of", {"v1": wave, "v2": wave + 1}), repeated="last")) == list(wave + 1)
    twice = table(march(*range(1, 13)) * 2, WAVE * 2)
    with pytest.raises(dsa.InputError, match="copies") as raised:
        read(twice)
    assert "sum" not in str(raised.value)
    assert (seen(read(twice, repeated="last")), warned(read(twice, repeated="sum"))) == (WAVE, {"repeated_rows"})


def test_statuses_in_a_line_list_and_with_absent_rows():
    people = "date,status\n" + "".join(
        f"2020-03-0{day},{status}\n" for day, status in zip("112334", "iiirdi", strict=True)
    )
    data = read(people.replace(",i", ",ill").replace(",r", ",well"), infections="ill", recoveries=["well", "d"])
    assert (seen(data), list(data.recoveries.values)) == ([2, 1, 0, 1], [0, 0, 2, 0])
    counts = "date,kind,n\n2020-03-01,a,3\n2020-03-01,b,1\n2020-03-02,a,5\n2020-03-03,a,4\n2020-03-03,b,2\n"
    data = read(counts, infections="a", recoveries="b")
    assert (list(data.recoveries.values), data.recoveries.observed.all()) == ([1, 0, 2], True)


def test_a_spike_a_rate_and_new_cases_that_only_rise():
    assert warned(read(table(march(*range(1, 13)), [*WAVE[:6], 4000, *WAVE[7:]]))) == {"outlying_count"}
    assert warned(read(table(march(*range(1, 13)), [*WAVE[:11], 2.5]))) == {"fractional_counts"}
    assert not warned(read(table(march(*range(1, 8)), WAVE[:7], "date,new_cases")))
    assert "Warning (looks_cumulative)" in repr(read(table(march(*range(1, 8)), WAVE[:7])))


def test_a_file_for_each_stream(tmp_path):
    (tmp_path / "ill").write_text("0.5\n2.25\n1.125\n")
    (tmp_path / "well").write_text("3.5\n7.75\n")
    data = dsa.read({"infections": tmp_path / "ill", "recoveries": tmp_path / "well"})
    assert data == dsa.Data([0.5, 2.25, 1.125], [3.5, 7.75])
    (tmp_path / "ill").write_text(table(march(1, 2, 3), [5, 9, 4]))
    with pytest.raises(dsa.InputError, match="share no clock"):
        dsa.read({"infections": tmp_path / "ill", "recoveries": tmp_path / "well"})
    (tmp_path / "well").write_text("\n".join(["date", *march(3, 3, 5)]))
    data = dsa.read({"infections": tmp_path / "ill", "recoveries": tmp_path / "well"})
    assert (data.origin, seen(data), list(data.recoveries.values)) == (
        datetime.datetime(2020, 3, 1),
        [5, 9, 4],
        [0, 0, 2, 0, 1],
    )


@pytest.mark.parametrize("spelling", ["%Y-%m-%d 00:00:00", "%y%m%d", '"%Y","%b","%d"', "%Y,%b,%d"])
def test_a_title_above_the_header_and_dates_in_2000(spelling):
    header = "year,month,day,cases" if "," in spelling else "date,cases"
    text = table([f"{day:{spelling}}" for day in days("2000-10-25")], WAVE, header)
    assert facts(read(f"Daily report\n\n{text}")) == ("2000-10-25", WAVE, 12)


@pytest.mark.parametrize("header", ["day,cases", '"day","cases"', "Report\nday,new cases"])
@pytest.mark.parametrize("short", [3, 5])
def test_a_row_without_its_count_does_not_turn_the_others_into_decimals(header, short):
    rows = [f"{day},{count}" for day, count in enumerate([5, 8, 14, 20, 31, 25])]
    blank = read("\n".join([header, *rows[:short], f"{short},", *rows[short + 1 :]]))
    missing = read("\n".join([header, *rows[:short], f"{short}", *rows[short + 1 :]]))
    assert seen(missing) == seen(blank)
    assert seen(missing)[:3] == [5, 8, 14]


@pytest.mark.parametrize(
    ("header", "is_doubtful"), [("time", False), ('"time, days"', False), ("time, days", True), ("", True)]
)
def test_commas_that_may_be_decimal_marks_are_read_so_and_doubted(header, is_doubtful):
    text = f"{header}\n1,5\n2,8\n3\n4,25\n"
    assert read(text).infections.tolist() == [1.5, 2.8, 3, 4.25]
    assert warned(read(text)) == ({"doubtful_separator"} if is_doubtful else set())
    assert not warned(read(text, separator="none"))


@pytest.mark.parametrize(
    ("last", "is_lost"),
    [
        ("2020-03-05*", True),
        ("2020-03-05 (provisional)", True),
        ("2020-03-O5", True),
        ("Total", False),
        ("Population 2020", False),
    ],
)
def test_a_wide_table_loses_no_day_in_silence(last, is_lost):
    data = read(f"region,{','.join(march(1, 2, 3, 4))},{last}\nNorth,3,5,8,6,22\n")
    assert seen(data) == [3, 5, 8, 6]
    assert warned(data) == ({"unusable_columns"} if is_lost else set())
