"""Models, data and independent solutions that several tests share."""

import dataclasses
import functools
import os
import subprocess
import sys
import textwrap

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import integrate, stats

import dsajax as dsa

TRUTH = dsa.SIR(50 / 9950, dsa.Exponential(0.25), dsa.Gamma(9.0, 6**0.5))
GAMMA = dsa.SIR(infectious=dsa.Gamma())
MARKOV = dsa.SIR(0.01, dsa.Exponential(0.4), dsa.Exponential(0.2))

# Each of our laws, with SciPy's.
LAWS = {
    "exponential": (dsa.Exponential(0.3), stats.expon(scale=1 / 0.3)),
    "gamma": (dsa.Gamma(5.0, 2.2), stats.gamma((5 / 2.2) ** 2, scale=2.2**2 / 5)),
    "weibull": (dsa.Weibull(1.7, 4.5), stats.weibull_min(1.7, scale=4.5)),
    "lognormal": (dsa.LogNormal(1.3, 0.5), stats.lognorm(0.5, scale=np.exp(1.3))),
    "loglogistic": (dsa.LogLogistic(4.0, 3.8), stats.fisk(4.0, scale=3.8)),
}


class Gompertz(dsa.Law):
    shape: dsa.Slot = dsa.parameter("shape")
    rate: dsa.Slot = dsa.parameter("rate")

    def log_survival(self, t):
        return -self.shape * jnp.expm1(self.rate * t)


@functools.cache
def daily(seed=0):
    """Dated daily infections and recoveries of the paper's synthetic outbreak."""
    data = dsa.simulate(TRUTH, 9950, seed=seed).data(80, interval=1)
    return dataclasses.replace(data, origin="2021-03-01")


def codes(result):
    return {each.code for each in result.warnings}


def erlang(mean, stages):
    return dsa.Gamma(mean, mean / stages**0.5)


def staged_ode(times, rho, beta, infectious, latent=None, delay=None, change=(np.inf, 1.0), start=None):
    """The epidemic with Erlang stages, each given as (mean, stages), by SciPy."""
    chains = [latent or (1, 0), infectious, delay or (1, 0)]
    sizes = [stages for _, stages in chains]

    def slope(t, y):
        exposed, ill, unreported = np.split(y[3:], np.cumsum(sizes)[:-1])
        new = beta * (change[1] if t >= change[0] else 1) * y[0] * ill.sum()

        def through(entering, inside, mean):
            flows = np.append(entering, inside * len(inside) / mean)
            return -np.diff(flows), flows[-1]

        first, onsets = through(new, exposed, chains[0][0])
        second, recoveries = through(onsets, ill, chains[1][0])
        third, reports = through(new, unreported, chains[2][0])
        return np.concatenate([[-new, recoveries, reports], first, second, third])

    y = np.zeros(3 + sum(sizes))
    y[0], y[3 : 3 + (1 if start is None else len(start))] = 1, rho * (1 if start is None else start)
    found = integrate.solve_ivp(slope, (0, max(times)), y, "DOP853", times, rtol=1e-11, atol=1e-13).y
    exposed = found[3 : 3 + sizes[0]].sum(0)
    return {"susceptible": found[0], "recovered": found[1], "reported": found[2], "exposed": exposed}


def standard_errors_off(fit, truth):
    """How far the true values are from the estimates, by the fit's own intervals. Those must be closed and known."""
    table = fit.summary().loc[list(truth)]
    miss = np.array(list(truth.values())) - table["estimate"].to_numpy()
    reach = np.where(miss > 0, table["upper"], table["lower"]) - table["estimate"].to_numpy()
    assert np.isfinite([miss, reach]).all() and reach.all(), table
    return 1.96 * miss / reach


def in_new_process(code, *arguments, **settings):
    """What a script prints."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done


def write_cases(path, **regions):
    """`daily()` as a file; or with regions, one outbreak of each seed."""

    def table(seed):
        counts = {name: each.values for name, each in daily(seed).events.items()}
        return pd.DataFrame({"date": pd.date_range("2021-03-01", periods=80), **counts})

    tables = [table(seed).assign(region=name) for name, seed in regions.items()] or [table(0)]
    pd.concat(tables).to_csv(path, index=False)
    return path


COVID = dsa.Gamma(5.5, 3.0)


def renewal_counts(reproduction, seed=0, start=30.0):
    """Daily cases of a Poisson renewal process with the COVID generation time. It shares no code with dsajax."""
    weights = np.diff(stats.gamma((5.5 / 3) ** 2, scale=9 / 5.5).cdf(np.append(0, np.arange(1.5, 31))))[::-1]
    cases, random = [start] * len(weights), np.random.default_rng(seed)
    for value in reproduction:
        cases.append(random.poisson(value * weights @ cases[-len(weights) :]))
    return np.array(cases[len(weights) :], float)


def counted(values, interval=1, **facts):
    """Dated from a Sunday."""
    return dsa.Data(dsa.Counts(values, interval * np.arange(len(values) + 1)), origin="2021-01-03", **facts)


def rise_and_fall(seed=0):
    return renewal_counts(np.where(np.arange(98) < 60, 1.35, 0.8), seed)


SIZES = {"young": 4000, "adult": 16_000, "old": 8000}
CONTACTS = np.array([[3.5, 4.0, 0.6], [1.0, 7.0, 1.5], [0.3, 3.0, 2.0]])  # reciprocal at those sizes
SUSCEPTIBILITY = {"young": 1.5, "old": 0.7}


def grouped_ode(times, rho, beta, mean, stages, susceptibility, factor=lambda t: 1.0):
    """Each group's susceptible and recovered shares with an Erlang period, and the infections that each caused."""
    mixing = np.array(susceptibility)[:, None] * CONTACTS
    mixing /= np.linalg.eigvals(mixing).real.max()
    sizes = np.array(list(SIZES.values()))

    def slope(t, y):
        susceptible, _, _, *ill = y.reshape(-1, 3)
        from_each = beta * factor(t) * susceptible[:, None] * mixing * np.sum(ill, 0)
        flows = np.vstack([from_each.sum(1), np.array(ill) * stages / mean])
        return np.vstack([-flows[0], flows[-1], sizes @ from_each, -np.diff(flows, axis=0)]).ravel()

    start = np.zeros((3 + stages, 3))
    start[0], start[3] = 1, rho
    found = integrate.solve_ivp(slope, (0, max(times)), start.ravel(), "DOP853", times, rtol=1e-11, atol=1e-13).y
    return found.reshape(3 + stages, 3, -1)[:3]
