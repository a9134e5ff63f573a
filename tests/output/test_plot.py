import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import dates

import dsajax as dsa
from tests.helpers import TRUTH


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_the_curve_shows_the_data_on_real_dates_with_two_bands(booted):
    ax = plt.subplots()[1]
    assert dsa.plot(booted, ax=ax, days=14) is ax
    points = next(line for line in ax.lines if line.get_label() == "Infections")
    np.testing.assert_array_equal(points.get_ydata(), booted.data.infections.values)
    assert dates.num2date(ax.get_xlim()[0]).year == 2021 and ax.get_ylabel() == "Cases per day"
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"95% band of the fitted curve", "95% band of single counts"} <= set(labels)


@pytest.mark.parametrize("kind", ["curve", "laws", "R0", "profile", "states", "residuals", "ages", "Rt"])
def test_each_kind_draws_with_labelled_axes(booted, kind):
    ax = dsa.plot(booted, kind)
    ax.figure.canvas.draw()
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def test_pairs_and_other_subjects(booted):
    assert dsa.plot(booted, "pairs").shape == (4, 4)
    outbreak = dsa.simulate(TRUTH, 400, seed=1, method="sellke")
    solution = dsa.solve(TRUTH, np.arange(50), ages=np.arange(20))
    for subject, kind in (
        (booted.data, None), (outbreak.data(), None), (outbreak.data(streams="periods"), None), (outbreak, "sellke"),
        (outbreak, None), (solution, None), (solution, "ages"), (dsa.forecast(booted, 7), None),
    ):  # fmt: skip
        assert dsa.plot(subject, kind).has_data()


def test_mistakes_are_named(booted):
    for arguments, options, message in (
        ((booted, "curv"), {}, "Did you mean 'curve'"),
        ((booted,), {"day": 3}, "'days'"),
        (([1],), {}, "Cannot plot"),
    ):
        with pytest.raises(dsa.InputError, match=message):
            dsa.plot(*arguments, **options)
