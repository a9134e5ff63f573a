import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from dsajax.cli.commands import app
from tests.helpers import COVID, counted, rise_and_fall

CASES = rise_and_fall()
DELAY = np.diff(stats.gamma(4, scale=3.5).cdf(np.append(0, np.arange(0.5, 60))))  # mean 14, sd 7
DUE = 0.04 * np.convolve(np.append(np.full(60, 30), CASES), DELAY)[60 : 60 + len(CASES)]
DEATHS = np.random.default_rng(0).poisson(DUE)
CUT = 70  # cases have turned, and deaths have not


@pytest.fixture(scope="module")
def both():
    return dsa.track(counted(CASES[:CUT], outcomes={"deaths": dsa.Counts(DEATHS[:CUT])}), COVID)


def ahead(result):
    table = dsa.forecast(result, 28, kind="curve").query("stream == 'deaths'")
    return table.pivot(index="date", columns="quantile", values="value")


def test_the_share_and_the_delay_are_recovered(both):
    table = both.summary()
    for name, truth in {"outcomes.deaths.share": 0.04, "outcomes.deaths.delay.mean": 14}.items():
        assert table.loc[name, "estimate"] == pytest.approx(truth, rel=0.3)
    bands = both.bands(kind="observations").query("stream == 'deaths'")
    assert bands["observed"].between(bands["lower"], bands["upper"]).mean() > 0.9


def test_cases_show_a_turn_that_deaths_alone_do_not(both):
    alone = dsa.track(dataclasses.replace(both.data, infections=None), COVID)
    informed, blind = (np.abs(np.log(ahead(each)[0.5] / DUE[CUT:])).mean() for each in (both, alone))
    assert informed < blind / 2
    assert ((ahead(both)[0.025] < DUE[CUT:]) & (DUE[CUT:] < ahead(both)[0.975])).all()
    assert set(dsa.forecast(alone)["stream"]) == {"deaths"} and np.isnan(alone.summary().loc["n_effective", "estimate"])


def test_what_is_given_is_kept(both):
    known = dsa.track(both.data, COVID, outcomes={"deaths": dsa.Outcome(0.04, dsa.Gamma(14, 7))})
    assert list(known.summary().loc["outcomes.deaths.share"]) == [0.04] * 3
    np.testing.assert_allclose(known.bands().query("stream == 'deaths'")["estimate"][40:], DUE[40:CUT], rtol=0.1)


@pytest.mark.parametrize("flags", ["--infections cases", "--outcome-delay 14,7"])
def test_the_command_line_writes_every_file(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"date": pd.date_range("2021-01-03", periods=98), "cases": CASES, "dead": DEATHS.cumsum()}).to_csv(
        "a.csv"
    )
    command = "track a.csv --outcome deaths=dead --cumulative-column dead --generation-time 5.5,3 --forecast 14 --json"
    files = "--report page.html --out kept --hub hub.csv --hub-stream deaths"
    app(f"{command} {files} {flags}".split(), standalone_mode=False)
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["forecast"])
    np.testing.assert_array_equal(dsa.forecast(dsa.load("kept"), 14)["value"], printed["value"])
    assert pd.read_csv("hub.csv").query("output_type_id == 0.5")["value"].iloc[0] == pytest.approx(7 * DUE[-1], rel=0.4)
    assert "New deaths in the week to" in (tmp_path / "page.html").read_text()
