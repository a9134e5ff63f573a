import arviz as az
import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import dsajax as dsa
from benchmarks import calibration
from dsajax.posterior import beginnings, chains, diagnostics, jumps, nuts
from dsajax.posterior.chains import Trace
from tests.helpers import GAMMA, MARKOV, TRUTH, codes, daily


@pytest.mark.slow
def test_two_parameters_match_quadrature():
    data = dsa.simulate(MARKOV, 5000).data(48, streams="infections", interval=1, sample=60)
    post = dsa.sample(
        dsa.SIR(dist.LogNormal(-4.5, 1), dsa.Exponential(dist.Uniform(0.1, 0.9)), MARKOV.infectious),
        data,
        draws=2000,
        calibrated=False,
    )
    log_rho, rate = (each.ravel() for each in np.meshgrid(np.linspace(-9, -1, 100), np.linspace(0.1, 0.9, 100)))
    with jax.enable_x64(True):
        logs = jax.vmap(
            lambda rho, rate: dsa.log_likelihood(dsa.SIR(rho, dsa.Exponential(rate), MARKOV.infectious), data)
        )(np.exp(log_rho), rate)
    weights = np.exp(np.array(logs) - np.array(logs).max()) * stats.norm(-4.5, 1).pdf(log_rho)
    for grid, draws in ((log_rho, np.log(post.draws["rho"])), (rate, post.draws["contact.rate"])):
        mean = np.average(grid, weights=weights)
        sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        assert draws.mean() == pytest.approx(mean, abs=0.06 * sd) and draws.std() == pytest.approx(sd, rel=0.05)


@pytest.mark.slow
def test_a_small_calibration_study():
    assert (calibration.p_values(calibration.study(40), bins=4) > 0.001).all()


def test_it_mixes_and_prints_its_priors(posterior):
    assert not posterior.warnings
    assert "infectious.mean ~ LogNormal" in repr(posterior)
    assert posterior.summary().loc["R0", "estimate"] == pytest.approx(posterior.draws["R0"].median(), rel=1e-3)


def test_the_unit_of_time_scales_the_priors(posterior):
    hours = dsa.Data(*(dsa.Counts(each.values, 24 * each.edges) for each in daily().events.values()))
    other = dsa.sample(GAMMA, hours, draws=1000, warmup=400)
    assert other.specification.infectious.mean.loc == pytest.approx(
        posterior.specification.infectious.mean.loc + np.log(24)
    )
    np.testing.assert_allclose(other.summary().loc["R0"], posterior.summary().loc["R0"], rtol=0.005)


@pytest.mark.versions
def test_arviz_works_on_it(posterior, tmp_path):
    idata = posterior.idata
    assert idata["posterior"]["R0"].shape == (4, 1000) and idata["prior"]["rho"].size == 1000
    assert idata["posterior_predictive"]["recoveries"].shape == (4, 1000, 80) and "diverging" in idata["sample_stats"]
    np.testing.assert_array_equal(idata["observed_data"]["infections"], posterior.data.infections.values)
    assert "infectious.mean" in az.summary(idata).index
    assert az.plot_trace(idata, var_names=["R0"]) is not None
    assert float(az.ess(idata)["rho"]) == pytest.approx(posterior.diagnostics.loc["rho", "ess_bulk"], rel=0.1)
    assert float(az.rhat(idata)["rho"]) == pytest.approx(posterior.diagnostics.loc["rho", "r_hat"], abs=1e-3)
    idata.to_netcdf(tmp_path / "draws.nc")
    assert az.from_netcdf(tmp_path / "draws.nc")["log_likelihood"]["observations"].shape == (4, 1000, 160)


def offsets(post):
    """The pointwise terms' sum less the log-likelihood, at a few draws."""
    sums = post.idata["log_likelihood"]["observations"].sum("point").values.ravel()
    calibrated = post.calibration
    draws = post.draws if calibrated is None else calibrated.fitting
    models = [dsa.SIR(row[0], dsa.Exponential(row[1]), dsa.Gamma(*row[2:4])) for row in draws.to_numpy()[:5]]
    return sums[:5] - [dsa.log_likelihood(model, post.data, step=post.step) for model in models]


def test_a_point_of_counts_is_one_interval(posterior):
    constant = sum(
        stats.poisson.logpmf(each.values, each.values).sum() + each.values.sum() * stats.entropy(each.values)
        for each in daily().events.values()
    )
    np.testing.assert_allclose(offsets(posterior), constant, atol=1e-6)


@pytest.mark.slow
def test_a_point_of_individual_times_is_one_case_or_a_group():
    outbreak = dsa.simulate(TRUTH, 9950)
    data = dsa.Data(outbreak.infection_times, periods=outbreak.data(30, streams="periods", sample=150).periods)
    post = dsa.sample(GAMMA, data, chains=2, draws=100, warmup=200, calibrated=False)
    assert post.idata["log_likelihood"].sizes["point"] == 500 + 150
    np.testing.assert_allclose(offsets(post), 0, atol=1e-4)


