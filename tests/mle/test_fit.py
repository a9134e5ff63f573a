import dataclasses

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats

import dsajax as dsa
from benchmarks import synthetic
from dsajax.inference.search import global_search as search
from tests.helpers import GAMMA, TRUTH, codes, daily, standard_errors_off


@pytest.mark.versions
def test_the_summary_agrees_with_mathematics(fitted):
    table, model = fitted.summary(), fitted.model
    assert list(table.columns) == ["estimate", "lower", "upper"]
    assert fitted.converged and not fitted.warnings
    assert ((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all()
    beta, mean, sd = model.contact.rate, model.infectious.mean, model.infectious.sd
    growth = optimize.brentq(lambda r: beta * (1 - (1 + r * sd**2 / mean) ** -((mean / sd) ** 2)) / r - 1, 0.01, 1)
    attack = optimize.brentq(lambda tau: np.log1p(-tau) + beta * mean * (tau + model.rho), 0.1, 0.99)
    size = fitted.data.infections.values.sum() / (1 - dsa.solve(model, [80]).susceptible[0])
    expected = [beta * mean, growth, (mean**2 + sd**2) / (2 * mean), attack, size, attack * size]
    np.testing.assert_allclose(table["estimate"]["R0":], expected, rtol=1e-5)
    assert fitted.log_likelihood == pytest.approx(dsa.log_likelihood(model, fitted.data), abs=0.01)


def best_with(data, build, start):
    found = optimize.minimize(
        lambda x: -dsa.log_likelihood(build(*np.exp(x)), data, step=1.0), np.log(start), method="Nelder-Mead"
    )
    return -found.fun


@pytest.mark.versions
def test_maximum_and_interval_ends_agree_with_scipy(fitted):
    def with_r0(value):
        return lambda rho, mean, sd: dsa.SIR(rho, dsa.Exponential(value / mean), dsa.Gamma(mean, sd))

    estimate, *ends = fitted.summary(method="profile").loc["R0"]
    drops = [
        fitted.log_likelihood - best_with(fitted.data, with_r0(each), [0.005, 9, 2.5]) for each in (estimate, *ends)
    ]
    np.testing.assert_allclose(drops, [0, 1.9207, 1.9207], atol=0.02)
    curve = dsa.profile(fitted, "R0", ends, method="profile")
    np.testing.assert_allclose(curve.log_likelihood, curve.cutoff, atol=0.02)


def test_the_unit_of_time_changes_nothing(fitted):
    hours = dsa.Data(*(dsa.Counts(each.values, 24 * each.edges) for each in fitted.data.events.values()))
    other = dsa.fit(GAMMA, hours)
    units = np.array([1, 24, 1 / 24, 1 / 24, 1, 24, 1 / 24, 1, 1, 1])[:, None]
    np.testing.assert_allclose(other.summary() * units, fitted.summary(), rtol=2e-3)
    assert codes(other) == codes(fitted)


def test_similar_data_do_not_recompile(fitted, monkeypatch):
    monkeypatch.setattr("dsajax.runtime.program_cache.path_for", lambda *_: pytest.fail("compiled again"))
    assert dsa.fit(GAMMA, daily(5).until(70)).summary().notna().all().all()


@pytest.mark.usefixtures("unoptimised")
def test_bounds_bind_and_priors_pull(fitted):
    bounded = dsa.fit(dsa.SIR(infectious=dsa.Gamma(dist.Uniform(3, 8))), daily())
    assert bounded.model.infectious.mean == pytest.approx(8, abs=1e-4)
    assert bounded.summary().loc["infectious.mean", "upper"] == pytest.approx(8)
    assert "at_bound" in codes(bounded) and "Uniform(3, 8)" in repr(bounded)

    periods = np.array([2.0, 5, 3, 9])
    pulled = dsa.fit(dsa.SIR(0.01, dsa.Exponential(1), dsa.Exponential(dist.Gamma(7, 10))), dsa.Data(periods=periods))
    assert pulled.model.infectious.rate == pytest.approx((4 + 6) / (19 + 10), rel=1e-4)
    assert pulled.log_likelihood == pytest.approx(stats.expon(scale=2.9).logpdf(periods).sum(), abs=1e-3)


def test_scattered_counts_are_flagged():
    noisy = dsa.simulate(dataclasses.replace(TRUTH, noise=dsa.NegativeBinomial(10)), 9950).data(80, interval=1)
    assert "overdispersed" in codes(dsa.fit(GAMMA, noisy))


def test_early_data_give_no_false_bounds():
    early = dsa.fit(GAMMA, daily().until(12))
    assert "before_peak" in codes(early)
    assert early.summary().loc["final_size", "upper"] == np.inf


def test_an_unfinished_search_says_so(monkeypatch):
    real = search.run
    monkeypatch.setattr(search, "run", lambda problem, starts, budget, **options: real(problem, starts, 2, **options))
    unfinished = dsa.fit(GAMMA, daily())
    assert not unfinished.converged and unfinished.warnings[0].code == "not_converged"


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.slow
def test_a_fast_law_gets_a_finer_grid():
    truth = dsa.SIR(2e-4, dsa.Exponential(2.3), dsa.Gamma(0.5, 0.2))
    data = dsa.simulate(truth, 2_000_000).data(30, interval=0.5, streams="infections", sample=100_000)
    model = dsa.SIR(infectious=truth.infectious)
    fine = dsa.fit(model, data)
    assert fine.log_likelihood == pytest.approx(dsa.log_likelihood(fine.model, data, step=0.02), abs=0.02)
    assert "coarse_grid" in codes(dsa.fit(model, data, step=1.9))


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (dsa.SIR(latent=dsa.Exponential()), dsa.Data(periods=[1, 2, 3]), "cannot inform latent.rate"),
        (TRUTH, dsa.Data([1, 2, 3]), "nothing to estimate"),
        (dsa.SIR(delay=dsa.Gamma()), dsa.Data(recoveries=[1, 2]), "delay"),
        (dsa.SIR(noise="negbin"), dsa.Data([1, 2]), "describe counts"),
        (GAMMA, [1, 2, 3], "Expected Data"),
    ],
)
def test_hopeless_requests_are_refused(model, data, message):
    with pytest.raises(dsa.InputError, match=message):
        dsa.fit(model, data)


