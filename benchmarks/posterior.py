"""Effective draws per second beside a diffrax ODE under numpyro, and mixing on the paper's three studies."""

import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_value

import dsajax as dsa
from benchmarks.yardstick import show, yardstick
from dsajax.models.slots import slots
from dsajax.posterior.diagnostics import mixing

SEEDS = 10


def by_diffrax(post: dsa.Posterior) -> tuple[float, float]:
    """The same priors and data, with a dense mass matrix and a start at the answer.

    The chains run in turn, because diffrax's gradient fails under numpyro's parallel chains.
    """
    counts, priors = (
        np.array(post.data.infections.values),
        {each.name: each.value for each in slots(post.specification)},
    )

    def slope(t: jax.Array, y: jax.Array, rates: tuple[jax.Array, jax.Array]) -> jax.Array:
        new = rates[0] * y[0] * y[1]
        return jnp.stack([-new, new - rates[1] * y[1]])

    def model() -> None:
        rho, *rates = (numpyro.sample(name, prior) for name, prior in priors.items())
        susceptible = diffrax.diffeqsolve(
            diffrax.ODETerm(slope), diffrax.Tsit5(), 0, len(counts), 0.1, jnp.stack([1.0, rho]), tuple(rates),
            saveat=diffrax.SaveAt(ts=jnp.arange(len(counts) + 1.0)),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-8), max_steps=512, throw=False,
        ).ys[:, 0]  # fmt: skip
        numpyro.factor("cases", counts @ jnp.log(-jnp.diff(susceptible) / (1 - susceptible[-1])))

    start = time.perf_counter()
    with jax.enable_x64(True):
        kernel = NUTS(
            model,
            dense_mass=True,
            init_strategy=init_to_value(values={name: post.central_draw[name] for name in priors}),
        )
        sampler = MCMC(
            kernel, num_warmup=800, num_samples=1000, num_chains=4, chain_method="sequential", progress_bar=False
        )
        sampler.run(jax.random.key(0))
        draws = pd.DataFrame({name: np.array(each) for name, each in sampler.get_samples().items()})
    print(
        f"Median contact rate: ours {post.draws['contact.rate'].median():.4f}, diffrax "
        f"{np.median(draws['contact.rate']):.4f}\n"
    )
    return time.perf_counter() - start, mixing(draws, 4)["ess_bulk"].min()


def timed(model: dsa.SIR, data: dsa.Data) -> tuple[float, dsa.Posterior]:
    """The plain posterior, which is the one that diffrax samples."""
    start = time.perf_counter()
    post = dsa.sample(model, data, calibrated=False, progress=False)
    return time.perf_counter() - start, post


def mixing_row(name: str, model: dsa.SIR, data: dsa.Data) -> list[object]:
    """Over several seeds, since one run in which a chain strays says little of the next."""
    runs = [dsa.sample(model, data, seed=seed, progress=False) for seed in range(SEEDS)]
    r_hats = [each.diagnostics["r_hat"].max() for each in runs]
    sizes = [each.diagnostics["ess_bulk"].min() for each in runs]
    return [
        name,
        f"{np.median(r_hats):.3f} ({max(r_hats):.3f})",
        f"{np.median(sizes):,.0f} ({min(sizes):,.0f})",
        sum(each.sample_stats["diverging"].sum() for each in runs),
        sum(each.converged for each in runs),
    ]


if __name__ == "__main__":
    yardstick()
    taken, post = timed(dsa.SIR(), dsa.datasets.fmd())
    runs = {"dsajax": (taken, post.diagnostics["ess_bulk"].min()), "diffrax under numpyro": by_diffrax(post)}
    show(
        ["Exponential model", "Seconds", "Least bulk ESS", "ESS per second"],
        [[name, time_, f"{ess:.0f}", ess / time_] for name, (time_, ess) in runs.items()],
    )
    studies = (
        ("Foot-and-mouth (Weibull, gamma)", dsa.Weibull(), dsa.datasets.fmd()),
        ("India rescaled to 3,000 (gamma, gamma)", dsa.Gamma(), dsa.datasets.india().rescale(3000)),
        ("Synthetic (exponential, gamma)", dsa.Exponential(), dsa.datasets.synthetic()),
    )
    show(
        ["Study", "Largest R-hat", "Least bulk ESS", "Divergences in all", "Runs that converged"],
        [mixing_row(name, dsa.SIR(contact=law, infectious=dsa.Gamma()), data) for name, law, data in studies],
    )
