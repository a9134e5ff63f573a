import dataclasses

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, special, stats

import dsajax as dsa
from tests.helpers import COVID, codes, counted, rise_and_fall, standard_errors_off

KNOWN_GENERATION = dsa.SIR(generation=COVID)
DRIFTING = dsa.SIR(seed_age="stable", generation=COVID, drift=dsa.Drift(), noise=dsa.NegativeBinomial(200))


def mean_field_counts(model, days, population, seed=0):
    expected = -population * np.diff(dsa.solve(model, np.arange(days + 1)).susceptible)
    return np.random.default_rng(seed).poisson(expected)


@pytest.fixture(scope="module")
def wave():
    return counted(mean_field_counts(dsa.SIR(0.004, generation=COVID, R0=1.8), 80, 8000))


@pytest.fixture(scope="module")
def drifting():
    return dsa.fit(DRIFTING, counted(rise_and_fall()[:84], population=1e6))


def test_a_generation_time_lets_infections_alone_give_r0(wave):
    fit = dsa.fit(KNOWN_GENERATION, wave)
    assert (np.abs(standard_errors_off(fit, {"R0": 1.8, "rho": 0.004, "n_effective": 8000})) < 3).all()
    assert not codes(fit) and list(fit.summary().index).count("R0") == 1


def test_incomplete_counts_are_allowed_for(wave):
    shares = np.linspace(0.9, 0.3, 8)
    counts = wave.infections.values[:40]
    thinned = np.random.default_rng(0).binomial(counts.astype(int), np.append(np.ones(32), shares))
    corrected = dsa.fit(KNOWN_GENERATION, counted(thinned, completeness=shares))
    assert abs(standard_errors_off(corrected, {"n_effective": 8000}).item()) < 3
    naive = dsa.fit(KNOWN_GENERATION, counted(thinned)).summary().loc["n_effective"]
    assert naive["estimate"] < 7000 and naive["upper"] == np.inf  # the checks reject it


def test_what_the_data_do_not_bound_is_not_determined(tmp_path):
    fit = dsa.fit(dsa.SIR(), counted([0, 1, 2, 9, 29, 15, 16, 9, 19, 7, 1, 0, 0], 7))
    row = next(line for line in repr(fit).splitlines() if line.startswith("R0"))
    assert row.split()[1:3] == ["not", "determined"] and row.endswith("unbounded")
    assert np.isfinite(fit.summary().loc["R0", ["estimate", "lower"]]).all()
    assert "--generation-time" in next(each.message for each in fit.warnings if each.code == "weakly_identified")


def test_an_infectious_law_needs_recoveries_beside_a_generation_time(wave):
    with pytest.raises(dsa.InputError, match="cannot inform infectious.mean"):
        dsa.fit(dsa.SIR(infectious=dsa.Gamma(), generation=COVID), wave)


@pytest.mark.slow
def test_a_constant_model_that_misses_the_curve_says_so_first(tmp_path):
    twice = np.append(rise_and_fall()[20:], rise_and_fall(1)[30:55])
    fit = dsa.fit(KNOWN_GENERATION, counted(twice))
    table = dsa.forecast(fit, 7)
    assert repr(table).startswith("Do not rely on this forecast") and table["warning"].str.contains("track").all()
    dsa.report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.index("use track") < page.index("<h2>")


@pytest.mark.slow
def test_a_drift_follows_a_step_in_transmission(drifting):
    table = drifting.reproduction_numbers()
    truth = np.where(np.arange(84) < 60, 1.35, 0.8)
    assert drifting.converged and not any("path" in name for name in drifting.summary().index)
    assert np.sqrt(((table["estimate"] - truth)[14:] ** 2).mean(skipna=False)) < 0.1
    assert ((table["lower"] <= truth) & (truth <= table["upper"]))[14:].mean() > 0.75


@pytest.mark.slow
def test_its_forecast_carries_future_drift(drifting, tmp_path):
    table = dsa.forecast(drifting, 28, quantiles=[0.025, 0.975], kind="curve")
    lower, upper = table["value"].to_numpy().reshape(-1, 2).T
    assert (upper / lower)[-1] > 3 * (upper / lower)[0] and table["final_size"].isna().all()
    dsa.save(drifting, tmp_path / "fit")
    assert repr(dsa.load(tmp_path / "fit")) == repr(drifting)


