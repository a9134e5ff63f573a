"""The last counts of a single series: reporting anomalies, and true changes that must not be taken for them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from benchmarks import anomalies
from dsajax.cli.commands import app
from dsajax.inference.latent.model import Stream
from dsajax.signals.counts import COUNTS
from dsajax.tracking import evidence

FOLDER = Path(__file__).parent / "cases"
COVID = dsa.Gamma(5.5, 3)


def codes(result):
    return [each.code for each in result.warnings]


@pytest.mark.parametrize("case", json.loads((FOLDER / "cases.json").read_text()), ids=lambda case: case["file"])
def test_a_made_up_series_gives_its_true_r(case, capsys):
    command = ["track", str(FOLDER / case["file"]), *case["flags"], "--forecast", "7", "--json"]
    if case.get("stops") == "rolling":  # no name tells these sums from averages
        with pytest.raises(dsa.InputError, match="--rolling 7"):
            app(command, standalone_mode=False)
        command += ["--rolling", "7"]
    app(command, standalone_mode=False)
    result = json.loads(capsys.readouterr().out)
    result = result["fits"][case["place"]] if "place" in case else result
    now = result["estimates"]["R_now"]
    assert now["estimate"] == pytest.approx(case["R"], rel=0.15)
    assert now["lower"] <= case["R"] <= now["upper"]
    if "next_week" in case:
        next_week = sum(row["value"] for row in result["forecast"] if row["quantile"] == 0.5)
        assert 1 / 1.4 <= next_week / case["next_week"] <= 1.4
    said = " ".join(each["message"] for each in result["warnings"])
    assert re.search(case["tells"], said, re.IGNORECASE) if "tells" in case else not said


@pytest.mark.parametrize("kind", [*anomalies.ANOMALYS, *anomalies.CLEAN])
def test_a_small_study_of_each_kind(kind):
    found = pd.DataFrame([anomalies.scores((kind, seed)) for seed in range(5)])
    assert found["held"].sum() >= 4
    assert found["error"].median() < 0.15
    assert found["warned"].sum() >= 4 if kind in anomalies.ANOMALYS else found["warned"].sum() <= 1


def steady(last, days=56):
    counts = np.random.default_rng(1).poisson(400, days)
    counts[days - len(last) :] = last
    return dsa.Data(dsa.Counts(counts), origin="2021-03-01")


def test_where_a_fall_and_a_short_count_look_alike_the_interval_spans_both():
    result = dsa.track(steady([290]), COVID)
    _, lower, upper = result.summary().loc["R_now"]
    assert lower < 0.8 and upper > 1
    (warning,) = result.warnings
    assert warning.code == "unfinished_counts"
    assert "2021-04-25" in warning.message and "span both" in warning.message


def test_weekly_counts_meet_with_anomalies_too():
    def tracked(last):
        counts = np.append(np.random.default_rng(2).poisson(900, 20), last)
        return dsa.track(dsa.Data(dsa.Counts(counts, 7 * np.arange(len(counts) + 1))), COVID)

    for last, code in (([9000], "backlog"), ([0], "unfinished_counts"), ([200, 1600], "reported_late")):
        result = tracked(last)
        assert codes(result) == [code]
        assert result.summary().loc["R_now", "estimate"] == pytest.approx(1, abs=0.05)


def test_the_forecast_keeps_to_a_new_schedule_and_survives_saving(tmp_path):
    result = dsa.track(steady(np.tile([0, 0, 0, 0, 0, 0, 2800], 2)), COVID)
    assert codes(result) == ["schedule_changed"]
    ahead = dsa.forecast(result, 7, quantiles=[0.5])["value"]
    assert (ahead[:6] == 0).all() and ahead[6] == pytest.approx(2800, rel=0.05)
    dsa.save(result, tmp_path / "weekly.dsa")
    again = dsa.load(tmp_path / "weekly.dsa")
    pd.testing.assert_frame_equal(dsa.forecast(again, 7), dsa.forecast(result, 7))
    assert "A new schedule" in dsa.plot(again).get_legend_handles_labels()[1]


def test_holidays_within_a_schedule_are_still_unusual():
    week = np.array([3000, 1000, 1000, 1000, 1000, 0, 0])
    counts = np.random.default_rng(0).poisson(np.append(np.full(28, 1000), np.tile(week, 12)))[:-4]
    counts[[-48, -13, -6, -1]] = 0
    result = dsa.track(dsa.Data(dsa.Counts(counts), origin="2021-03-01"), COVID)
    assert result.summary().loc["R_now", "estimate"] == pytest.approx(1, abs=0.1)
    ahead = dsa.forecast(result, 14, quantiles=[0.5])["value"]
    assert ahead[7:].sum() == pytest.approx(week.sum(), rel=0.15)
    assert result.summary().loc["noise.dispersion", "lower"] > 20


def test_a_correction_that_the_user_has_placed_is_left_where_it_is():
    table = pd.DataFrame({"day": range(40), "cases": [400] * 38 + [1400, -1000]})
    assert "correction" in codes(dsa.track(dsa.read(table), COVID))
    assert "correction" not in codes(dsa.track(dsa.read(table, negatives="recent"), COVID))


@pytest.mark.parametrize("count", [0, 3, 40, 400])
@pytest.mark.parametrize("sd", [0, 0.15])
def test_the_evidence_is_near_the_integral_over_the_prediction(count, sd):
    logs = np.log(30) + sd * stats.norm.ppf((np.arange(20000) + 0.5) / 20000)
    exact = np.log(stats.nbinom.pmf(count, 2, 2 / (2 + np.exp(logs))).mean())
    prediction = evidence.Prediction(0, 2.0, np.log([30]), np.full((1, 1), sd**2))
    hypotheses = evidence.Hypotheses("", 0, *np.zeros((4, 1, 1)))
    found = evidence.log_evidence(Stream("cases", np.array([count]), COUNTS), np.zeros(1), prediction, hypotheses)
    assert found - np.log(np.arange(1, count + 1)).sum() == pytest.approx(exact, rel=0.1 if sd else 1e-9)


HOLIDAYS = pd.to_datetime(["2021-03-17", "2021-04-02", "2021-04-20", "2021-05-09", "2021-05-13"])


def with_holidays():
    """Level cases. A holiday reports a third of its own, and the rest come the next day."""
    mean = pd.Series(600.0, pd.date_range("2021-03-01", "2021-05-16"))
    mean[HOLIDAYS] -= 400
    mean[HOLIDAYS + pd.Timedelta(days=1)] += 400
    return dsa.Data(dsa.Counts(np.random.default_rng(3).poisson(mean[:"2021-05-09"])), origin="2021-03-01"), mean


def test_holidays_are_learnt_from_the_past_and_expected_in_the_forecast(tmp_path):
    data, mean = with_holidays()
    result = dsa.track(data, COVID, holidays=HOLIDAYS)
    assert not result.warnings
    estimates = result.summary()["estimate"]
    assert estimates["R_now"] == pytest.approx(1, abs=0.05)
    assert estimates["reporting.holidays.share"] == pytest.approx(1 / 3, abs=0.08)
    ahead = dsa.forecast(result, 7, quantiles=[0.5])
    np.testing.assert_allclose(ahead["value"], mean["2021-05-10":], rtol=0.25)
    dsa.save(result, tmp_path / "holidays.dsa")
    pd.testing.assert_frame_equal(dsa.forecast(dsa.load(tmp_path / "holidays.dsa"), 7, quantiles=[0.5]), ahead)


def test_a_countrys_code_gives_its_holidays():
    data, _ = with_holidays()
    days = dsa.track(data, COVID, holidays="de-by").specification.reporting["holidays"].days
    easter_monday, corpus_christi, a_working_day = map(data.time_of, ["2021-04-05", "2021-06-03", "2021-04-06"])
    assert easter_monday in days and corpus_christi in days and a_working_day not in days


@pytest.mark.parametrize(
    ("holidays", "message"),
    [("XX", "No country has the code 'XX'"), ("DE-ZZ", "Its regions are: BB"), (["Easter"], "YYYY-MM-DD")],
)
def test_holidays_that_cannot_be_read_are_refused(holidays, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.track(steady([]), COVID, holidays=holidays)


def test_holidays_need_dates_and_a_past():
    with pytest.raises(dsa.InputError, match="need data with dates"):
        dsa.track(dsa.Data(dsa.Counts([5, 6, 7, 8])), COVID, holidays="DE")
    assert "no_holidays_seen" in codes(dsa.track(steady([]), COVID, holidays=["2021-05-01"]))
