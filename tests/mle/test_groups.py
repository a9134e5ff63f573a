import dataclasses

import numpy as np
import pytest

import dsajax as dsa
from tests.helpers import CONTACTS, SIZES, SUSCEPTIBILITY, codes, grouped_ode, standard_errors_off

pytestmark = pytest.mark.slow

CLOSED = {"closed": [0] * 20 + [1]}
TRUTH = dsa.SIR(
    0.002,
    dsa.Exponential(0.4),
    dsa.Exponential(0.2),
    groups=dsa.Groups(SIZES, CONTACTS, SUSCEPTIBILITY),
    covariates={"closed": 0.7},
)
MODEL = dsa.SIR(groups=dsa.Groups(SIZES, CONTACTS, list(SUSCEPTIBILITY)), covariates=["closed"])
VALUES = {"groups.susceptibility.young": 1.5, "groups.susceptibility.old": 0.7, "covariates.closed": 0.7, "R0": 2.0}


@pytest.fixture(scope="module")
def data():
    return dsa.simulate(TRUTH, 112_000, covariates=CLOSED).data(60, interval=1)


@pytest.fixture(scope="module")
def fit(data):
    return dsa.fit(MODEL, dict(data.groups))


def by_ode(fit, times, closed):
    model = fit.model
    susceptibility = [model.groups.susceptibility.get(name, 1) for name in SIZES]
    return grouped_ode(
        times,
        model.rho,
        model.contact.rate,
        1 / model.infectious.rate,
        1,
        susceptibility,
        lambda t: closed ** (t >= 20),
    )


def test_susceptibilities_come_back(fit):
    assert fit.converged and not codes(fit)
    assert fit.summary().loc[list(VALUES), "estimate"].to_numpy() == pytest.approx(list(VALUES.values()), rel=0.08)
    assert np.abs(standard_errors_off(fit, VALUES)).max() < 3.5
    assert "susceptibility is estimated for 'young' and 'old'" in repr(
        fit
    ) and "reported is assumed to be the same" in repr(fit)
    assert dsa.log_likelihood(fit.model, dict(fit.data.groups)) == pytest.approx(fit.log_likelihood, abs=0.02)


def test_each_member_has_its_own_sizes_and_share_in_transmission(fit):
    susceptible, _, caused = by_ode(fit, [60, 2000], fit.model.covariates["closed"])
    rows = np.array(
        [each.summary().loc[["attack_rate", "transmission_share"], "estimate"] for each in fit.members.values()]
    )
    np.testing.assert_allclose(rows.T, [1 - susceptible[:, 1], caused[:, 0] / caused[:, 0].sum()], rtol=2e-3)
    curves = [each.bands()["estimate"] for each in fit.members.values()]
    np.testing.assert_allclose(sum(curves), fit.bands()["estimate"])


def test_what_if_keeps_the_people_and_changes_the_slot(fit):
    people = fit.summary().loc["n_effective", "estimate"] * np.array(list(SIZES.values())) / sum(SIZES.values())
    spared = people * (by_ode(fit, [60], fit.model.covariates["closed"])[0] - by_ode(fit, [60], 1.0)[0])[:, 0]
    scenario = dsa.what_if(fit, {"covariates.closed": 1})
    estimate, lower, upper = scenario.summary().loc["averted.infections"]
    assert estimate == pytest.approx(spared.sum(), rel=2e-3) and 0 < lower < estimate < upper
    assert scenario.members["old"].summary().iloc[0, 0] == pytest.approx(spared[2], rel=2e-3)
    with pytest.raises(dsa.InputError, match="Did you mean 'covariates.closed'"):
        dsa.what_if(fit, {"covariates.close": 1})


