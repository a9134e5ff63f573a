"""Signals and outcomes, beside the cases or in files of their own."""

import datetime
import io

import numpy as np
import pytest

import dsajax as dsa
from tests.reading.helpers import march, read, table, warned

WARDS = """date,cases,visits,beds
2020-03-01,,12,
2020-03-02,5,9,2
2020-03-03,9,20,
2020-03-04,4,17,7
2020-03-05,,15,6
2020-03-06,,,3
"""
CASES = table(march(3, 4, 5), [5, 9, 4])
VISITS = table(march(1, 2, 3, 4, 5, 6, 7), [12, 9, 20, 17, 15, 8, 11], "date,n")


def by_start(counts):
    """Each interval's value by its first edge, or None where it is unobserved."""
    rows = zip(counts.edges[:-1], counts.values, counts.observed, strict=True)
    return {start: value if observed else None for start, value, observed in rows}


def from_files(options=None, **texts):
    return dsa.read({name: io.StringIO(text) for name, text in texts.items()}, **options or {})


@pytest.mark.parametrize("kind", ["signals", "outcomes"])
def test_each_stream_starts_and_ends_on_its_own_dates(kind):
    data = read(WARDS, infections="cases", **{kind: "visits"})
    assert (data.origin, data.horizon) == (datetime.datetime(2020, 3, 1), 5)
    assert by_start(data.infections) == {1: 5, 2: 9, 3: 4, 4: None}
    assert by_start(getattr(data, kind)["visits"]) == {0: 12, 1: 9, 2: 20, 3: 17, 4: 15}
    assert list(data.streams) == ["infections", "visits"]


def test_blanks_at_either_end_need_no_warning_and_one_between_is_unobserved():
    assert not warned(read(WARDS, infections="cases", signals=["visits", "beds"], snapshots="beds"))
    assert by_start(read(WARDS, infections="cases", signals="beds").signals["beds"]) == {
        0: 2,
        1: None,
        2: 7,
        3: 6,
        4: 3,
    }


def test_snapshots_stand_in_the_middle_of_their_days():
    data = read(WARDS, infections="cases", signals={"ill": "beds", "gp": "visits"}, snapshots="ill")
    ill = data.signals["ill"]
    assert isinstance(ill, dsa.Snapshots) and isinstance(data.signals["gp"], dsa.Counts)
    assert (list(ill.values), list(ill.times), data.horizon) == ([2, 7, 6, 3], [1.5, 3.5, 4.5, 5.5], 6)
    assert by_start(data.infections) == {1: 5, 2: 9, 3: 4, 4: None, 5: None}


def test_completeness_is_that_of_the_last_observed_cases():
    data = read(WARDS, infections="cases", signals="visits", completeness=[0.9, 0.5])
    assert data.completeness == (0.9, 0.5, 1)


def test_corrections_and_vintages_of_cases_that_end_early():
    stood = {"2020-03-04": [(5, 1), (8, 2), (-1, 3), ("", 4)], "2020-03-05": [(5, 1), (9, 2), (-1, 3), ("", 6)]}
    rows = [
        f"{day},{as_of},{cases},{visits}"
        for as_of, values in stood.items()
        for day, (cases, visits) in zip(march(1, 2, 3, 4), values, strict=True)
    ]
    data = read("\n".join(["date,as_of,cases,visits", *rows]), infections="cases", signals="visits", cumulative=False)
    assert by_start(data.infections) == {0: 5, 1: 8, 2: 0, 3: None}
    assert list(data.signals["visits"].values) == [1, 2, 3, 6]


def test_a_line_list_and_many_places():
    people = "onset,visit\n2020-03-01,2020-03-02\n2020-03-01,\n2020-03-02,2020-03-03\n2020-03-03,2020-03-03\n"
    assert list(read(people, infections="onset", signals="visit").signals["visit"].values) == [0, 1, 2]
    places = "day,area,cases,gp\n1,N,3,7\n2,N,8,2\n3,N,,6\n1,S,1,\n2,S,4,9\n3,S,2,5\n"
    found = dsa.read_many(io.StringIO(places), "area", infections="cases", signals="gp")
    assert by_start(found["N"].infections) == {0: 3, 1: 8, 2: None}
    assert by_start(found["S"].signals["gp"]) == {1: 9, 2: 5}


@pytest.mark.parametrize(("kind", "options"), [("signals", {}), ("outcomes", {"outcomes": "visits"})])
@pytest.mark.parametrize("is_line_list", [False, True])
def test_a_file_for_each(kind, options, is_line_list):
    cases = "\n".join(["date", *np.repeat(march(3, 4, 5), [5, 9, 4])]) if is_line_list else CASES
    data = from_files(options, infections=cases, visits=VISITS)
    assert (data.origin, data.horizon) == (datetime.datetime(2020, 3, 1), 7)
    assert by_start(data.infections) == {2: 5, 3: 9, 4: 4, 5: None, 6: None}
    assert list(getattr(data, kind)["visits"].values) == [12, 9, 20, 17, 15, 8, 11]


def test_files_with_weeks_totals_snapshots_and_people():
    data = from_files(
        {
            "infections": "cases",
            "signals": "visits",
            "snapshots": "beds",
            "outcomes": "deaths",
            "cumulative": ["tests"],
        },
        infections=WARDS,
        beds=WARDS,
        calls=table(["2020-03-02", "2020-03-09", "2020-03-16"], [40, 70, 30], "date,n"),
        deaths="\n".join(["date", *march(3, 3, 4)]),
        tests=table(march(1, 2, 3, 4), [0, 10, 13, 33], "date,n"),
    )
    assert list(data.signals["visits"].values[:5]) == [12, 9, 20, 17, 15]
    assert list(data.signals["beds"].times) == [1.5, 3.5, 4.5, 5.5]
    assert by_start(data.signals["calls"]) == {1: 40, 8: 70, 15: 30}
    assert list(data.signals["tests"].values[:4]) == [0, 10, 3, 20]
    deaths = data.outcomes["deaths"]
    assert list(deaths.values[deaths.observed]) == [0, 0, 2, 1, 0]


def test_exact_times_are_unobserved_where_only_a_signal_goes_on():
    data = from_files(infections="0.5\n2.25\n1.125\n", visits="day,n\n0,4\n1,9\n2,3\n3,5\n")
    assert (list(data.infections.lower), data.infections.unobserved.tolist()) == ([0.5, 2.25, 1.125], [[2.25, 4]])


def test_a_file_with_several_columns_names_the_signals_option():
    both = "date,men,women\n2020-03-03,3,8\n2020-03-04,7,2\n2020-03-05,4,6\n"
    with pytest.raises(dsa.InputError, match="--signal visits=men"):
        from_files(infections=CASES, visits=both)
    data = from_files({"signals": {"visits": ["men", "women"]}}, infections=CASES, visits=both)
    assert list(data.signals["visits"].values) == [11, 9, 10]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signals": "visits", "outcomes": "visits"}, "both an outcome and a signal"),
        ({"signals": "visits", "snapshots": "beds"}, "no signal.*--signal beds"),
        ({"signals": "beds", "snapshots": "beds", "cumulative": ["beds"]}, "cannot be made of running totals"),
        ({"signals": {"date": "visits"}}, "cannot be called"),
    ],
)
def test_what_cannot_be_a_signal(options, message):
    with pytest.raises(dsa.InputError, match=message):
        read(WARDS, infections="cases", **options)
