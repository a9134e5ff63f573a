"""Line lists as people write them, read as delays and as a cohort."""

import io

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from benchmarks import delay_tasks as tasks

LIST = """id,infector,onset,report,death,outcome
SECRET-1,,2024-03-01,2024-03-04,2024-03-13,Died
SECRET-2,SECRET-1,2024-03-06,2024-03-07,,Recovered
SECRET-3,secret-1,2024-03-08,2024-03-12,2024-03-14,Died
SECRET-4,SECRET-3,2024-03-07,2024-03-20,2024-03-16,Died
SECRET-5,SECRET-9,2024-03-15,2024-03-18,,Died
SECRET-6,SECRET-2,,2024-03-19,,
"""


def delays(text=LIST, first="onset", second="death", **options):
    return dsa.read_delays(io.StringIO(text), first, second, **options)


def test_a_date_is_a_day_and_the_files_last_date_truncates():
    assert delays() == dsa.Delays(([0, 7, 6], [1, 8, 7]), ([12, 13, 15], [13, 14, 16]), until=20)
    assert delays(until="2024-03-25").until[0] == 25
    assert delays(until=False).until is None


def test_spellings_copies_and_order_change_nothing():
    table = pd.read_csv(io.StringIO(LIST), parse_dates=["onset", "report", "death"])
    german = pd.concat([table[::-1], table[:1]]).to_csv(index=False, sep=";", date_format="%d.%m.%Y")
    assert delays(german) == dsa.read_delays(table, "onset", "death") == delays()


def test_a_mistyped_year_in_another_column_does_not_end_the_truncation():
    assert delays(LIST.replace("2024-03-18", "2042-03-18")) == delays()


def test_end_cuts_the_file():
    assert delays(second="report", end="2024-03-12") == dsa.Delays(([0, 5, 7], [1, 6, 8]), ([3, 6, 11], [4, 7, 12]), 12)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LIST.replace("2024-03-14", "2024-03-07"), {}, r"wholly before the first.*\(row 4\)"),
        (LIST, {"until": "2024-03-15"}, r"after until.*\(row 5\).*--end"),
        (LIST.replace("2024-03-14", ""), {}, r"three pairs.*\(rows 2, 5\)"),
        (LIST, {"by": "id"}, "names people"),
        (LIST, {"second": "onset"}, "--infector"),
        (LIST, {"second": "deth"}, "Did you mean 'death'"),
    ],
)
def test_faults_name_the_files_rows(text, options, message):
    with pytest.raises(dsa.InputError, match=message) as caught:
        delays(text, **options)
    assert "SECRET" not in str(caught.value)


def test_serial_intervals_follow_the_infectors():
    found = delays(second=None, infector="infector")
    assert sorted(found.naive) == [-1, 5, 7]
    assert "row 6" in found.reading.warnings[0].message
    assert "secret" not in repr(found).lower()


def test_numbers_are_days_or_exact():
    whole = delays("a,b\n0,4\n2,3\n5,9", "a", "b")
    assert whole == dsa.Delays(([0, 2, 5], [1, 3, 6]), ([4, 3, 9], [5, 4, 10]), 10)
    exact = delays("a,z,b\n0,1,4.5\n2,4,4.25\n5,6,9.5", ["a", "z"], "b", until=False)
    assert exact == dsa.Delays(([0, 2, 5], [1, 4, 6]), ([4.5, 4.25, 9.5],) * 2)


def test_weekly_dates_are_weeks_whose_growth_is_found():
    table = tasks.pairs(20_000, 7, 0)
    weekly = dsa.read_delays(table, "onset", "report")
    assert set(np.ptp(weekly.first, axis=0)) == {7}
    assert np.average(weekly.growth, weights=weekly.weights) == pytest.approx(tasks.GROWTH, abs=0.01)
    assert dsa.read_delays(table.map(lambda each: f"{each:%G-W%V}"), "onset", "report") == weekly
    assert dsa.read_delays(table + pd.Timedelta(days=6), "onset", "report", date_marks="end") == weekly


def test_weeks_beside_days_are_asked_about():
    table = tasks.pairs(300, 1, 0).assign(onset=tasks.pairs(300, 7, 0)["onset"])
    with pytest.raises(dsa.InputError, match="--interval 7,1"):
        dsa.read_delays(table, "onset", "report")
    found = dsa.read_delays(table, "onset", "report", interval=(7, 1))
    assert [set(np.ptp(each, axis=0)) for each in (found.first, found.second)] == [{7}, {1}]


def test_groups_by_month():
    table = tasks.pairs(3000, 1, 0)
    found = dsa.read_delays(table, "onset", "report", by="month")
    assert {name: each.size for name, each in found.items()} == table["onset"].dt.strftime(
        "%Y-%m"
    ).value_counts().to_dict()


def test_a_cohort_keeps_undated_deaths_and_cases_without_an_onset():
    cohort = dsa.read_cohort(io.StringIO(LIST))
    assert "6 cases by 2024-03-20, of which 4 died, 1 recovered and 1 are open" in repr(cohort)
    assert cohort.onset[0].tolist() == [0, 5, 7, 6, 14, 15]


def test_an_unknown_outcome_is_asked_about():
    text = LIST.replace("2024-03-18,,Died", "2024-03-18,,Deid")
    with pytest.raises(dsa.InputError, match=r"'Deid'.*--died"):
        dsa.read_cohort(io.StringIO(text))
    assert dsa.read_cohort(io.StringIO(text), died=["Died", "Deid"]).count(1) == 4
