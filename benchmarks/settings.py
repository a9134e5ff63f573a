"""Outbreaks with known parameters, observed in different ways, on which intervals are tested."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import dsajax as dsa
from benchmarks.yardstick import POPULATION, TRUTH
from dsajax.models.slots import slots

GAMMA = dsa.SIR(infectious=dsa.Gamma())
_LATENT = dsa.Gamma(3, 1.5)
_TAKEN_OFF = 0.1  # of the population. Nobody would fit an outbreak that died at once


def _daily(outbreak: dsa.Outbreak) -> dsa.Data:
    return outbreak.data(80, interval=1)


def _in_known_population(outbreak: dsa.Outbreak) -> dsa.Data:
    return replace(_daily(outbreak), population=outbreak.population)


def _one_in_ten(outbreak: dsa.Outbreak) -> dsa.Data:
    random = np.random.default_rng([outbreak.seed, 2])
    whole = _daily(outbreak)
    kept = {name: dsa.Counts(random.binomial(each.values.astype(int), 0.1)) for name, each in whole.events.items()}
    return dsa.Data(**kept, sampled=0.1)


class Setting(NamedTuple):
    title: str
    truth: dsa.SIR = TRUTH
    population: int = POPULATION
    observe: Callable[[dsa.Outbreak], dsa.Data] = _daily
    model: dsa.SIR = GAMMA

    def outbreak(self, seed: int) -> dsa.Outbreak:
        """The first from this seed that takes off."""
        tries = (dsa.simulate(self.truth, self.population, seed=seed + 1_000_000 * each) for each in range(100))
        return next(each for each in tries if each.final_size > _TAKEN_OFF * self.population)

    def data(self, seed: int) -> dsa.Data:
        return self.observe(self.outbreak(seed))

    @property
    def true_values(self) -> dict[str, float]:
        """Of the estimated parameters, R0 and the population."""
        known = {each.name: float(each.value) for each in slots(self.truth)}
        estimated = {each.name: known[each.name] for each in slots(self.model) if each.is_free}
        reproduction = known["contact.rate"] * known["infectious.mean"]
        if self.truth.network is not None:
            escape = (1 + known["contact.rate"] * known["infectious.sd"] ** 2 / known["infectious.mean"]) ** -(
                (known["infectious.mean"] / known["infectious.sd"]) ** 2
            )
            excess = known["network.mean"] - 1 + known["network.variance"] / known["network.mean"]
            reproduction = excess * (1 - escape)
        if self.data(0).population is not None:
            return estimated | {"R0": reproduction}
        return estimated | {"R0": reproduction, "n_effective": self.population}


SETTINGS = {
    1: Setting("The paper's setting"),
    2: Setting("1,000 people, 10 seeds", replace(TRUTH, rho=0.01), 1000),
    3: Setting("Stopped at day 25", observe=lambda outbreak: outbreak.data(25, interval=1)),
    4: Setting("A 10% sample", observe=_one_in_ten),
    5: Setting(
        "Infections alone, period known",
        observe=lambda outbreak: outbreak.data(80, interval=1, streams="infections"),
        model=dsa.SIR(infectious=TRUTH.infectious),
    ),
    6: Setting(
        "Weekly, latency, an intervention",
        replace(TRUTH, latent=_LATENT, interventions=dsa.Intervention(42, 0.6)),
        observe=lambda outbreak: outbreak.data(140, interval=7),
        model=replace(GAMMA, latent=_LATENT, interventions=dsa.Intervention(42)),
    ),
    7: Setting("Negative binomial, fitted without noise", replace(TRUTH, noise=dsa.NegativeBinomial(10))),
    8: Setting("300 people, 2 seeds", replace(TRUTH, rho=2 / 300), 300),
    9: Setting("A line list with periods", observe=lambda each: each.data(40, streams=["infections", "periods"])),
    10: Setting(
        "A network",
        replace(TRUTH, contact=dsa.Exponential(0.04), network=dsa.Degrees(6, 18)),
        observe=_in_known_population,
        model=replace(GAMMA, network=dsa.Degrees(mean=6)),
    ),
    11: Setting(
        "A frailty",
        replace(TRUTH, frailty=dsa.Frailty(0.8)),
        observe=_in_known_population,
        model=replace(GAMMA, frailty=dsa.Frailty()),
    ),
    12: Setting(
        "Prevalence alone",
        observe=lambda outbreak: outbreak.data(80, interval=1, streams="prevalence"),
        model=dsa.SIR(infectious=dsa.Gamma(sd=TRUTH.infectious.sd)),
    ),
    13: Setting(
        "Cases with deaths",
        replace(TRUTH, outcomes={"deaths": dsa.Outcome(0.05, dsa.Gamma(14, 6))}),
        observe=lambda outbreak: outbreak.data(80, interval=1, streams=["infections", "deaths"]),
        model=dsa.SIR(infectious=TRUTH.infectious, outcomes={"deaths": dsa.Outcome()}),
    ),
}
