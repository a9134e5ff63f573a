"""Vintages, report dates and imported cases, as they come in files."""

import io

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax.data.dataset import as_known_at

VINTAGES = """date,as_of,cases
2024-01-01,2024-01-02,4
2024-01-01,2024-01-03,9
2024-01-02,2024-01-03,5
2024-01-02,2024-01-04,12
2024-01-03,2024-01-04,6
2024-01-01,2024-01-05,8
2024-01-03,2024-01-05,13
2024-01-04,2024-01-05,7
"""


def vintages():
    return pd.read_csv(io.StringIO(VINTAGES))


def as_they_stood(data):
    return [as_known_at(data, day).infections.values.tolist() for day in (1, 2, 3, 4)]


STOOD = [[4], [9, 5], [9, 12, 6], [8, 12, 13, 7]]


def test_each_date_has_its_newest_value_in_any_order_of_rows():
    for table in (vintages(), vintages()[::-1], vintages().sample(frac=1, random_state=0)):
        data = dsa.read(table, as_of="as_of")
        assert as_they_stood(data) == STOOD
        assert not data.reading.warnings


def test_what_was_added_on_each_date_gives_the_same_data():
    table = vintages()
    table["cases"] -= table.groupby("date")["cases"].shift(fill_value=0)
    data = dsa.read(table, reported="as_of")
    # The last report was on a day that has no case of its own yet.
    assert data.infections.values.tolist() == [8, 12, 13, 7, 0]
    assert as_known_at(data, 3).infections.values.tolist() == [9, 5, 0]


def test_vintages_of_running_totals_are_differenced():
    rows = [
        (day, vintage + 1, total) for vintage, each in enumerate(STOOD) for day, total in enumerate(np.cumsum(each))
    ]
    table = pd.DataFrame(rows, columns=["day", "vintage", "total"])
    assert as_they_stood(dsa.read(table, as_of="vintage", date="day", cumulative=True, first="cases")) == STOOD


def test_each_region_has_its_own_vintages():
    table = pd.concat([vintages().assign(region="North"), vintages().eval("cases = 2 * cases").assign(region="South")])
    regions = dsa.read_many(table, "region", as_of="as_of")
    assert as_they_stood(regions["North"]) == STOOD
    assert as_they_stood(regions["South"])[2] == [18, 24, 12]
    assert as_they_stood(dsa.read(table, as_of="as_of", where={"region": ["North", "South"]}))[1] == [27, 15]
    with pytest.raises(dsa.InputError, match="region"):
        dsa.read(table, as_of="as_of")


def people(count=200):
    random = np.random.default_rng(0)
    onsets = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 20, count), "D")
    return pd.DataFrame({"onset": onsets, "report": onsets + pd.to_timedelta(random.integers(0, 3, count), "D")})


def test_a_line_list_is_counted_up_to_its_last_report():
    table = people()
    data = dsa.read(table, reported="report")
    days = pd.date_range("2024-01-01", table["report"].max())
    assert data.infections.values.tolist() == table["onset"].value_counts().reindex(days, fill_value=0).tolist()
    assert as_known_at(data, 10).infections.values.sum() == (table["report"] <= "2024-01-10").sum()


@pytest.mark.parametrize("wrong", [pd.Timestamp("2023-12-01"), pd.NaT])
def test_a_case_with_an_unusable_report_date_still_counts(wrong):
    table = people()
    table.loc[7, "report"] = wrong
    data = dsa.read(table, infections="onset", reported="report")
    assert data.cases("infections") == len(table)
    assert [each.code for each in data.reading.warnings] == ["unusable_report_dates"]


def test_dates_that_are_published_before_they_happen_are_refused():
    with pytest.raises(dsa.InputError, match="swapped"):
        dsa.read(people(), infections="report", reported="onset")
    table = vintages()
    table.loc[7, "as_of"] = "2024-01-02"
    with pytest.raises(dsa.InputError, match="2024-01-02 for 2024-01-04"):
        dsa.read(table, as_of="as_of")


def test_a_single_vintage_is_an_ordinary_series_with_a_warning():
    data = dsa.read(vintages().drop_duplicates("date").assign(as_of="2024-01-05"), as_of="as_of")
    assert data == dsa.Data(dsa.Counts([4, 5, 6, 7]), origin="2024-01-01")
    assert [each.code for each in data.reading.warnings] == ["few_editions"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"as_of": "as_of", "reported": "as_of"}, "not both"),
        ({"as_of": "as_of", "completeness": 0.5}, "Leave out completeness"),
        ({"as_of": "date", "date": "date"}, "named twice"),
        ({"as_of": "asof date"}, "as_of"),
    ],
)
def test_options_that_cannot_go_with_vintages(options, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.read(vintages(), **options)


def test_imported_cases_are_a_column_of_counts_or_of_answers():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3), "local": [2, 0, 1], "abroad": [1, 2, 0]})
    counts = dsa.read(table, imported="abroad")
    assert (counts.infections.values.tolist(), counts.imported.values.tolist()) == ([2, 0, 1], [1, 2, 0])
    assert "Imported: 3, from 'abroad'" in repr(counts)
    listed = pd.DataFrame({"onset": table["date"][[0, 0, 2, 0, 1, 1]], "abroad": ["no", "", "No", "yes", "Y", "TRUE"]})
    listed = listed.reset_index(drop=True)
    assert dsa.read(listed, imported="abroad") == counts
    with_reports = dsa.read(listed.assign(report=listed["onset"]), imported="abroad", reported="report")
    assert with_reports.imported.values.tolist() == [1, 2, 0]
    assert not dsa.read(listed, imported="abroad").reading.warnings
    with pytest.raises(dsa.InputError, match="'Italy', which does not say"):
        dsa.read(listed.assign(abroad="Italy"), imported="abroad")


def test_a_record_of_many_years_is_read_whole(real_data):
    path = real_data / "nowcasting" / "dengue_linelist.csv.gz"
    data = dsa.read(path, reported="report_week")
    assert data.cases("infections") == len(pd.read_csv(path))
    assert (np.diff(data.infections.edges) == 7).all()


def test_each_signal_has_vintages_of_its_own(tmp_path):
    """The newest cases are four fifths in, and the newest visits a half. Both are complete a day later."""
    rows = [
        (day, issued, 400 if day == issued else 500, 100 if day == issued else 200)
        for issued in range(40)
        for day in range(issued + 1)
    ]
    table = pd.DataFrame(rows, columns=["day", "issued", "cases", "visits"])
    data = dsa.read(table, date="day", as_of="issued", infections="cases", signals="visits")
    dsa.save(dsa.track(data, dsa.Gamma(5.5, 3), signals={"visits": dsa.Signal(None)}), tmp_path / "kept.dsa")
    result = dsa.load(tmp_path / "kept.dsa")
    last = result.bands().groupby("stream").last()
    assert result.data == data and last["corrected"].tolist() == pytest.approx([500, 200])
    assert last["estimate"].tolist() == pytest.approx([500, 200], rel=0.03) and not result.warnings
    assert as_known_at(data, 20).signals["visits"].values[-2:].tolist() == [200, 100]
