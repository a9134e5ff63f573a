"""Prevalence and outcomes, networks and frailty, through every method."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from benchmarks import coverage
from benchmarks.settings import SETTINGS
from dsajax.inference.calibration import linear_noise
from dsajax.inference.calibration.layout import Layout
from tests.helpers import MARKOV, codes, erlang, staged_ode, standard_errors_off

DAYS = np.arange(41.0)
STAGED = dsa.SIR(
    0.01, dsa.Exponential(0.5), erlang(5, 3), latent=erlang(2, 2), outcomes={"deaths": dsa.Outcome(0.1, erlang(8, 4))}
)


def expected(times):
    found = staged_ode(times, 0.01, 0.5, (5, 3), (2, 2), (8, 4))
    return (
        1 - found["susceptible"],
        1.01 - found["susceptible"] - found["recovered"] - found["exposed"],
        found["reported"],
    )


def up_to_a_constant(counts, means):
    """Poisson's log-probability, less that of the counts at their own total."""
    return (
        stats.poisson.logpmf(counts, means).sum()
        - stats.poisson.logpmf(counts, counts).sum()
        - counts.sum() * stats.entropy(counts)
    )


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("population", [None, 900])
def test_the_likelihood_is_poisson_around_the_differential_equations(population):
    cases, deaths = (np.diff(each) for each in expected(DAYS)[::2])
    ill = expected(DAYS[:-1] + 0.3)[1]
    random = np.random.default_rng(0)
    counts = [random.poisson(800 * each) for each in (cases, ill, 0.1 * deaths)]
    data = dsa.Data(
        dsa.Counts(counts[0]),
        prevalence=dsa.Snapshots(counts[1], DAYS[:-1] + 0.3),
        outcomes={"deaths": dsa.Counts(counts[2])},
        population=population,
    )
    people = population or counts[0].sum() / cases.sum()
    added = up_to_a_constant(counts[1], people * ill) + up_to_a_constant(counts[2], people * 0.1 * deaths)
    alone = dsa.log_likelihood(STAGED, dataclasses.replace(data, prevalence=None, outcomes={}), step=0.25)
    assert dsa.log_likelihood(STAGED, data, step=0.25) - alone == pytest.approx(added, abs=0.01)
    np.testing.assert_allclose(dsa.solve(STAGED, DAYS).outcomes["deaths"], 0.1 * expected(DAYS)[2], atol=1e-6)


@pytest.mark.usefixtures("unoptimised")
def test_a_simulation_records_them():
    data = dsa.simulate(STAGED, 400_000).data(40, interval=1, streams=["prevalence", "deaths"])
    np.testing.assert_allclose(data.prevalence.values / 400_000, expected(DAYS[:-1] + 0.5)[1], atol=0.006)
    np.testing.assert_allclose(data.outcomes["deaths"].values.cumsum() / 40_000, expected(DAYS)[2][1:], atol=0.02)
    assert (data.until(20).horizon, len(data.until(20).prevalence.times)) == (20, 20)


@pytest.mark.slow
@pytest.mark.parametrize("setting", [10, 11, 12, 13])
def test_a_small_coverage_study(setting):
    assert coverage.study(SETTINGS[setting], "calibrated", 12)["covered"].mean() >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("setting", [10, 12, 13])
def test_replicate_outbreaks_agree_with_the_formula_and_reach_every_output(setting, tmp_path):
    fit = dsa.fit(SETTINGS[setting].model, SETTINGS[setting].data(0))
    boot = dsa.bootstrap(fit, 200)
    rows = [name for name in SETTINGS[setting].true_values if not name.endswith(("sd", "effective"))]
    ours, replicated = (np.log(each.summary()["upper"] / each.summary()["lower"])[rows] for each in (fit, boot))
    if setting == 10:
        # Replicates draw each case's partners afresh, which overstates this row's chance. The formula corrects for it.
        assert replicated.pop("contact.rate") > 1.2 * ours.pop("contact.rate")
    np.testing.assert_allclose(replicated, ours, rtol=0.35)
    assert ("mixing_estimated" in codes(fit)) == (setting == 10)
    bands = boot.bands(kind="observations")
    assert bands["observed"].between(bands["lower"], bands["upper"]).mean() > 0.88
    assert set(dsa.forecast(boot, 7)["stream"]) >= set(fit.data.events) == set(boot.replicate(0).events)
    dsa.save(boot, tmp_path / "boot")
    assert repr(dsa.load(tmp_path / "boot")) == repr(boot)
    dsa.report(boot, tmp_path / "page.html")
    title = {10: "Herd-immunity threshold", 12: "People infectious at", 13: "Share with deaths"}[setting]
    assert title in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_a_posterior_of_prevalence_and_deaths_under_a_frailty():
    deaths = dsa.Outcome(0.2, dsa.Exponential(0.1))
    truth = dataclasses.replace(MARKOV, frailty=dsa.Frailty(0.7), outcomes={"deaths": deaths})
    data = dsa.simulate(truth, 20_000).data(48, interval=1, streams=["prevalence", "deaths"])
    model = dsa.SIR(
        infectious=MARKOV.infectious, frailty=truth.frailty, outcomes={"deaths": dsa.Outcome(delay=deaths.delay)}
    )
    post = dsa.sample(model, data, chains=2, draws=400, warmup=300)
    assert (
        standard_errors_off(post, {"contact.rate": 0.4, "outcomes.deaths.share": 0.2, "n_effective": 20_000}).max() < 3
    )
    assert post.idata["log_likelihood"].sizes["point"] == 96 and len(dsa.compare([post])) == 1
    assert post.herd_immunity_threshold()["estimate"] == pytest.approx(1 - 2 ** (-1 / 1.49), abs=0.03)