@pytest.mark.slow
def test_with_constant_transmission_the_drift_shrinks_away():
    counts = mean_field_counts(dsa.SIR(1e-4, generation=COVID, R0=1.5, seed_age="stable"), 84, 1e6)
    table = dsa.fit(DRIFTING, counted(counts, population=1e6)).summary()
    assert table.loc["drift.sd", "estimate"] < 0.02 and table.loc["R0", "estimate"] == pytest.approx(1.5, abs=0.02)


@pytest.mark.slow
def test_the_log_likelihood_is_the_integral_over_paths(drifting):
    """By importance sampling, from a normal law around the best path."""
    drift = drifting.model.drift
    knots = drift.spacing * np.arange(len(drift.path))
    prior = stats.multivariate_normal(cov=drift.sd**2 * np.exp(-np.abs(knots[:, None] - knots) / drift.memory))

    def given(path):
        model = dataclasses.replace(drifting.model, drift=dsa.Drift(drift.sd, drift.memory, drift.spacing, path))
        return dsa.log_likelihood(model, drifting.data, step=drifting.step)

    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(given))
        curvature = -optimize.approx_fprime(drift.path, lambda path: np.asarray(gradient(path)), 1e-6)
        covariance = np.linalg.inv((curvature + curvature.T) / 2 + np.linalg.inv(prior.cov))
        proposal = stats.multivariate_normal(drift.path, 1.2 * covariance)
        paths = proposal.rvs(2000, random_state=0)
        logs = np.asarray(jax.jit(lambda each: jax.lax.map(given, each))(paths))
    integral = special.logsumexp(logs + prior.logpdf(paths) - proposal.logpdf(paths)) - np.log(len(paths))
    assert drifting.log_likelihood == pytest.approx(integral, abs=0.3)


@pytest.mark.slow
def test_nuts_agrees_with_the_approximation(drifting):
    flat = dataclasses.replace(
        DRIFTING, rho=dist.LogUniform(1e-7, 0.1), R0=dist.LogUniform(0.3, 5), drift=dsa.Drift(dist.LogUniform(0.01, 2))
    )
    posterior = dsa.sample(flat, drifting.data)
    exact, approximate = posterior.reproduction_numbers(), drifting.reproduction_numbers()
    width = exact["upper"] - exact["lower"]
    for end in ("lower", "upper"):
        assert ((approximate[end] - exact[end]).abs() / width).mean(skipna=False) < 0.15
    assert abs(standard_errors_off(drifting, {"drift.sd": posterior.draws["drift.sd"].median()}).item()) < 1
    assert posterior.converged and "drift.path.0" in posterior.idata["posterior"]


@pytest.mark.slow
def test_a_drift_works_with_every_other_part():
    known = {
        "infectious": dsa.Gamma(5, 2),
        "latent": dsa.Gamma(2, 1),
        "delay": dsa.Gamma(3, 1),
        "weekday": dsa.Weekday(1, 1, 1, 1, 0.7, 0.6),
    }
    truth = dsa.SIR(0.004, dsa.Exponential(0.4), interventions=dsa.Intervention(30, 0.6), drift=dsa.Drift(0.2), **known)
    outbreak = dsa.simulate(truth, 50_000)
    model = dsa.SIR(interventions=dsa.Intervention(30), drift=dsa.Drift(), noise="negbin", **known)
    fit = dsa.fit(model, dataclasses.replace(outbreak.data(63, interval=1), population=50_000))
    real = dsa.solve(outbreak.model, np.arange(63) + 0.5).reproduction_number
    assert np.abs(fit.reproduction_numbers()["estimate"] / real - 1)[7:-10].mean(skipna=False) < 0.12
    assert (np.abs(standard_errors_off(fit, {"R0": 2.0, "interventions.0.factor": 0.6})) < 3).all()
    assert dsa.bootstrap(fit, 16, method="outbreak").replicates["converged"].mean() > 0.8
