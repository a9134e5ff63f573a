"""Networks and frailty: their cost beside the plain model, and the network beside EoN's simulations."""

from dataclasses import replace

import EoN
import jax
import networkx
import numpy as np

import dsajax as dsa
from benchmarks.speed import model_at
from benchmarks.yardstick import AUTHORS_FMD, seconds, show

NODES = 50_000
NETWORK = dsa.SIR(0.01, dsa.Weibull(1.6, 8), dsa.Gamma(5, 2), network=dsa.Degrees(6, 18))
TIMES = np.arange(61.0)


def costs(models: dict[str, dsa.SIR], data: dsa.Data) -> dict[str, float]:
    """Seconds for the value and its gradient in every slot. The models take turns, since the machine's pace drifts."""

    def looped(model: dsa.SIR) -> dsa.SIR:
        def body(_: int, model: dsa.SIR) -> dsa.SIR:
            value, slopes = jax.value_and_grad(dsa.log_likelihood)(model, data)
            return jax.tree.map(lambda leaf, slope: leaf + 1e-18 * (value + slope), model, slopes)

        return jax.lax.fori_loop(0, 300, body, model)

    with jax.enable_x64(True):
        loop = jax.jit(looped)
        rounds = [
            [seconds(lambda model=model: jax.block_until_ready(loop(model))) for model in models.values()]
            for _ in range(10)
        ]
    return dict(zip(models, np.median(rounds[1:], 0) / 300, strict=True))


def by_eon(seed: int) -> np.ndarray:
    """The share of the initially susceptible who are still so."""
    random = np.random.default_rng(seed)
    degrees = random.negative_binomial(3, 1 / 3, NODES)
    degrees[0] += degrees.sum() % 2
    graph = networkx.Graph(networkx.configuration_model(degrees.tolist(), seed=seed))
    seeds = round(NODES * NETWORK.rho / (1 + NETWORK.rho))
    times, susceptible, *_ = EoN.fast_nonMarkov_SIR(
        graph,
        trans_time_fxn=lambda source, target: 8 * random.weibull(1.6),
        rec_time_fxn=lambda node: random.gamma(6.25, 0.8),
        initial_infecteds=range(seeds),
    )
    return susceptible[np.searchsorted(times, TIMES, "right") - 1] / (NODES - seeds)


def by_us(seed: int) -> np.ndarray:
    return 1 - np.searchsorted(dsa.simulate(NETWORK, NODES, seed=seed).infection_times, TIMES) / NODES


if __name__ == "__main__":
    plain = model_at(AUTHORS_FMD)
    on_network = replace(plain, contact=dsa.Weibull(2.1, 11), network=dsa.Degrees(6, 18))
    change = dsa.Intervention(30.5, 0.7)
    models = {
        "Plain": plain,
        "A frailty": replace(plain, frailty=dsa.Frailty(0.8)),
        "A network": on_network,
        "A network from a table of 20 degrees": replace(on_network, network=dsa.Degrees(table=range(20))),
        "A network with an intervention": replace(on_network, interventions=change),
    }
    found = costs(models, dsa.datasets.fmd())
    show(
        ["Model", "Value and gradient, over the plain model's"],
        [[name, each / found["Plain"]] for name, each in found.items()],
    )
    solved = dsa.solve(NETWORK, TIMES).susceptible
    gaps = {
        name: np.mean([run(seed) for seed in range(8)], 0) - solved
        for name, run in (("EoN", by_eon), ("dsajax", by_us))
    }
    show(
        ["Mean of 8 simulations", "Largest gap in the share susceptible"],
        [[name, np.abs(each).max()] for name, each in gaps.items()],
    )
