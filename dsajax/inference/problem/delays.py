"""A law and delays as arrays, for the search and the sampler.

A pooled slot's value in each group is normal around a centre, on the search's scale. Its coordinate is standardised by
a normal approximation to its own posterior, given the centre and the spread. So a maximum over those coordinates is
Laplace's integral over the values, and a sampler meets no funnel.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from dsajax.data.delays import Delays
from dsajax.inference.problem.delay_slots import Scales, delay_space, of_group, parameters_of, scales_of
from dsajax.inference.problem.searchable import HUGE, Evaluated, Searchable
from dsajax.inference.problem.space import log_prior, other_priors, to_coordinate, to_value
from dsajax.likelihood.delays import DelayDesign, Pairs, delay_design
from dsajax.likelihood.windows import log_chances
from dsajax.models.law import Law
from dsajax.models.law_summary import FIGURES, figures_of
from dsajax.models.shifted import Shifted
from dsajax.models.slots import Entry, fill, slots
from dsajax.runtime.arrays import Array, Coordinates, Scalar
from dsajax.runtime.precision import copy_floats, tiny

USUAL_SPREAD = 0.25  # the median of a spread's log-normal prior, whose sigma is 1


class Pooled(NamedTuple):
    """What each group's own data say of one slot."""

    estimates: Array
    precisions: Array
    given_spread: Scalar


class DelayProblem(Searchable):
    template: Law
    design: DelayDesign
    known: dict[str, Scalar]
    pooled: dict[str, Pooled]
    time_scale: Scalar
    groups: tuple[str, ...] = eqx.field(static=True)  # one with no name, if no slot varies
    varying: tuple[str, ...] = eqx.field(static=True)

    @property
    def _derived(self) -> list[tuple[str, str, int]]:
        """Each row with its figure and its group. A figure that is a slot has a row already."""
        own = [each.name for each in slots(self.template)]
        return [
            (of_group(name, group) if self.varying else name, name, at)
            for name in FIGURES
            for at, group in enumerate(self.groups)
            if name not in own
        ]

    @property
    def row_names(self) -> tuple[str, ...]:
        return (*self.space.names, *(row for row, _, _ in self._derived))

    def _scale_of(self, slot: str) -> str:
        return self.space.scales[self.space.names.index(slot)]

    def _figure_scale(self, name: str) -> tuple[str, Any]:
        is_signed = isinstance(self.template, Shifted) and name != "sd"
        return "growth" if is_signed else "log", 1 / self.time_scale

    @property
    def row_scales(self) -> list[tuple[str, Any]]:
        of_pooled = [self._scale_of(name) for name in self.pooled_slots for _ in self.groups]
        own = [(scale, 1.0) for scale in (*self.space.scales[: self.space.slot_count], *of_pooled)]
        return own + [self._figure_scale(name) for _, name, _ in self._derived]

    @property
    def pooled_slots(self) -> list[str]:
        return [name for name in self.varying if name in self.pooled]

    @property
    def cases(self) -> float:
        return float(np.maximum(self.design.weights, 0).sum())

    @property
    def variant(self) -> Array:
        return self.design.weights

    def with_variant(self, variant: Array) -> "DelayProblem":
        return replace(self, design=self.design._replace(weights=variant))

    def pooling(self, name: str, x: Coordinates, xp: Any = jnp) -> tuple[Array, Scalar, Array, Array]:
        """Of one slot: its centre, its spread, and each group's value with its sd."""
        names = self.space.names
        own = self.pooled[name]
        centre = x[names.index(name)]
        spread = xp.exp(x[names.index(f"{name}.spread")]) if f"{name}.spread" in names else own.given_spread
        first = names.index(of_group(name, self.groups[0]))
        variances = 1 / (own.precisions + spread**-2)
        means = centre + variances * own.precisions * (own.estimates - centre)
        values = means + xp.sqrt(variances) * x[first : first + len(self.groups)]
        return centre, spread, values, xp.sqrt(variances)

    def _by_group(self, x: Coordinates) -> dict[str, Array]:
        """(groups,) for each of the law's slots that is not known in all."""
        values = self.space.slot_values(x, jnp) | self.known
        found = {}
        for name in [each.name for each in slots(self.template) if each.is_free]:
            if name in self.pooled:
                limits = self.space.limits[:, self.space.names.index(name)]
                found[name] = to_value(self._scale_of(name), jnp.clip(self.pooling(name, x)[2], *limits), 1.0, jnp)
            else:
                found[name] = jnp.stack(
                    [values[of_group(name, each) if name in self.varying else name] for each in self.groups]
                )
        return found

    def _for_each_law(self, function: Callable[[Law], Any], x: Coordinates) -> Any:
        return jax.vmap(lambda values: function(fill(self.template, values)))(self._by_group(x))

    def model(self, x: Coordinates) -> Law:
        return fill(self.template, {name: each[0] for name, each in self._by_group(x).items()})

    def log_chances(self, x: Coordinates) -> Array:
        return log_chances(self._for_each_law(self.design.sums, x), self.design.integrals, self.design.group)

    def evaluate(self, x: Coordinates) -> Evaluated:
        prior = log_prior(self.priors, self.space, x)
        for name in self.pooled_slots:
            centre, spread, values, sds = self.pooling(name, x)
            prior += (jnp.log(sds / spread) - ((values - centre) / spread) ** 2 / 2).sum()
            prior -= jnp.log(spread / USUAL_SPREAD) ** 2 / 2
        return Evaluated((self.design.weights * self.log_chances(x)).sum(), prior, jnp.zeros(1))

    def rows(self, x: Coordinates, carried: Array) -> Array:
        rows = [x[: self.space.slot_count], *(self.pooling(name, x)[2] for name in self.pooled_slots)]
        figures = self._for_each_law(lambda law: figures_of(law, HUGE), x)
        for name in dict.fromkeys(name for _, name, _ in self._derived):
            scale, unit = self._figure_scale(name)
            rows.append(to_coordinate(scale, figures[:, FIGURES.index(name)] + tiny(), unit, jnp))
        return jnp.concatenate(rows)


class Prepared(NamedTuple):
    problem: DelayProblem
    pairs: Pairs
    scales: Scales
    parameters: list[Entry]


def delay_problem(
    law: Law, groups: Mapping[str, Delays], default: Callable[[Entry, Scales], Any] | None = None
) -> Prepared:
    """With a `default` prior for the empty slots, it is a density to sample."""
    design, pairs = delay_design(law, list(groups.values()))
    scales = scales_of(groups, float(design.least_shift))
    parameters = parameters_of(law, list(groups), (lambda entry: default(entry, scales)) if default else None)
    names = tuple(groups) if parameters.varying else ("",)
    unknown = np.zeros(len(names))
    problem = DelayProblem(
        priors=other_priors(parameters.free),
        space=delay_space(parameters, names, scales, isinstance(law, Shifted), default is not None),
        template=fill(law, {each.name: None for each in slots(law) if each.is_free}),
        design=design if parameters.varying else design._replace(group=np.zeros_like(design.group)),
        known=dict(parameters.known),
        pooled={name: Pooled(unknown, unknown, given or np.nan) for name, given in parameters.pooled.items()},
        time_scale=scales.spread,
        groups=names,
        varying=parameters.varying,
    )
    return Prepared(copy_floats(problem), pairs, scales, parameters.free)