def test_a_forecast_takes_future_values_or_says_that_it_held_the_last(fit):
    held, same, opened = (
        dsa.forecast(fit, 14, kind="curve", covariates=each) for each in (None, {"closed": 1}, {"closed": [0] * 14})
    )
    assert "'closed' is held at its last value, 1" in repr(held) and not same.attrs and not opened.attrs
    np.testing.assert_allclose(same[["value", "final_size"]], held[["value", "final_size"]], rtol=1e-6)
    assert opened["value"][2] / held["value"][2] == pytest.approx(1 / fit.model.covariates["closed"], rel=0.1)
    assert (opened["final_size"] > held["final_size"]).all()


@pytest.mark.parametrize("method", ["outbreak", "parametric", "resample"])
def test_bootstraps_agree_with_the_intervals_that_assume_what_they_do(fit, method):
    boot = dsa.bootstrap(fit, 200, method=method)
    wanted = fit.summary(method="calibrated" if method == "outbreak" else "wald").loc[list(VALUES)]
    found = boot.summary().loc[list(VALUES)]
    np.testing.assert_allclose(found["upper"] - found["lower"], wanted["upper"] - wanted["lower"], rtol=0.25)
    assert list(boot.replicate(0).groups) == list(SIZES)


def test_the_posterior_agrees_with_the_fit(fit, data):
    posterior = dsa.sample(MODEL, data, draws=500, warmup=300)
    np.testing.assert_allclose(posterior.summary().loc[list(VALUES)], fit.summary().loc[list(VALUES)], rtol=0.02)
    assert posterior.converged and len(dsa.forecast(posterior.members["old"], 3)) == 30
    assert posterior.idata["log_likelihood"]["observations"].shape[-1] == 2 * 3 * 60


def test_reporting_is_told_from_susceptibility_once_the_epidemic_has_slowed():
    truth = dsa.SIR(
        0.002,
        dsa.Exponential(0.4),
        dsa.Exponential(0.2),
        groups=dsa.Groups(SIZES, CONTACTS, {"young": 1.5}, {"young": 0.5}),
    )
    data = dsa.simulate(truth, 112_000).data(80, interval=2, streams="infections")
    fit = dsa.fit(dsa.SIR(infectious=truth.infectious, groups=dsa.Groups(SIZES, CONTACTS, ["young"], ["young"])), data)
    assert (
        np.abs(standard_errors_off(fit, {"groups.susceptibility.young": 1.5, "groups.reporting.young": 0.5})).max()
        < 3.5
    )
    assert "groups.reporting.young" not in repr(fit.warnings)


def test_everything_is_saved_plotted_and_reported(fit, tmp_path):
    scenario = dsa.what_if(fit, {"covariates.closed": 1})
    for each in (fit, fit.members["old"], scenario):
        dsa.save(each, tmp_path / "saved.dsa")
        assert dsa.load(tmp_path / "saved.dsa").summary().equals(each.summary())
    assert [each.get_title("left") for each in dsa.plot(fit, "members")] == list(SIZES)
    dsa.report(scenario, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(each in page for each in ("counterfactual", "averted.infections", "Share in transmission", "is held at"))


def test_track_gives_each_groups_part_in_transmission(data, tmp_path):
    groups = dsa.Groups(SIZES, CONTACTS)
    result = dsa.track(dict(data.groups), dsa.Exponential(0.2), groups=groups)
    caused = grouped_ode([60], 0.002, 0.4, 5, 1, [1.5, 1, 0.7], lambda t: 0.7 ** (t >= 20))[2, :, 0]
    shares = [each.summary().loc["transmission_share", "estimate"] for each in result.members.values()]
    np.testing.assert_allclose(shares, caused / caused.sum(), atol=0.01)
    dsa.save(result, tmp_path / "saved.dsa")
    table = dsa.load(tmp_path / "saved.dsa").transmission_shares()
    np.testing.assert_allclose(table.groupby("start")["estimate"].sum(), 1, atol=0.02)
    halved = dataclasses.replace(data.groups["old"], sampled=0.5)
    again = dsa.track(dict(data.groups) | {"old": halved}, dsa.Exponential(0.2), groups=groups)
    assert again.members["old"].summary().loc["transmission_share", "lower"] > 1.5 * shares[2]