def test_the_boarding_school(real_data):
    data = dsa.read(real_data / "classic" / "influenza_england_1978_school.csv", prevalence="in_bed", population=762)
    fit = dsa.fit(dsa.SIR(), data, noise="negbin")
    assert fit.summary().loc["R0", "estimate"] == pytest.approx(3.60, abs=0.02)
    assert 1 / fit.model.infectious.rate == pytest.approx(1.91, abs=0.02)
    np.testing.assert_allclose(fit.herd_immunity_threshold(), 1 - 1 / fit.summary().loc["R0"])


DEATHS = dsa.Data(outcomes={"deaths": dsa.Counts([1, 5, 2])})


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: dsa.fit(dsa.SIR(), DEATHS), "a smaller share of more people"),
        (lambda: dsa.fit(dsa.SIR(outcomes={"deaths": dsa.Outcome()}), dsa.Data([1, 2])), "hold no deaths"),
        (lambda: dsa.log_likelihood(MARKOV, DEATHS), "the model has none"),
        (lambda: dsa.Data(prevalence=dsa.Counts([1, 2])), "as Snapshots"),
        (lambda: dsa.fit(dsa.SIR(), dsa.Data(prevalence=dsa.Snapshots([1, 90]), population=50)), "below the 90"),
        (lambda: dsa.Data(prevalence=dsa.Snapshots([1, 2])).rescale(5), "not separate cases"),
        (lambda: dsa.Data(outcomes={"recoveries": dsa.Counts([1])}), "cannot be called"),
        (lambda: dsa.Snapshots([1, 2], [3, 3]), "must increase"),
        (lambda: dsa.track(dsa.Data(prevalence=dsa.Snapshots([1, 2])), dsa.Gamma(5, 2)), "at least 3 counts"),
    ],
)
def test_what_has_no_meaning_is_refused(attempt, message):
    with pytest.raises(dsa.InputError, match=message):
        attempt()


def test_the_reader_takes_them_from_counts_and_from_a_line_list():
    dates = pd.date_range("2020-03-01", periods=5)
    table = pd.DataFrame({"date": dates, "new": [4, 9, 7, 3, 1], "ill": [4, 12, None, 15, 9], "dead": [0, 1, 1, 4, 6]})
    data = dsa.read(table, infections="new", prevalence="ill", outcomes={"deaths": "dead"}, cumulative="dead")
    snapshots = dsa.Snapshots([4, 12, 15, 9], [0.5, 1.5, 3.5, 4.5])
    deaths = {"deaths": dsa.Counts([0, 1, 0, 3, 2])}
    assert data == dsa.Data(dsa.Counts(table["new"]), prevalence=snapshots, outcomes=deaths, origin="2020-03-01")
    assert "Prevalence: 4 snapshots, of up to 15 people, from 'ill'" in repr(data)
    assert dsa.read(table, prevalence="ill") == dsa.Data(prevalence=snapshots, horizon=5, origin="2020-03-01")

    people = pd.DataFrame({"onset": dates[[0, 0, 1, 2]], "died": [dates[4], pd.NaT, dates[3], pd.NaT]})
    listed = dsa.read(people, infections="onset", outcomes="died")
    assert (list(listed.infections.values), list(listed.outcomes["died"].values)) == ([2, 1, 1, 0, 0], [0, 0, 0, 1, 1])


@pytest.mark.slow
def test_the_formula_gives_the_variance_of_a_networks_final_size():
    model = dsa.SIR(0.02, dsa.Exponential(0.04), dsa.Gamma(9, 2.5), network=dsa.Degrees(6, 18))
    sizes = [dsa.simulate(model, 3000, seed=seed).final_size for seed in range(1500)]
    edges = np.arange(0, 100.5, 0.5)
    infected = -3000 * np.diff(dsa.solve(model, edges).susceptible)
    layout = Layout(3000, edges, infected, {"infections": infected}, period_edges=None, by_rho=None)
    variance = linear_noise.excess_covariance(model, layout, True).sum() + infected.sum()
    assert variance == pytest.approx(np.var(sizes), rel=0.12)  # three standard errors
