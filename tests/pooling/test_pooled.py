"""`track_many(..., pooled=True)`, as a user meets it."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import dsajax as dsa
from dsajax.batches import many
from dsajax.output.forecast import draw_counts

FLU = dsa.Gamma(3.2, 1.8)
SATURDAYS = pd.date_range(end="2026-01-10", periods=130, freq="7D")
SIZES = {"large": 400, "middling": 150, "small": 6, "late": 100, "none": 0}


def expected(size, weeks):
    """A yearly wave. Week 0 is the last in the data, and the peak comes seven weeks later."""
    return size * np.exp(2 * np.cos(2 * np.pi * (np.asarray(weeks) - 7) / 52.18) - 1)


def table(weeks=130):
    random = np.random.default_rng(0)
    counts = pd.DataFrame({name: random.poisson(expected(size, range(-129, 1))) for name, size in SIZES.items()})
    counts = counts.assign(all=counts.sum(axis=1), date=SATURDAYS)[-weeks:]
    rows = counts.melt("date", var_name="place")
    return rows[(rows["place"] != "late") | (rows["date"] < SATURDAYS[-2])]


def read(rows, **options):
    return dsa.read_many(rows, "place", infections="value", date_marks="end", **options)


def medians(result, days=28):
    return dsa.forecast(result, days, quantiles=[0.5], kind="curve")["value"].to_numpy()


@pytest.fixture(scope="module")
def fits():
    return dsa.track_many(read(table()), FLU, pooled=True)


def test_every_forecast_starts_where_the_panel_ends_and_follows_the_season(fits):
    assert list(fits.fits) == [*SIZES, "all"]
    for name, member in fits.fits.items():
        assert isinstance(member, dsa.Track)
        assert dsa.forecast(member, 7)["date"].iloc[0] == pd.Timestamp("2026-01-11")
        truth = expected(SIZES.get(name, sum(SIZES.values())), range(1, 5))
        ranges = dsa.forecast(member, quantiles=[0.1, 0.9], kind="curve")["value"].to_numpy().reshape(4, 2)
        assert (ranges[:, 0] < truth + 0.1).all() and (truth < ranges[:, 1]).all()
        assert ranges[0, 1] < 1.5 * truth[0] + 0.1


def test_a_small_place_borrows_the_growth_of_the_others(fits):
    pooled = fits.fits["small"].summary().loc["growth_rate_now"]
    alone = dsa.track(fits.fits["small"].data, FLU).summary().loc["growth_rate_now"]
    truth = np.log(expected(1, 1) / expected(1, 0)) / 7
    assert pooled["lower"] < truth < pooled["upper"]
    assert pooled["upper"] - pooled["lower"] < 0.8 * (alone["upper"] - alone["lower"])


def test_r_now_agrees_with_the_forecast(fits):
    member = fits.fits["large"]
    growth = np.log(medians(member)[0] / member.bands()["estimate"].iloc[-1]) / 7
    shape, scale = (3.2 / 1.8) ** 2, 1.8**2 / 3.2
    assert member.summary().loc["R_now", "estimate"] == pytest.approx((1 + growth * scale) ** shape, abs=0.02)


def test_a_total_is_the_sum_of_its_parts_and_is_not_counted_twice(fits):
    assert medians(fits.fits["all"]) == pytest.approx(dsa.forecast_sum(fits, quantiles=[0.5])["value"], rel=0.03)
    assert "Pooled over 5 places" in repr(fits) and "all is their total" in repr(fits)
    with pytest.raises(dsa.InputError, match="count them twice"):
        dsa.forecast_sum(fits, places=["all", "large"])


def test_draws_are_joint_but_the_scatter_of_counts_is_each_places_own(fits):
    edges = 7.0 * np.array([133, 134])
    members = [fits.fits[name] for name in ("large", "middling")]
    means = [np.tile(each.curves.over(edges).expected("infections")[1:, 0], 8) for each in members]
    counts = [draw_counts(each, edges, "infections")[:, 0] for each in members]
    assert np.corrcoef(np.log(means))[0, 1] > 0.25
    assert abs(np.corrcoef(np.subtract(counts, means) / means)[0, 1]) < 0.05


def test_sample_paths_share_their_ids_across_places(fits):
    paths = dsa.hub_forecast(fits, "cases", samples=400).query("output_type == 'sample' and horizon == 3")
    wide = paths.pivot(index="output_type_id", columns="location", values="value")
    assert wide.shape == (400, 6) and wide.corr("spearman").loc["all", "large"] > 0.5


def test_a_member_has_its_whole_history_and_survives_saving(fits, tmp_path):
    member = dataclasses.replace(fits.fits["large"])
    ahead = dsa.forecast(member, 140)
    bands = member.bands()
    assert bands["estimate"].to_numpy() == pytest.approx(expected(400, range(-129, 1)), rel=0.35)
    dsa.save(member, tmp_path / "large.dsa")
    again = dsa.load(tmp_path / "large.dsa")
    pd.testing.assert_frame_equal(dsa.forecast(again, 140), ahead)
    pd.testing.assert_frame_equal(again.bands(), bands)
    assert repr(again) == repr(member)


def test_a_broken_place_is_named_and_changes_no_other():
    regions = read(table(12).query("place in ['large', 'middling', 'small']"))
    counts = regions["large"].infections
    broken = {
        "unread": dsa.InputError("No such column."),
        "short": dsa.Data(dsa.Counts([4, 5], [0, 7, 14]), origin="2025-12-28"),
        "mistyped": dsa.Data(counts, origin="2052-10-19"),
        "out of step": dsa.Data(counts, origin="2025-10-20"),
        "undated": dsa.Data(counts),
    }
    found = dsa.track_many(broken | regions, FLU, pooled=True)
    assert list(found.index[found["verdict"] == "failed"]) == list(broken)
    assert "the other places' at 2026-01-10" in found.loc["mistyped", "message"]
    pd.testing.assert_frame_equal(
        found.fits["small"].draws, dsa.track_many(regions, FLU, pooled=True).fits["small"].draws
    )
    with pytest.raises(dsa.InputError, match="unread has no forecast"):
        dsa.forecast_sum(found)


def test_a_short_history_of_small_counts_stays_near_each_place_alone():
    counts = {"a": [0, 1, 0, 2, 5, 9], "b": [0, 0, 0, 0, 1, 6]}
    regions = {name: dsa.Data(dsa.Counts(each, range(0, 43, 7))) for name, each in counts.items()}
    pooled, alone = (dsa.track_many(regions, FLU, pooled=each) for each in (True, False))
    for name in regions:
        ours, own = (dsa.forecast(each.fits[name], quantiles=[0.5, 0.975])["value"] + 1 for each in (pooled, alone))
        assert (ours / own).between(0.5, 1.5).all()
    with pytest.raises(dsa.InputError, match="pooled=True"):
        dsa.forecast_sum(alone)


@pytest.mark.parametrize("delay", [None, dsa.Gamma(9, 3)])
def test_daily_counts_keep_their_weekdays_and_their_unfinished_days(delay):
    pattern = np.array([1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5])
    means = np.resize(pattern, 147) * np.exp(0.5 * np.sin(np.arange(147) / 60))
    shares = np.append(np.ones(138), [0.7, 0.4])
    random = np.random.default_rng(0)
    regions = {
        size: dsa.Data(
            dsa.Counts(random.poisson(size * means[:140] * shares)), origin="2025-09-01", completeness=[0.7, 0.4]
        )
        for size in (200, 500, 1000)
    }
    member = dsa.track_many(regions, FLU, delay=delay, pooled=True).fits[500]
    assert medians(member, 7) == pytest.approx(500 * means[140:], rel=0.08)


def test_a_checkpoint_resumes_to_the_same_answer(tmp_path, monkeypatch):
    regions = read(table(90).query("place in ['large', 'small']"))
    first = dsa.track_many(regions, FLU, pooled=True, checkpoint=tmp_path / "kept")
    monkeypatch.setattr(many, "_without_history", None)
    again = dsa.track_many(regions, FLU, pooled=True, checkpoint=tmp_path / "kept")
    pd.testing.assert_frame_equal(again.summary(), first.summary())
    pd.testing.assert_frame_equal(again.fits["small"].bands(), first.fits["small"].bands())
    with pytest.raises(dsa.InputError, match="another model"):
        dsa.track_many(regions, FLU, checkpoint=tmp_path / "kept")


def test_counts_after_a_cut_off_leave_its_forecast_as_it_is():
    rows = table(70)
    changed = rows.assign(value=rows["value"].where(rows["date"] <= "2025-11-29", 7 * rows["value"] + 3))
    first, second = (dsa.backtest(read(each), FLU, ends=["2025-11-29"], pooled=True) for each in (rows, changed))
    said = ["place", "cut_off", "median", "lower_50", "upper_50", "lower_95", "upper_95"]
    pd.testing.assert_frame_equal(first.forecasts[said], second.forecasts[said])
    assert (first.forecasts["observed"] != second.forecasts["observed"]).all()
    at_the_time = dsa.track_many(read(rows, end="2025-11-29"), FLU, pooled=True).fits["large"]
    own = first.forecasts.query("place == 'large'")
    assert own["median"].to_numpy() == pytest.approx(dsa.forecast(at_the_time, quantiles=[0.5])["value"], rel=0.02)


def test_a_panels_backtest_scores_each_place_and_names_a_broken_one(tmp_path):
    regions = read(table(8).query("place in ['large', 'small']"))
    past = dsa.backtest(regions | {"bad": dsa.InputError("No such column.")}, FLU, days=7)
    assert list(past.summary("place").index) == ["large", "small", "all"]
    alone = dsa.backtest(regions["small"], FLU, days=7).forecasts
    pd.testing.assert_frame_equal(past.forecasts.query("place == 'small'")[list(alone)].reset_index(drop=True), alone)
    assert "Failed (bad): No such column." in repr(past)
    dsa.report(past, tmp_path / "past.html")
    assert "Backtest: 2 places" in (tmp_path / "past.html").read_text()
    with pytest.raises(dsa.InputError, match="several places"):
        dsa.backtest(regions["small"], FLU, pooled=True)


def test_a_late_place_with_vintages_is_forecast_as_from_its_final_counts():
    rows = table(20).query("place in ['large', 'late']")
    first = rows.assign(as_of=rows["date"] + pd.Timedelta(days=4), value=rows["value"] // 2)
    vintages = pd.concat([first, rows.assign(as_of=rows["date"] + pd.Timedelta(days=11))]).query("as_of < '2026-01-15'")
    unfinished, final = (dsa.track_many(each, FLU, pooled=True) for each in (read(vintages, as_of="as_of"), read(rows)))
    for name in ("large", "late"):
        assert medians(unfinished.fits[name], 7) == pytest.approx(medians(final.fits[name], 7), rel=0.05)


def test_a_place_that_is_too_late_for_a_round_is_an_error():
    rows = table(16).query("place in ['large', 'small']")
    found = dsa.track_many(read(rows.query("place == 'large' or date < '2025-12-01'")), FLU, pooled=True)
    with pytest.raises(dsa.InputError, match="small end on 2025-11-29, which is too old"):
        dsa.hub_forecast(found, "cases")


def test_years_that_nobody_asked_for_are_not_fitted_to_be_saved(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    wave = 200 * np.exp(np.sin(np.arange(150) / 8))
    edges = 7 * np.arange(151)

    def place():
        visits = {"visits": dsa.Levels(random.poisson(wave) / 1e3, edges)}
        return dsa.Data(dsa.Counts(random.poisson(wave), edges), signals=visits, origin="2022-01-02")

    fits = dsa.track_many({"a": place(), "b": place()}, dsa.Gamma(3.2, 1.8), pooled=True, holidays="DE", seed=3)
    with monkeypatch.context() as patch:
        patch.setattr("dsajax.tracking.track.tracked", None)
        dsa.save(fits, tmp_path / "fits.dsa")
        loaded = dsa.load(tmp_path / "fits.dsa")
        dsa.report(loaded, tmp_path / "brief.html")
    pd.testing.assert_frame_equal(loaded.fits["a"].bands(), fits.fits["a"].bands())
