"""Exact outbreaks with waning immunity and a vaccine, against the mean field."""

import dataclasses

import numpy as np
import pytest

import dsajax as dsa

VACCINE = dsa.Vaccination(0.7, dsa.Gamma(10, 3), dsa.Weibull(2, 60))
MODEL = dsa.SIR(
    0.01, dsa.Weibull(2, 4), dsa.Gamma(5, 2), latent=dsa.Gamma(2, 1), immunity=dsa.Gamma(40, 25), vaccination=VACCINE
)
DOSES = [0] * 10 + [0.015] * 40
TIMES = np.arange(20.0, 121, 20)


def shares(outbreak):
    def so_far(events):
        return np.searchsorted(np.sort(events), TIMES) / outbreak.population

    protected = so_far(outbreak.protection.starts) - so_far(outbreak.protection.ends)
    infections = so_far(outbreak.infection_times)
    return infections, protected, 1 - infections + so_far(outbreak.return_times) - protected


def assert_near(outbreaks, solution):
    found = np.array([shares(each) for each in outbreaks])
    errors = found.std(0, ddof=1) / len(found) ** 0.5
    expected = [solution.infections, solution.protected, solution.susceptible]
    assert errors.max() < 0.01 and (np.abs(found.mean(0) - expected) < 4 * errors + 1e-3).all()


def test_the_mean_of_exact_outbreaks_is_the_solution():
    outbreaks = [dsa.simulate(MODEL, 30_000, seed=seed, doses=DOSES, horizon=120) for seed in range(8)]
    assert_near(outbreaks, dsa.solve(MODEL, TIMES, doses=DOSES))


@pytest.mark.slow
def test_with_groups_and_an_intervention():
    groups = dsa.Groups({"young": 48_000, "old": 32_000}, contacts=[[6, 2], [3, 3]])
    model = dataclasses.replace(MODEL, groups=groups, interventions=dsa.Intervention(30, 0.8))
    outbreaks = [dsa.simulate(model, seed=seed, doses={"old": DOSES}, horizon=120) for seed in range(8)]
    for name, solution in dsa.solve(model, TIMES, doses={"old": DOSES}).groups.items():
        assert_near([each.groups[name] for each in outbreaks], solution)
    data = outbreaks[0].data(interval=7)
    assert [each.doses.values.sum() for each in data.groups.values()] == pytest.approx([0, 19_200])


def test_the_data_end_where_the_outbreak_was_followed():
    outbreak = dsa.simulate(MODEL, 2000, doses=DOSES, horizon=60)
    assert outbreak.data(interval=1).horizon == 60
    with pytest.raises(dsa.InputError, match="followed up to time 60"):
        outbreak.data(61)
    assert "Protected" in [each.get_label() for each in dsa.plot(outbreak).lines]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: dsa.solve(MODEL, 10, doses=[0.6, 0.6]), "1.2 doses for each person"),
        (lambda: dsa.solve(MODEL, 10, doses=[0.1, -0.1]), "cannot be negative"),
        (lambda: dsa.solve(MODEL, 10), "has no doses"),
        (lambda: dsa.solve(dsa.SIR(0.01, dsa.Exponential(1), dsa.Exponential(1)), 10, doses=0.1), "has no vaccine"),
        (lambda: dsa.solve(MODEL, [10], doses=DOSES, ages=[1]), "immunity or vaccination"),
        (lambda: dsa.simulate(MODEL, 1000, doses=DOSES, method="sellke"), "Sellke"),
        (lambda: dsa.SIR(immunity=dsa.Gamma(), frailty=True), "immunity cannot go with a frailty"),
        (lambda: dsa.SIR(vaccination=VACCINE, network=True), "vaccination cannot go with a network"),
        (lambda: dsa.Data(dsa.Counts([1, 2]), doses=[5, 5]), "need the population"),
        (lambda: dsa.Data(dsa.Counts([1, 2]), doses=[60, 60], population=100), "120 doses for 100 people"),
        (lambda: dsa.track(dsa.Data(dsa.Counts([9] * 9), doses=[6], population=100), dsa.Gamma(5, 2)), "no doses"),
        (lambda: dsa.fit(dsa.SIR(), dsa.Data(dsa.Counts([9] * 9), doses=[0], population=100)), "nobody had a dose"),
    ],
)
def test_what_cannot_work_is_refused(attempt, message):
    with pytest.raises(dsa.InputError, match=message):
        attempt()
