"""Every part under every method: it is estimated as it should be, or else refused by name.

One epidemic has all the parts, and is simulated here without the package. It is large, so that its own chance is small.
"""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from benchmarks.signals import by_day
from tests.models.wider_testing import WiderTesting

PEOPLE = 400_000
DAYS = 70
DATES = pd.date_range("2021-03-01", periods=DAYS + 7)
HOLIDAYS = [25, 44]
CLOSED = (np.arange(DAYS + 7) // 14 == 2).astype(float)
GENERATION = dsa.Gamma(5.5, 3)
INFECTIOUS = dsa.Gamma(6, 3)
TO_DEATH = dsa.Gamma(10, 4)
STAY = dsa.Gamma(8, 4)
GIVEN = {
    "outcomes": {"deaths": dsa.Outcome(delay=TO_DEATH)},
    "signals": {"beds": dsa.Signal(None, STAY), "visits": dsa.Signal(dsa.Gamma(None, 2))},
    "reporting": {"testing": WiderTesting()},
}
OPTIONS = {"holidays": DATES[HOLIDAYS], "weekday": True}
MODEL = dsa.SIR(generation=GENERATION, infectious=dsa.Gamma(None, 3), covariates=["closed"], **GIVEN)


@functools.cache
def epidemic():
    random = np.random.default_rng(0)
    days = len(DATES)
    weights = by_day(GENERATION)
    imported = np.full(days, 40)
    local = np.zeros(days)
    for day in range(days):
        reproduction = 1.7 * 0.7 ** CLOSED[day] * (1 - local.sum() / PEOPLE)
        pressure = np.convolve(local + imported, weights)[day]
        local[day] = reproduction * pressure / (1 - reproduction * weights[0])

    factor = np.where(DATES.day_of_week == 6, 0.7, 1) / (6.7 / 7) * np.where(np.arange(days) >= 20, 1.3, 1)
    factor[HOLIDAYS] *= 0.5

    def counts(amounts):
        return dsa.Counts(random.poisson(amounts[:days] * factor))

    def in_state(amounts, law):
        lasting = stats.gamma((law.mean / law.sd) ** 2, scale=law.sd**2 / law.mean).sf(np.arange(days))
        lasting[0] /= 2
        return dsa.Snapshots(random.poisson(np.convolve(amounts, lasting)[:days]), np.arange(days) + 0.5)

    return dsa.Data(
        counts(local),
        counts(np.convolve(local + imported, by_day(INFECTIOUS))),
        prevalence=in_state(local + imported, INFECTIOUS),
        outcomes={"deaths": counts(0.05 * np.convolve(local, by_day(TO_DEATH)))},
        signals={
            "visits": counts(0.3 * np.convolve(local, by_day(dsa.Gamma(4, 2)))),
            "beds": in_state(0.1 * local, STAY),
        },
        imported=imported,
        covariates={"closed": CLOSED},
        origin=DATES[0],
    )


def data():
    return epidemic().until(DAYS)


METHODS = {
    "fit": lambda data, model=MODEL: dsa.fit(model, data, **OPTIONS),
    "sample": lambda data, model=MODEL: dsa.sample(model, data, chains=2, draws=100, warmup=200, **OPTIONS),
    "bootstrap": lambda data: dsa.bootstrap(result_of("fit"), 32),
    "track": lambda data, **more: dsa.track(data, GENERATION, **GIVEN, **OPTIONS, **more),
}
# Each part's row under the two engines, and its true value. R0 would be far higher if imported cases were left out.
PARTS = {
    "imported cases": ("R0", "R0", 1.7),
    "covariates": ("covariates.closed", "covariates.closed", 0.7),
    "holidays": ("reporting.holidays.share", "reporting.holidays.share", 0.5),
    "weekdays": ("weekday.sunday", "weekday.sunday", 0.7),
    "a reporting part": ("reporting.testing.gain", "reporting.testing.gain", 1.3),
    "an outcome": ("outcomes.deaths.share", "outcomes.deaths.share", 0.05),
    "a signal": ("signals.visits.delay.mean", "signals.visits.delay.mean", 4),
    "a stock": ("signals.beds.scale", "signals.beds.scale", 0.1),
    "prevalence": ("infectious.mean", "signals.prevalence.duration.mean", 6),
    "recoveries": ("infectious.mean", "signals.recoveries.delay.mean", 6),
}


@functools.cache
def result_of(method):
    return METHODS[method](data())


def slow_but_for(*quick):
    return [pytest.param(each, marks=[] if each in quick else [pytest.mark.slow]) for each in METHODS]


@pytest.mark.parametrize("method", slow_but_for("fit", "track"))
@pytest.mark.parametrize("part", PARTS)
def test_each_part_is_estimated(part, method):
    of_fit, of_track, truth = PARTS[part]
    if method == "track":  # every signal has its own reporting there, so its rows are less certain
        _, lower, upper = result_of(method).summary().loc[of_track]
        assert lower < truth < upper < 3 * lower
    else:
        assert result_of(method).estimates[of_fit] == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize("method", slow_but_for("track"))
def test_every_signal_is_forecast_reported_and_saved(method, tmp_path):
    dsa.save(result_of(method), tmp_path / "kept.dsa")
    result = dsa.load(tmp_path / "kept.dsa", custom=[WiderTesting])
    medians = dsa.forecast(result, 7, quantiles=[0.5]).groupby("stream")["value"].sum()
    came = {name: each.values[DAYS:].sum() for name, each in epidemic().events.items()}
    assert medians.to_dict() == pytest.approx(came, rel=0.1)
    dsa.report(result, tmp_path / "page.html", days=7)
    page = (tmp_path / "page.html").read_text()
    assert (
        "Beds at 2021-05-1" in page and "holidays=[" in page and "Holidays(days" not in page.split("import dsajax")[1]
    )


@pytest.mark.parametrize("given", [GENERATION, pytest.param(MODEL, marks=pytest.mark.slow)], ids=["track", "fit"])
def test_a_backtest_takes_them_all(given):
    past = dsa.backtest(epidemic(), given, days=7, ends=[DAYS], **OPTIONS, **({} if given is MODEL else GIVEN))
    assert past.forecasts["median"].item() == pytest.approx(past.forecasts["observed"].item(), rel=0.1)


def by_group():
    return dict.fromkeys("ab", dsa.Data(data().infections, imported=data().imported, origin=DATES[0]))


GROUPS = dsa.Groups({"a": 1e5, "b": 1e5}, [[2, 1], [1, 2]])
REFUSED = {
    "Periods have no dates": lambda: METHODS["track"](dataclasses.replace(data(), periods=[3.0, 4, 5])),
    "groups takes no imported cases": lambda: dsa.fit(dsa.SIR(groups=GROUPS), by_group()),
    "a network takes no imported cases": lambda: dsa.sample(dsa.SIR(network=True), by_group()["a"]),
    "general model has no reporting parts, and so no holidays": lambda: dsa.fit(
        dsa.GeneralSIR(contact=lambda u, v: u, susceptible_age=STAY), data(), holidays="DE"
    ),
    "snapshots have no sum": lambda: dsa.backtest(dsa.Data(prevalence=data().prevalence), GENERATION),
    "their signal needs a duration": lambda: dsa.track(data(), GENERATION, signals={"beds": dsa.Signal()}),
    "delay is for a backtest of track": lambda: dsa.backtest(data(), model=MODEL, delay=STAY),
    "track takes no doses": lambda: METHODS["track"](dataclasses.replace(data(), doses=[100] * 10, population=PEOPLE)),
    "A tracked result has no slot": lambda: dsa.what_if(result_of("track"), {"covariates.closed": 1}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_pairs_that_make_no_sense_are_refused_by_name(message):
    with pytest.raises(dsa.InputError, match=message):
        REFUSED[message]()