@pytest.mark.versions
def test_loo_prefers_the_true_model(posterior, fitted):
    table = dsa.compare({"markov": dsa.sample(dsa.SIR(), daily(), chains=2, draws=300, warmup=300), "gamma": posterior})
    assert table.index[0] == "gamma" and table.loc["markov", "difference"] > 2 * table.loc["markov", "difference_se"]
    assert 1 < table.loc["gamma", "p_loo"] < 8
    with pytest.raises(dsa.InputError, match="one kind"):
        dsa.compare([fitted, posterior])


def test_an_uninformed_parameter_and_short_chains_are_flagged():
    model = dsa.SIR(infectious=dsa.Exponential(dist.Gamma(2000, 4000)))
    post = dsa.sample(model, dsa.Data(periods=np.full(50, 4.0)), draws=60)
    assert {"prior_dominated", "low_ess"} <= codes(post)
    assert "posterior of infectious.rate is nearly as wide" in repr(post)
    assert post.draws["infectious.rate"].mean() == pytest.approx(2050 / 4200, rel=0.01)


def test_each_failure_of_the_sampler_has_a_warning():
    apart = np.random.default_rng(0).normal(size=(4, 500)) + [[0], [0], [0], [9]]
    trace = Trace(*[np.ones((4, 500))] * 7)
    found = diagnostics.sampler_notices(diagnostics.mixing(pd.DataFrame({"rho": apart.ravel()}), 4), trace)
    assert [each.code for each in found] == ["unusable_draws", "divergences", "high_r_hat", "low_ess"]
    assert not diagnostics.sampler_notices(
        pd.DataFrame({"r_hat": [1.0], "ess_bulk": [900]}), trace._replace(diverging=np.zeros(1))
    )
    modes = [diagnostics.Mode(np.array([x]), np.eye(1), 0.5) for x in (0.0, 9.0)]
    assert diagnostics.mode_notices(modes, apart[:3, :, None], ["a", "b"])[0].code == "missed_mode"
    assert not diagnostics.mode_notices(modes, apart.reshape(1, -1, 1), ["a", "b"])


@pytest.fixture(params=[jumps, pytest.param(nuts, marks=pytest.mark.slow)], ids=["jumps", "long trees"])
def stretches(request, monkeypatch):
    """The trace of each call to the sampler's program."""
    kernel, traces = request.param._advanced, []

    def recording(shared, walker, stage, given):
        walker, trace = kernel.one(shared, walker, stage, given)
        traces.append(jax.tree.map(lambda each: np.array(each[: stage.length]), trace))
        return walker, trace

    monkeypatch.setattr(request.param, "_advanced", kernel._replace(one=recording))
    monkeypatch.setattr(jumps, "compile_ahead", lambda *_: None)
    if request.param is nuts:
        monkeypatch.setattr(beginnings, "for_jumps", lambda *_: None)
    return traces


@pytest.mark.parametrize("warmup", [20, 130])
def test_the_warm_up_is_as_long_as_was_asked(warmup, stretches):
    post = dsa.sample(GAMMA, daily(), chains=1, draws=30, warmup=warmup)
    assert sum(len(each.lp) for each in stretches) == warmup + 30
    assert post.provenance["options"]["warmup"] == warmup and post.sample_stats["step_size"].nunique() == 1


def test_the_final_step_comes_from_one_long_adaptation(stretches):
    dsa.sample(GAMMA, daily(), chains=1, draws=10, warmup=3000, target_accept=0.7)
    steps = np.log(np.concatenate([each.step_size for each in stretches]))
    swings = np.abs(np.diff(steps[:3000]))
    last = np.flatnonzero(swings)[-1] - 1
    first = last - 470
    assert (swings[first:last] > 0).all()
    assert swings[last - 70 : last].mean() < swings[:30].mean() / 2  # a restart would swing again
    rates = np.concatenate([each.acceptance_rate for each in stretches])
    assert rates[first:last].mean() == pytest.approx(0.7, abs=0.03)


def test_worthless_draws_give_no_interval(monkeypatch, tmp_path):
    monkeypatch.setattr(chains, "walker_at", lambda z, key, _, real=chains.walker_at: real(z, key, 30.0))
    post = dsa.sample(GAMMA, daily(), chains=2, draws=50, warmup=20)
    assert "unusable_draws" in codes(post) and not post.converged
    assert post.summary()[["lower", "upper"]].isna().all(axis=None)
    assert next(line for line in repr(post).splitlines() if line.startswith("R0")).split()[2:] == ["n/a", "n/a"]
    with pytest.raises(dsa.InputError, match="sampler failed"):
        dsa.forecast(post)
    dsa.report(post, tmp_path / "page.html")
    assert "95% range" not in (tmp_path / "page.html").read_text()
