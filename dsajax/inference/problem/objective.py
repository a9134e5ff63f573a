"""A model and data as arrays: the function that every method of inference works on.

`Problem.evaluate` takes a point of the search's coordinates to the log-likelihood, and `Problem.rows` takes it
to the summary's rows. Both are pure, so optimisers, bootstraps and NUTS compile them into their own programs.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from dsajax.data.dataset import Data
from dsajax.inference.problem.path_map import PathMap
from dsajax.inference.problem.searchable import HUGE, Searchable
from dsajax.inference.problem.space import Space, log_prior, other_priors, to_coordinate
from dsajax.likelihood.design import Design, design
from dsajax.likelihood.prediction import Prediction, flows_for, predict
from dsajax.likelihood.score import effective_population, expected_total, score
from dsajax.models.drift import fill_with_path
from dsajax.models.groups import reported_shares
from dsajax.models.roles import group_shares
from dsajax.models.sir import Model
from dsajax.models.slots import fill, slots
from dsajax.runtime.arrays import Array, Coordinates
from dsajax.runtime.precision import capped_exp, copy_floats, tiny
from dsajax.solvers import quantities
from dsajax.solvers.flows import Flows
from dsajax.solvers.grid import Grid

# Each derived row, with the scale on which it is searched for.
DERIVED = dict(
    zip((*quantities.NAMES, "n_effective", "final_size"), ("log", "growth", "log", "logit", "log", "log"), strict=True)
) | {quantities.ENDEMIC: "log"}
_BYTES_PER_CELL = 1200  # of a value and its gradient


class Evaluation(NamedTuple):
    log_likelihood: Array  # `log_path` included
    log_prior: Array
    log_path: Array  # what integrating over a drift's path adds
    # For the derived rows: the pressure felt, the pressure averted, the cases counted beyond those expected, and the
    # log effective population.
    carried: Array
    prediction: Prediction
    totals: dict[str, Array]  # the expected weight of each stream of events
    flows: Flows | None

    def cells(self, name: str, by_group: bool = False) -> Array:
        """What a stream of events records, per initially susceptible person."""
        assert self.flows is not None
        return ((by_group and self.flows.groups) or self.flows).signals[name]


class Variant(NamedTuple):
    """All that differs between the real data and a replicate of them."""

    weights: dict[str, Array]  # of each stream's rows
    path_centre: Array | None  # of a drift's prior
    bend_centre: Array | None


class Problem(Searchable):
    template: Model
    design: Design
    grid: Grid

    @property
    def row_names(self) -> tuple[str, ...]:
        """R0 may be a parameter, and then comes only once."""
        left_out = (*self.space.names, *([quantities.ENDEMIC] if self.template.immunity is None else []))
        return self.space.names + tuple(name for name in DERIVED if name not in left_out)

    @property
    def row_scales(self) -> list[tuple[str, Any]]:
        space = self.space
        derived = [(DERIVED[name], space.unit) for name in self.row_names[len(space.names) :]]
        return [*zip(space.scales, space.units, strict=True), *derived]

    @property
    def cases(self) -> float:
        return sum(float(np.sum(stream.weights)) for stream in self.design.streams.values())

    @property
    def working_bytes(self) -> int:
        return max(super().working_bytes, _BYTES_PER_CELL * self.grid.cells * len(group_shares(self.template)))

    def model(self, x: Coordinates) -> Model:
        return fill_with_path(self.template, self.space.values(x, jnp), jnp)

    def evaluate(self, x: Coordinates) -> Evaluation:
        model = self.model(x)
        solved = flows_for(model, self.design, self.grid) if self.design.per_case else None
        prediction = predict(model, self.design, self.grid, solved)
        size = jnp.log(effective_population(self.design, prediction))
        totals = {name: expected_total(self.design, prediction, name) for name in self.design.per_case}
        path_map = self.space.path_map
        log_path = jnp.zeros(()) if path_map is None else path_map.log_density(*self.space.split(x), jnp)
        return Evaluation(
            score(self.design, prediction) + log_path,
            log_prior(self.priors, self.space, x),
            log_path,
            jnp.append(quantities.pressure_so_far(model, solved), jnp.stack([self._surplus(totals), size])),
            prediction,
            totals,
            solved,
        )

    def _surplus(self, totals: dict[str, Array]) -> Array:
        """It is zero unless the population is known or the counts have noise."""
        design = self.design
        if "infections" not in totals:
            return jnp.zeros(())
        in_weights = design.streams["infections"].weights.sum() - totals["infections"]
        return in_weights * design.sampled / design.per_case["infections"]

    def rows(self, x: Coordinates, carried: Array) -> Array:
        if not self.design.per_case:  # periods alone
            return jnp.append(x, jnp.full(len(self.row_names) - len(x), jnp.nan))
        pressures = carried[:-2]
        surplus, log_population = carried[-2:]
        model = self.model(x)
        found = quantities.quantities(model, self.grid, pressures)
        reproduction, growth, generation, attack = jnp.minimum(found, HUGE)
        attack = jnp.clip(attack, tiny(), 1 - 1e-15)
        values = (reproduction + tiny(), growth, generation + tiny(), attack)
        pairs = zip(DERIVED.values(), values, strict=False)
        scaled = [to_coordinate(scale, value, self.space.unit, jnp) for scale, value in pairs]
        if model.groups is not None:  # whose cases count as they are reported
            attack = (reported_shares(model.groups) * quantities.attack_rates(model, pressures)).sum() + tiny()
        log_final_size = log_population + jnp.log(attack)
        if "infections" in self.design.per_case:  # the cases so far are known, and only the rest are left to the model
            log_final_size += jnp.log(jnp.maximum(1 + surplus * capped_exp(-log_final_size), 1 / HUGE))
        derived = dict(zip(DERIVED, [*scaled, log_population, log_final_size], strict=False))
        if model.immunity is not None:
            derived[quantities.ENDEMIC] = jnp.log(quantities.endemic_incidence(model) + tiny())
        if self.design.population is not None and model.groups is None:  # the share of this very outbreak
            share = jnp.clip(jnp.exp(log_final_size - log_population), tiny(), 1 - 1e-15)
            derived["attack_rate"] = to_coordinate("logit", share, self.space.unit, jnp)
        own = [derived[name] for name in self.row_names[len(x) :]]
        return jnp.concatenate([self.space.with_path(x, jnp), jnp.stack(own)])

    @property
    def variant(self) -> Variant:
        weights = {name: stream.weights for name, stream in self.design.streams.items()}
        return Variant(
            weights, None if self.space.path_map is None else self.space.path_map.centre, self.space.bend_centre
        )

    def with_variant(self, variant: Variant) -> "Problem":
        space = replace(self.space, bend_centre=variant.bend_centre)
        problem = replace(self, space=space, design=self.design.with_weights(variant.weights))
        path_map = self.space.path_map
        if path_map is None or variant.path_centre is None:
            return problem
        return problem.with_path_map(path_map._replace(centre=variant.path_centre))

    def with_design(self, design: Design) -> "Problem":
        return replace(self, design=design)

    def with_path_map(self, path_map: PathMap | None) -> "Problem":
        return replace(self, space=replace(self.space, path_map=path_map))


def problem_for(model: Model, data: Data, space: Space, grid: Grid) -> Problem:
    template = fill(model, dict.fromkeys(space.names[: space.slot_count]))
    return copy_floats(Problem(other_priors(slots(model)), space, template, design(model, data, grid), grid))
