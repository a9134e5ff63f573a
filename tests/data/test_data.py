import numpy as np
import pytest

import dsajax as dsa

COUNTS = dsa.Data(dsa.Counts([10, 40, 0, 30, 20]), dsa.Counts([0, 5, 5, 20, 20]), origin="2020-03-01")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dsa.Data(), "empty"),
        (lambda: dsa.Data([]), "empty"),
        (lambda: dsa.Data(dsa.Counts([0, 0])), "no cases"),
        (lambda: dsa.Data([1, np.nan]), "NaN: nan at position 1"),
        (lambda: dsa.Data([1, -2]), "negative"),
        (lambda: dsa.Counts([3, -1]), "negative"),
        (lambda: dsa.Data([1, 9], horizon=5), "past the horizon"),
        (lambda: dsa.Counts([1, 2], [0, 1]), "need 3 edges"),
        (lambda: dsa.Counts([1, 2], [0, 2, 1]), "must increase"),
        (lambda: dsa.Intervals([2], [1]), "ends before it starts"),
        (lambda: dsa.Intervals([1], [2], truncated_below=3), "truncation"),
        (lambda: dsa.fit(dsa.SIR(), dsa.Data([1, 2, 3], population=2)), "below the 3 infections"),
        (lambda: dsa.Data(periods=[0, 1]), "same-day"),
        (lambda: COUNTS.subsample(60, seed=0), "Cannot draw 60 of the 50 recoveries"),
    ],
)
def test_bad_data_name_their_cause(build, message):
    with pytest.raises(dsa.InputError, match=message):
        build()


def test_rescaling_and_subsampling_remember_the_original_totals():
    for data in (COUNTS.rescale(25), COUNTS.subsample(25, seed=0), COUNTS.rescale(7).rescale(25)):
        assert [each.values.sum() for each in data.events.values()] == pytest.approx([25, 25])
        assert (data.cases("infections"), data.cases("recoveries")) == pytest.approx((100, 50))


def test_spread_cases_stay_in_their_day():
    np.testing.assert_array_equal(
        np.bincount(COUNTS.spread(seed=0).infections.lower.astype(int)), COUNTS.infections.values
    )


def test_moving_average():
    np.testing.assert_allclose(COUNTS.moving_average(2).infections.values, [10, 25, 20, 15, 25])
    np.testing.assert_allclose(
        COUNTS.moving_average(3, centred=True).infections.values, [25, 50 / 3, 70 / 3, 50 / 3, 25]
    )


def test_until_includes_its_date():
    assert list(COUNTS.until("2020-03-02").infections.values) == [10, 40]
