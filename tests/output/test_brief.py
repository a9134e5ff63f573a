"""The brief for many places, on a page, in a browser and in a terminal."""

import base64
import contextlib
import html
import io
import re
import shutil
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax import cli
from dsajax.output.brief.brief import brief_of
from dsajax.output.brief.screen import as_text

FLU = dsa.Gamma(3.2, 1.8)
SATURDAYS = pd.date_range(end="2026-01-10", periods=16, freq="7D")
HOSTILE = "=<script>alert(1)</script>"
NAMES = {"01": "Upton", "02": "Downham", "03": HOSTILE, "04": "Tiny", "05": "Wee", "06": "Broken"}
RANDOM = np.random.default_rng(0)
COUNTS = {
    "01": RANDOM.poisson(40 * 1.3 ** np.arange(16)),
    "02": RANDOM.poisson(9000 * 0.75 ** np.arange(16)),
    "03": RANDOM.poisson(300, 16),
    "04": np.tile([1, 0], 8),
    "05": np.tile([0, 1], 8),
}
for each in COUNTS.values():
    each[-1] = RANDOM.binomial(each[-1], 0.8)  # the share that is in


def panel():
    rows = [pd.DataFrame({"date": SATURDAYS, "code": code, "admissions": each}) for code, each in COUNTS.items()]
    broken = rows[0].assign(code="06", admissions="many")
    return pd.concat([*rows, broken]).assign(place_name=lambda table: table["code"].map(NAMES))


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["dsajax", *map(str, words)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        cli.run()
    return stop.value.code, out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a week")
    panel().to_csv(folder / "panel.csv", index=False)
    flags = [folder / "panel.csv", "--by", "code", "--pooled", "--generation-time", "3.2,1.8"]
    assert run("track", *flags, "--end", "2026-01-03", "--out", folder / "last.dsa")[0] == 0
    files = ["--report", folder / "brief.html", f"--csv={folder / 'ahead.csv'}", "--out", folder / "now.dsa"]
    asked = ["--completeness", "0.8", "--nowcast", "--forecast", "28", "--since", folder / "last.dsa"]
    status, out, err = run("track", *flags, *asked, *files)
    assert status == 0, err
    (folder / "printed").write_text(out + err)
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return (folder / "brief.html").read_text()


def downloaded(page, name):
    content = base64.b64decode(re.search(f'download="{name}" href="data:text/csv;base64,(.*?)"', page)[1])
    return pd.read_csv(io.BytesIO(content), dtype={"place": str})


def test_it_opens_with_the_trends_and_the_total(page):
    text = page.partition("<h2>")[0]
    assert "for the week ending 10 January 2026</h1>" in text
    assert re.search(r"Growing in \d of 6 places: Upton", text) and re.search(
        r"alling in \d of 6 places: Downham", text
    )
    assert f"all places but Broken came to {sum(each[-1] for each in COUNTS.values()):,} so far" in text
    assert "There is no result for Broken" in text


def test_its_figures_are_those_of_the_csv_by_the_files_own_dates(folder, page):
    written = pd.read_csv(folder / "ahead.csv", dtype={"code": str}, parse_dates=["date"]).query("quantile == 0.5")
    shown = downloaded(page, "series.csv").query("kind != 'reported'")
    assert written["kind"].tolist() == ["nowcast", *["forecast"] * 4] * 5
    both = shown.assign(date=pd.to_datetime(shown["from"])).merge(
        written, left_on=["place", "date"], right_on=["code", "date"]
    )
    assert len(both) == 25 and (both["value_x"] == both["value_y"]).all() and (both["kind_x"] == both["kind_y"]).all()
    assert shown["to"][:2].tolist() == ["2026-01-10", "2026-01-17"] and "<small>17 Jan</small>" in page


def test_the_earlier_forecast_is_checked(folder, page):
    earlier = dsa.forecast(dsa.load(folder / "last.dsa").fits["01"], 7, quantiles=[0.5])["value"].item()
    assert downloaded(page, "places.csv").set_index("place").loc["01", "earlier_forecast"] == earlier
    assert re.search(r"for the week ending 10 January 2026 had the outcome within its 95% range in \d of 5", page)
    with pytest.raises(dsa.InputError, match="end no sooner"):
        dsa.report(dsa.load(folder / "last.dsa"), folder / "other.html", since=folder / "now.dsa")
    with pytest.raises(dsa.InputError, match="other places"):
        dsa.report(dsa.load(folder / "now.dsa").fits["01"], folder / "other.html", since=folder / "last.dsa")


def test_each_thing_is_said_once_and_a_failure_keeps_its_row(page):
    assert page.count("rest mostly on the model") == page.count("The dates are Saturdays") == 1
    assert re.search(r"\(few_cases\)</small>\s*<p>Tiny, Wee\.", page)
    assert re.search(r">Broken</th>.*not a number", page)


def test_it_can_be_sent_as_it_is(folder, page):
    assert str(folder.parent) not in page and "--csv=ahead.csv" in page
    assert set(re.findall(r'(?:src|href)="([^"]{,5})', page)) == {"data:"}
    assert page.count("<script") == 1 and html.escape(HOSTILE) in page
    assert f"'{HOSTILE}" in set(downloaded(page, "places.csv")["name"])


def test_a_panel_is_one_screen(folder):
    printed = (folder / "printed").read_text()
    assert len(printed.splitlines()) <= 24 and printed.count("few_cases") == 1
    table = dsa.load(folder / "now.dsa")
    with mock.patch("dsajax.output.brief.screen._FEWEST_ROWS", 2):
        short = as_text(brief_of(table, 7, NAMES), 5)
    assert re.findall(r"^(\w+)  ", short, re.MULTILINE) == ["Broken", "Upton"] and "4 places with a lower R" in short


def test_names_come_from_a_table_too(folder, tmp_path):
    names = pd.DataFrame({"short": list("UDHTW"), "fips": range(1, 6), "state": ["Up", "Down", "Same", "Same", "Wee"]})
    names.drop(columns="short").to_csv(tmp_path / "names.csv", index=False)
    flags = ["--names", tmp_path / "names.csv", "--title", "Flu <week 2>", "--out", tmp_path / "a.html"]
    assert run("report", folder / "now.dsa", *flags)[0] == 0
    page = (tmp_path / "a.html").read_text()
    assert "<h1>Flu &lt;week 2&gt;</h1>" in page
    assert downloaded(page, "places.csv")["name"].tolist() == ["06", "Down", "Same (03)", "Same (04)", "Up", "Wee"]


@pytest.mark.parametrize("pooled", [False, True])
def test_a_total_among_the_places_counts_once_and_days_are_added_up_to_weeks(pooled):
    counts = np.random.default_rng(1).poisson([[50], [120], [300]] * np.exp(0.02 * np.arange(70)))
    places = dict(zip(["a", "b", "c", "Nation"], [*counts, counts.sum(0)], strict=True))
    datasets = {name: dsa.Data(dsa.Counts(each), origin="2026-01-05") for name, each in places.items()}
    brief = brief_of(dsa.track_many(datasets, FLU, pooled=pooled, weekday=False), 14)
    opening = " ".join(brief.opening())
    assert f"all places (Nation) came to {counts[:, -7:].sum():,} in the week ending 15 March 2026" in opening
    assert "4 places" not in opening and brief.places[0].name == "Nation"
    (_, lower, upper), _ = brief.places[1].series[0].coming.values()
    assert lower < 50 * np.exp(0.02 * np.arange(70, 77)).sum() < upper


def test_places_that_are_early_late_or_empty():
    lengths = {"a": 16, "b": 16, "c": 16, "early": 17, "stale": 9}
    random = np.random.default_rng(0)
    means = {"a": 300, "b": 700}
    datasets = {name: random.poisson(means.get(name, 100), each) for name, each in lengths.items()}
    datasets["none"] = [3, 1] + [0] * 14
    weekly = {
        name: dsa.Data(dsa.Counts(each, 7 * np.arange(len(each) + 1)), origin="2025-09-14")
        for name, each in datasets.items()
    }
    table = dsa.track_many(weekly, FLU, pooled=True)
    opening = " ".join(brief_of(table, 28).opening())
    total = sum(each[15] for name, each in datasets.items() if name != "stale")
    assert f"all places but stale came to {total:,} in the week from 28 December 2025" in opening
    assert "forecast for the week from 4 January 2026" in opening
    assert "out of date in stale" in opening and "no recent cases in none" in opening
    assert "no values after 2025-11-15" in table.loc["stale", "message"]


def test_a_run_of_something_else_is_no_earlier_run(folder, tmp_path):
    panel().rename(columns={"admissions": "deaths"}).to_csv(tmp_path / "deaths.csv", index=False)
    flags = ["--by", "code", "--infections", "deaths", "--generation-time", "3.2,1.8", "--since", folder / "last.dsa"]
    assert (
        "is of admissions per week, and this is of deaths per week" in run("track", tmp_path / "deaths.csv", *flags)[2]
    )


def test_a_daily_forecast_gives_weekly_totals():
    result = dsa.track(dsa.Data(dsa.Counts(np.random.default_rng(0).poisson(200, 60))), FLU, weekday=False)
    shares = [0.025, 0.5, 0.975]
    days = dsa.forecast(result, 14, quantiles=shares)["value"].to_numpy().reshape(2, 7, 3).sum(1)
    weeks = dsa.forecast(result, 14, quantiles=shares, weekly=True)["value"].to_numpy().reshape(2, 3)
    np.testing.assert_allclose(weeks[:, 1], days[:, 1], rtol=0.02)
    assert (weeks[:, 0] > days[:, 0]).all() and (weeks[:, 2] < days[:, 2]).all()  # the days' noise partly cancels
    printed = run("track", "--example", "daily", "--generation-time", "5.5,3", "--forecast", "14")[1]
    assert re.search(r"in the week to [\d-]+: [\d,]+ \([\d,]+ to [\d,]+\); to [\d-]+: ", printed)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
@pytest.mark.parametrize("width", [390, 1280])
def test_a_browser_sorts_the_table_and_opens_a_place(folder, width):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto((folder / "brief.html").as_uri())
        assert tab.evaluate("document.documentElement.scrollWidth") == width
        names = tab.locator("#places tbody th")
        for first in ("Upton", "Downham"):
            tab.get_by_role("button", name="R now").click()
            assert names.first.inner_text().startswith(first) and names.last.inner_text() == "Broken"
        plot = tab.locator("[popover]", has_text="Upton").get_by_role("img", name="Admissions per week")
        assert not plot.is_visible()
        tab.get_by_role("button", name="Upton").click()
        assert plot.is_visible() and 300 < plot.bounding_box()["width"] < width
        tab.get_by_role("button", name="Close").click()
        with tab.expect_download() as started:
            tab.get_by_role("link", name="trends").click()
        assert len(pd.read_csv(started.value.path())) == 6
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": 703, "height": 1000})  # A4, within its margins
        assert tab.evaluate("document.documentElement.scrollWidth") == 703