def test_compare_ranks_by_aic_and_refuses_other_data(fitted):
    table = dsa.compare({"markov": dsa.fit(dsa.SIR(), daily()), "gamma": fitted})
    assert list(table.index) == ["gamma", "markov"]
    assert table.loc["gamma", "AIC"] == pytest.approx(8 - 2 * fitted.log_likelihood)
    with pytest.raises(dsa.InputError, match="different data"):
        dsa.compare([fitted, dsa.fit(GAMMA, daily(1))])


@pytest.mark.slow
def test_a_small_synthetic_study_beats_the_authors():
    errors = synthetic.errors(synthetic.study(12))
    assert (errors.loc["both"][1:] < np.array(synthetic.AUTHORS["both"][1:])).all()


@pytest.mark.slow
def test_every_extension_is_recovered_from_an_exact_outbreak():
    known = {"infectious": dsa.Gamma(5.0, 2.0), "seed_age": 0}
    truth = dsa.SIR(
        0.002,
        dsa.Exponential(0.6),
        latent=dsa.Gamma(4.0, 2.0),
        interventions=dsa.Intervention(35, 0.4),
        delay=dsa.Gamma(6.0, 3.0),
        **known,
    )
    model = dsa.SIR(latent=dsa.Gamma(sd=2.0), interventions=dsa.Intervention(), delay=dsa.Gamma(), **known)
    fit = dsa.fit(model, dsa.simulate(truth, 2_000_000).data(96, interval=1, sample=30_000))
    expected = {
        "contact.rate": 0.6,
        "latent.mean": 4,
        "interventions.0.time": 35,
        "interventions.0.factor": 0.4,
        "delay.mean": 6,
        "delay.sd": 3,
    }
    assert fit.converged and standard_errors_off(fit, expected).max() < 3.5
    boot = dsa.bootstrap(fit, 64)
    np.testing.assert_allclose(boot.draws[list(expected)].median(), list(expected.values()), rtol=0.2)
    times = boot.reproduction_numbers()
    np.testing.assert_allclose(
        times["estimate"], dsa.solve(fit.model, times["start"] + 0.5).reproduction_number, rtol=1e-3
    )
    bands = boot.bands().query("stream == 'infections'")
    behind, reported = (np.average(bands["start"], weights=bands[name]) for name in ("behind", "estimate"))
    assert reported - behind == pytest.approx(fit.model.delay.mean, rel=0.1)
    assert dsa.plot(boot, days=10).get_legend().get_texts()[1].get_text() == "Infections behind them"
