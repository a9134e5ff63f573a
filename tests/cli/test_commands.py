import contextlib
import io
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax import cli
from tests.helpers import TRUTH, daily, write_cases

FIXED = [
    "--infectious",
    "gamma",
    "--fix",
    f"rho={50 / 9950}",
    "--fix",
    "contact.rate=0.25",
    "--fix",
    "infectious.mean=9",
    "--fix",
    f"infectious.sd={6**0.5}",
]
FIT = ["cases.csv", "--infectious", "gamma"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cases("cases.csv")


@pytest.fixture
def run(capsys, monkeypatch):
    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["dsajax", *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.run()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return call


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_prints_json_and_writes_its_files(run, fitted):
    found = strict(
        run("fit", *FIT, "--json", "--out", "fit.dsa", "--forecast", "7", "--csv", "ahead.csv", "--profile", "R0").out
    )
    assert found["log_likelihood"] == pytest.approx(fitted.log_likelihood) and found["converged"] is True
    assert found["estimates"]["R0"] == pytest.approx(dict(fitted.summary().loc["R0"]))
    assert (found["data"]["infections"]["total"], found["data"]["infections"]["intervals"]) == (8460, 80)
    assert found["forecast"][0]["date"] == pd.read_csv("ahead.csv")["date"][0] == "2021-05-20"
    assert strict(run("bootstrap", "fit.dsa", "-n", "40", "--json").out)["replicates"]["converged"] == 40
    run("report", "fit.dsa")
    assert "dsajax fit cases.csv --infectious gamma --json" in Path("fit.html").read_text()


def test_results_go_to_one_stream_and_warnings_to_the_other(run):
    printed = run("fit", *FIT, "--end", "2021-03-12", "--forecast", "3")
    assert (
        "unbounded" in printed.out
        and "Window: 2021-03-01 to 2021-03-12" in printed.out
        and "Warning" not in printed.out
    )
    assert "before_peak" in printed.err
    assert strict(run("fit", *FIT, "--end", "2021-03-12", "--json").out)["estimates"]["final_size"]["upper"] is None


@pytest.mark.slow
def test_sample_takes_a_prior(run):
    text = run("sample", *FIT, "--prior", "infectious.mean=LogNormal(2, 0.3)", "--draws", "100", "--chains", "2").out
    assert "infectious.mean ~ LogNormal(2, 0.3)" in text


@pytest.mark.usefixtures("unoptimised")
def test_solve_and_simulate_match_the_library(run):
    table = pd.read_csv(io.StringIO(run("solve", *FIXED, "--horizon", "50").out))
    np.testing.assert_allclose(table["infected"], dsa.solve(TRUTH, np.arange(51)).infected, atol=1e-10)
    run("simulate", *FIXED, "--population", "9950", "--horizon", "80", "--out", "simulated.csv")
    np.testing.assert_array_equal(dsa.read("simulated.csv").recoveries.values, daily().recoveries.values)
    run("simulate", *FIXED, "--population", "9950", "--linelist", "--out", "people.csv")
    assert dsa.read(
        "people.csv", infections="infection_time", recoveries="recovery_time"
    ).periods.lower.mean() == pytest.approx(9, rel=0.02)
    extras = (
        "--latent exponential --delay exponential --intervention 20 --fix latent.rate=1 --fix delay.rate=1 "
        "--fix interventions.0.factor=0"
    )
    found = strict(run("solve", *FIXED, *extras.split(), "--json").out)
    assert (
        found["reproduction_number"][21] == 0 < found["exposed"][21]
        and found["reported"][10] < 1 - found["susceptible"][10]
    )


def test_by_gives_each_region_a_verdict(run):
    one = pd.read_csv("cases.csv")
    pd.concat([one.assign(area="=cmd()"), one.assign(area="quiet\x1b[2J", infections=0)]).to_csv(
        "areas.csv", index=False
    )
    printed = run(
        "fit",
        "areas.csv",
        "--by",
        "area",
        "--infectious",
        "gamma",
        "--csv",
        "table.csv",
        "--out",
        "all.dsa",
        "--report",
        "all.html",
    )
    assert "\x1b" not in printed.out + printed.err and "no cases" in printed.err
    assert pd.read_csv("table.csv")[["area", "verdict"]].values.tolist() == [
        ["'=cmd()", "ok"],
        ["quiet\\x1b[2J", "failed"],
    ]
    assert list(dsa.load("all.dsa").fits) == ["=cmd()"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit", "FILE"),
        ("fit absent.csv", "Cannot open"),
        ("fit cases.csv --contact weibul", "Did you mean 'weibull'"),
        ("fit cases.csv --fix infectious.mean=9", "Choose from: rho"),
        ("fit cases.csv --fix rho=-1", "positive"),
        ("fit cases.csv --fix rho", "equals sign"),
        ("fit cases.csv --out cases.csv", "overwritten"),
        ("fit cases.csv --report absent/page.html", "does not exist"),
        ("fit cases.csv --intervention 2019-01-01", "precedes the data"),
        ("fit --example india --cumulative", "does not apply"),
        ("sample cases.csv --prior rho=exit()", "Unknown prior"),
        ("bootstrap cases.csv -n 99999999999", "limit"),
        ("solve", "rho, contact.rate"),
        ("report cases.csv", "not a result"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, arguments, message):
    printed = run(*arguments.split(), status=2)
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


@pytest.mark.parametrize(("arguments", "unused"), [("--help", "numpy"), ("inspect cases.csv --json", "jax")])
def test_light_commands_stay_light(arguments, unused):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dsajax", *arguments.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = [line.split("|")[-1].strip() for line in done.stderr.splitlines()]
    assert "typer" in imported and unused not in imported
    assert "--help" in done.stdout or list(strict(done.stdout)) == ["data", "structure", "command"]


def test_the_cache_skips_compiling_and_survives_damage(tmp_path):
    def fit():
        settings = os.environ | {"DSAJAX_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-m", "dsajax", "fit", "cases.csv", "--json"]
        estimates = strict(subprocess.run(command, env=settings, capture_output=True, check=True).stdout)["estimates"]
        return estimates, {each: each.stat().st_mtime_ns for each in (tmp_path / "cache").rglob("*.program")}

    estimates, files = fit()
    assert files and fit() == (estimates, files)
    min(files, key=lambda each: each.stat().st_size).write_bytes(b"damaged")
    assert fit()[0] == estimates


@pytest.mark.slow
def test_progress_shows_in_a_real_terminal():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "dsajax", "sample", "cases.csv", "--draws", "200", "--chains", "2", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # the terminal closes with the process
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert strict(process.stdout.read())["estimates"]["R0"]["estimate"] > 1
    assert b"Sampling" in shown


TRACK = ["--generation-time", "5.5,3", "--forecast", "14"]


def test_track_writes_every_kind_of_file(run):
    files = "--report page.html --out track.dsa --hub hub.csv --target cases --location 06 --completeness 0.8,0.9"
    found = strict(run("track", "cases.csv", "--end", "2021-04-09", *TRACK, *files.split(), "--json").out)
    assert found["probability_growing"] < 0.1 and found["data"]["completeness"] == [0.8, 0.9]
    assert len(found["reproduction_numbers"]) == 40 and found["forecast"][0]["date"] == "2021-04-10"
    assert found["estimates"]["R_now"] == pytest.approx(dict(dsa.load("track.dsa").summary().loc["R_now"]))
    assert Path("hub.csv").read_text().splitlines()[1].startswith("2021-04-10,cases,0,2021-04-10,06,quantile,0.01,")
    assert "dsajax track cases.csv" in Path("page.html").read_text()


def test_track_by_group_forecasts_each(run):
    one = pd.read_csv("cases.csv")[:40]
    pd.concat([one.assign(area="a"), one[:25].assign(area="b"), one.assign(area="c", infections=0)]).to_csv("areas.csv")
    flags = "--by area --expected-size b=9000 --hub hub.csv --csv ahead.csv --report all.html --out all.dsa"
    printed = run("track", "areas.csv", *TRACK, *flags.split())
    assert re.search(r"\nb .*\d \[", printed.out) and "(few_cases): In c. " in printed.err  # b's dates are its own
    assert set(pd.read_csv("hub.csv")["location"]) == set(pd.read_csv("ahead.csv")["area"]) == {"a", "b", "c"}
    assert [each.provenance["options"]["expected_size"] for each in dsa.load("all.dsa").fits.values()] == [
        None,
        9000,
        None,
    ]


def test_backtest_prints_its_scores(run):
    assert "times that of a flat baseline" in run("backtest", "cases.csv", *TRACK, "--csv", "past.csv").out
    assert set(pd.read_csv("past.csv")["ahead"]) == {1, 2}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--generation-time MEAN,SD"),
        ("--generation-time 5.5", "a mean and a standard deviation"),
        ("--generation-time 5.5,0", "must be a positive number"),
        ("--generation-time 5.5,3 --completeness 1.2", "at most 1"),
        ("--generation-time 5.5,3 --location 06", "Give --hub FILE too"),
    ],
)
def test_track_explains_bad_flags(run, flags, message):
    assert message in run("track", "cases.csv", *flags.split(), status=2).err


def test_a_file_for_each_stream(run):
    both = pd.read_csv("cases.csv")
    both[["date", "infections"]].to_csv("ill.csv", index=False)
    both[["date", "recoveries"]].rename(columns={"recoveries": "n"}).to_csv("well.csv", index=False)
    found = strict(run("inspect", "ill.csv", "--recoveries-file", "well.csv", "--json").out)["data"]
    assert [found[name]["total"] for name in ("infections", "recoveries")] == list(both.iloc[:, 1:].sum())
    assert "named twice" in run("fit", "ill.csv", "--recoveries-file", "well.csv", "--csv", "well.csv", status=2).err


def test_track_takes_vintages_a_table_and_holidays_and_writes_rates(run, tmp_path):
    from tests.output.test_nowcast import reports

    table, final = reports()
    table.to_csv(tmp_path / "cases.csv", index=False)
    pd.concat([table.assign(area=each) for each in "AB"]).to_csv(tmp_path / "areas.csv", index=False)
    (tmp_path / "table.csv").write_text("day,probability\n4,0.3\n5,0.4\n6,0.3\n")
    (tmp_path / "holidays.csv").write_text("2024-01-26\n2024-02-14\n")
    flags = ["--reported", "report", "--generation-table", str(tmp_path / "table.csv"), "--nowcast"]
    flags += ["--rt", str(tmp_path / "rt.csv")]
    one = strict(
        run("track", str(tmp_path / "cases.csv"), *flags, "--holidays", str(tmp_path / "holidays.csv"), "--json").out
    )
    assert one["nowcast"][-3]["value"] == pytest.approx(final[-1], rel=0.08)
    assert one["provenance"]["options"]["holidays"] == ["2024-01-26", "2024-02-14"]
    rates = pd.read_csv(tmp_path / "rt.csv")
    assert rates["date"].iloc[[0, -1]].tolist() == ["2024-01-01", "2024-03-10"]
    np.testing.assert_allclose(rates[["R", "growth_rate"]].median(), [1, 0], atol=0.02)
    assert "nowcast" in run("track", str(tmp_path / "areas.csv"), *flags, "--by", "area").out
    assert pd.read_csv(tmp_path / "rt.csv")["area"].value_counts().to_dict() == {"A": 70, "B": 70}


def test_a_hub_file_is_written_for_every_place_or_not_at_all(run, tmp_path):
    from tests.output.test_hub import panel

    panel().to_csv(tmp_path / "panel.csv", index=False)
    hub = tmp_path / "hub.parquet"
    flags = ["track", str(tmp_path / "panel.csv"), "--by", "location", "--infections", "value", "--hub", str(hub)]
    flags += ["--generation-time", "3.2,1.8", "--reference-date", "2026-01-10"]
    assert "--date-marks end" in run(*flags, "--date-marks", "start", status=2).err
    assert not hub.exists()
    run(*flags, "--date-marks", "end")
    assert pd.read_parquet(hub).groupby("location")["reference_date"].nunique().to_dict() == {"01": 1, "02": 1, "04": 1}


def test_a_panel_is_pooled_and_backtested(run, tmp_path):
    weeks = pd.date_range("2025-10-04", periods=8, freq="7D")
    rows = [pd.DataFrame({"date": weeks, "area": size, "cases": size * np.arange(10, 18)}) for size in (3, 5)]
    pd.concat(rows).to_csv(tmp_path / "panel.csv", index=False)
    flags = [str(tmp_path / "panel.csv"), *TRACK, "--infections", "cases", "--date-marks", "end", "--pooled"]
    printed = run(
        "track", *flags, "--by", "area", "--hub", str(tmp_path / "hub.csv"), "--report", str(tmp_path / "a.html")
    )
    assert "Pooled over 2 places" in printed.out and "Pooled over 2 places" in (tmp_path / "a.html").read_text()
    assert len(pd.read_csv(tmp_path / "hub.csv")) == 2 * 2 * 23
    scores = strict(run("backtest", *flags, "--by", "area", "--json").out)
    assert {each["place"] for each in scores["forecasts"]} == set(scores["data"]) == {"3", "5"}
    assert "Name their column with --by" in run("track", *flags, status=2).err
