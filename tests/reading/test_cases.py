"""Small files that are easy to misread. `cases/cases.json` gives the right reading of each, or what must be said."""

import json
import re
import shlex
from pathlib import Path

import pytest

import dsajax as dsa
from benchmarks import round_trips
from dsajax.cli.commands import app

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text())


def inspected(name, flags, capsys):
    """What was read, if anything, and what was said."""
    try:
        app(["inspect", str(FOLDER / name), *flags, "--json"], standalone_mode=False)
    except dsa.InputError as error:
        return {}, str(error)
    data = json.loads(capsys.readouterr().out)["data"]
    return data["infections"] | {"start": data["start"]}, " ".join(each["message"] for each in data["warnings"])


def expected_of(case):
    return {key: case[key] for key in ("total", "intervals", "start") if key in case}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_is_read_right_or_its_fault_is_named(case, capsys):
    found, said = inspected(case["file"], case["flags"], capsys)
    is_right = "total" in case and expected_of(case).items() <= found.items()
    assert is_right or re.search(case.get("tells", "$^"), said or " ", re.IGNORECASE), (found, said)


@pytest.mark.parametrize(
    ("name", "flags", "advice", "expected"),
    [
        ("d_mon_no_year_small.csv", "", "--year 2020", (197, 12, "2020-03-10")),
        ("month_day_no_year.csv", "", "--year 2020", (779, 20, "2020-03-20")),
        ("week_numbers_wrap_new_year.csv", "", "--year 2019", (1868, 12, "2019-11-18")),
        ("sentinel_minus_99.csv", "", "--blank=-99", (684, 20, "2021-01-10")),
        ("stata_days_since_1960.csv", "", "--epoch stata", (779, 20, "2020-03-20")),
        ("weekend_zeros_monday_catchup.csv", "", "--blank=0 --missing carry", (4901, 30, "2021-03-01")),
        ("dash_zero.csv", "", "--missing zero", (774, 20, "2021-01-10")),
        (
            "linelist_with_numeric_column_no_flags.csv",
            "",
            "--infections onset --layout linelist",
            (14, 28, "2021-01-10"),
        ),
        ("linelist_duplicate_rows.csv", "--infections onset", "--repeated sum", (24, 16, "2021-01-13")),
        ("percentage_rows_offered.csv", "", "--where indicator=detections", (661, 12, "2023-11-06")),
        (
            "label_changes_over_time.csv",
            "--date start_date --infections cases",
            "--where country=Arvia",
            (6095, 24, "2021-01-01"),
        ),
        ("total_row_with_region.csv", "", "--where region=Total", (2337, 20, "2021-01-10")),
        ("status_long.csv", "", "--where status=Confirmed", (779, 20, "2021-01-10")),
        ("suppressed.csv", "", "--blank='<5'", (767, 15, "2021-01-13")),
    ],
)
def test_the_advice_leads_to_the_right_answer(name, flags, advice, expected, capsys):
    said = inspected(name, flags.split(), capsys)[1]
    assert all(word in said for word in advice.split() if not word.isdigit())
    found = inspected(name, [*flags.split(), *shlex.split(advice)], capsys)[0]
    assert (found["total"], found["intervals"], found["start"]) == expected


def test_random_layouts_come_back_or_are_refused():
    outcomes = [round_trips.outcome(round_trips.written(seed)) for seed in range(250)]
    assert set(outcomes) <= {"right", "refused"}
    assert outcomes.count("right") > 0.85 * len(outcomes)


def test_damaged_files_never_crash():
    outcomes = {round_trips.outcome(round_trips.damaged(round_trips.written(seed), seed)) for seed in range(150)}
    assert "refused" in outcomes
