"""`observe` and `Flexible` on exact simulated outbreaks.

Usage: python -m benchmarks.toolkit observe | flexible
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.hmc import hmc
from numpyro.infer.util import potential_energy

import dsajax as dsa
from benchmarks.settings import GAMMA, SETTINGS
from benchmarks.yardstick import show
from dsajax.posterior.observe import Calibration, calibration_for, observe_calibrated
from dsajax.runtime.precision import copy_floats
from dsajax.runtime.threads import in_threads

OUTBREAKS = 100
WARMUP = 250
DRAWS = 400
SHAPES_SEEN = 10
AGES = np.linspace(0, 40, 401)
PRIORS = {"rho": (-5, 1.5), "contact.rate": (-1.5, 1), "infectious.mean": (2, 0.7), "infectious.sd": (1, 0.7)}


def users_model(calibration: Calibration) -> None:
    """As with `observe`, but the calibration is an argument, so that one compiled sampler serves every outbreak."""
    rho, rate, mean, sd = (numpyro.sample(name, dist.LogNormal(*each)) for name, each in PRIORS.items())
    observe_calibrated("cases", dsa.SIR(rho, dsa.Exponential(rate), dsa.Gamma(mean, sd)), calibration)


@jax.jit
def log_draws(calibration: Calibration, key: jax.Array) -> dict[str, jax.Array]:
    """numpyro's NUTS, compiled once. Its `MCMC` would compile again for each data set."""
    begin, advance = hmc(lambda values: potential_energy(users_model, (calibration,), {}, values))
    start = {name: jnp.array(centre, float) for name, (centre, _) in PRIORS.items()}
    start["cases.chance"] = jnp.zeros(len(PRIORS))
    first = begin(start, WARMUP, 0.01, dense_mass=True, max_tree_depth=5, rng_key=key)
    _, draws = jax.lax.scan(lambda state, _: (advance(state), state.z), first, length=WARMUP + DRAWS)
    return {name: draws[name][WARMUP:] for name in PRIORS}


def coverage_of_observe(outbreaks: int) -> dict[str, float]:
    setting = SETTINGS[1]
    truth = {name: value for name, value in setting.true_values.items() if name in (*PRIORS, "R0")}

    def held(seed: int) -> list[bool]:
        logs = log_draws(copy_floats(calibration_for(GAMMA, setting.data(seed))), jax.random.key(seed))
        logs["R0"] = logs["contact.rate"] + logs["infectious.mean"]
        ends = {name: np.exp(np.quantile(each, [0.025, 0.975])) for name, each in logs.items()}
        return [ends[name][0] <= value <= ends[name][1] for name, value in truth.items()]

    return dict(zip(truth, np.mean(list(in_threads(held, range(outbreaks))), 0), strict=True))


class TwoHumps(dsa.Law):
    """Half are mild and soon over, and half are long."""

    short: dsa.Law = dsa.Gamma(4, 1.5)
    long: dsa.Law = dsa.Gamma(16, 3)

    def log_survival(self, t: jax.Array) -> jax.Array:
        return jnp.logaddexp(self.short.log_survival(t), self.long.log_survival(t)) - np.log(2)


def survival_error(law: dsa.Law, rate: float, family: dsa.Law, seed: int) -> float:
    """The largest, from daily infections and recoveries among 10,000."""
    data = dsa.simulate(dsa.SIR(0.005, dsa.Exponential(rate), law), 10_000, seed=seed).data(80, interval=1)
    found = dsa.fit(dsa.SIR(infectious=family), data, progress=False).model.infectious
    return float(np.abs(found.survival(AGES) - law.survival(AGES)).max())


def errors_row(title: str, law: dsa.Law, rate: float, families: list[dsa.Law]) -> list[str]:
    def errors(family: dsa.Law) -> np.ndarray:
        return np.array(list(in_threads(lambda seed: survival_error(law, rate, family, seed), range(SHAPES_SEEN))))

    flexible = errors(dsa.Flexible())
    best = np.min([errors(each) for each in families], 0)
    cells = [f"{np.median(each):.3f} ({each.max():.3f})" for each in (flexible, best)]
    return [title, cells[0], f"{(flexible < 0.05).sum()}", cells[1], f"{(flexible < best).sum()}"]


if __name__ == "__main__":
    if sys.argv[1] == "observe":
        found = coverage_of_observe(OUTBREAKS)
        show(list(found), [[f"{each:.0%}" for each in found.values()]])
    else:
        parametric = [dsa.Exponential(), dsa.Gamma(), dsa.Weibull(), dsa.LogNormal(), dsa.LogLogistic()]
        rows = [
            errors_row("Gamma", dsa.Gamma(9, 2.5), 0.25, [dsa.Gamma()]),
            errors_row("Two humps", TwoHumps(), 0.3, parametric),
        ]
        show(["Infectious period", "Flexible", "Within 0.05", "Best family", "Flexible was better"], rows)
