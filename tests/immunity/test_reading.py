"""A column of doses."""

import io

import pandas as pd
import pytest

import dsajax as dsa


def read(doses, name="doses", step="D", **options):
    dates = pd.date_range("2021-01-04", periods=len(doses), freq=step)
    table = pd.DataFrame({"date": dates, "cases": [5, 8, 9, 7, 12, 11], name: doses})
    return dsa.read(io.StringIO(table.to_csv(index=False)), doses=name, population=1000, **options)


@pytest.mark.parametrize(
    ("doses", "name"), [(["", "", 10, 20, 30, ""], "doses"), (["", 0, 10, 30, 60, 60], "cumulative_doses")]
)
def test_blanks_before_the_campaign_and_running_totals(doses, name):
    assert read(doses, name).doses.total_by(range(7)).tolist() == [0, 0, 0, 10, 30, 60, 60]


def test_a_thousands_mark_is_one():
    text = 'date,cases,doses\n2021-01-04,5,"1,500"\n2021-01-05,9,"2,250"\n2021-01-06,7,"1,100"\n'
    assert dsa.read(io.StringIO(text), doses="doses", population=1e4).doses.values.tolist() == [1500, 2250, 1100]


def test_doses_that_never_fall_are_asked_about():
    rising = [0, 10, 30, 60, 100, 150]
    with pytest.raises(dsa.InputError, match="may be a running total"):
        read(rising)
    totals = [read(rising, cumulative=each).doses.values.sum() for each in (["doses"], False)]
    assert totals == [150, 350]


@pytest.mark.parametrize(("step", "days"), [("D", 1), ("7D", 7)])
def test_doses_outside_the_window_are_kept(step, days):
    start, end = (pd.Timestamp("2021-01-04") + pd.Timedelta(days=each * days) for each in (2, 4))
    data = read([1, 2, 4, 8, 16, 32], step=step, start=start, end=end, cumulative=False)
    assert data.doses.total_by([0, days, 100]).tolist() == [3, 7, 63]
    with pytest.raises(dsa.InputError, match="before the data start"):
        dsa.fit(dsa.SIR(), data)


@pytest.mark.parametrize(("fault", "message"), [("", "row 4 .* holds no number"), (-3, "negative, as in row 4")])
def test_a_gap_or_a_negative_number_is_named(fault, message):
    with pytest.raises(dsa.InputError, match=message):
        read([1, 2, fault, 8, 16, 32])
