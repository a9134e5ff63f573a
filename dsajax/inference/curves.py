"""Parameter draws as curves of expected counts."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from dsajax._errors import InputError
from dsajax._programs import program
from dsajax._runtime import Array, in_chunks, in_float64
from dsajax.data.dataset import EVENTS
from dsajax.inference.problem import Problem, problem_for
from dsajax.inference.space import space_for
from dsajax.likelihood.design import week_phase, weekday_shares
from dsajax.likelihood.prediction import predict, stream_cells, stream_curve
from dsajax.likelihood.score import expected_total
from dsajax.models.interventions import multiplier
from dsajax.models.reporting import weekday_effects
from dsajax.models.sir import GeneralSIR
from dsajax.solvers.age_structured import reproduction_number
from dsajax.solvers.curve import Curve
from dsajax.solvers.flows import flows
from dsajax.solvers.grid import Grid, bucket, reaching

if TYPE_CHECKING:
    from dsajax.inference.result import Result

_MOST_DRAWS = 1000
_CHUNK = 64


class Curves(NamedTuple):
    """Over some intervals, in the data's original cases. Row 0 is the estimate and the others are draws."""

    edges: np.ndarray
    draws: pd.DataFrame
    smooth: dict[str, np.ndarray]  # by stream, and "behind" for the infections behind delayed reports
    weekday: np.ndarray  # the factor from the smooth curve to the expected counts
    reproduction: np.ndarray  # R_t at each interval's middle

    def between(self, first: int, last: int) -> "Curves":
        arrays = jax.tree.map(lambda each: each[:, first:last], self[2:])
        return Curves(self.edges[first : last + 1], self.draws, *arrays)

    def expected(self, name: str) -> np.ndarray:
        return self.smooth[name] * self.weekday


@program
def _curves(problem: Problem, points: Array, lower: Array, upper: Array, weekdays: Array) -> tuple:
    design, grid, middles = problem.design, problem.grid, (lower + upper) / 2

    def one(x: Array) -> tuple[dict[str, Array], Array, Array]:
        model = problem.model(x)
        solved = flows(model, grid)
        prediction, infections = (
            predict(model, design, grid, solved),
            Curve(solved.infections, grid.width, model.interventions),
        )
        smooth = {}
        for name in EVENTS:
            basis = name if name in design.per_case else min(design.per_case)
            people = expected_total(design, prediction, basis) / prediction.streams[basis].seen
            people *= design.sampled / design.per_case[basis]  # undoes any rescaling
            curve = stream_curve(model, name, stream_cells(solved, name, design.seed_recoveries), grid)
            smooth[name] = people * curve.between(lower, upper)
            if name == "infections" and model.delay is not None:
                smooth["behind"] = people * infections.between(lower, upper)
        if isinstance(model, GeneralSIR):
            ever = reproduction_number(model, grid, solved.pressure, jnp.append(0, middles))
            relative = ever[1:] / ever[0]
        else:
            relative = multiplier(model.interventions, middles) * (1 - infections.cumulative(middles))
        return (
            smooth,
            jnp.ones_like(lower) if model.weekday is None else weekdays @ weekday_effects(model.weekday),
            relative,
        )

    return lax.map(one, points)


@in_float64
def curves(result: "Result", edges: np.ndarray, *, uncertain: bool = True) -> Curves:
    data, model = result.data, result.specification
    if not data.events:
        raise InputError("These data are periods alone, so there is no epidemic curve. Add infections or recoveries.")
    draws = pd.DataFrame([result._central])
    if uncertain:
        every = result._curve_draws
        draws = pd.concat([draws, every.iloc[:: -(-len(every) // _MOST_DRAWS)][draws.columns]], ignore_index=True)
    grid: Grid = reaching(result._grid, edges[-1])
    problem = problem_for(model, data, space_for(model, data), grid)
    points, size = problem.space.coordinates(draws), bucket(len(edges) - 1)
    padded = np.minimum(np.arange(size), len(edges) - 2)
    intervals = edges[padded], edges[padded + 1], weekday_shares(edges, week_phase(data))[padded]
    found = in_chunks(lambda chosen: _curves(problem, points[chosen], *intervals), len(points), _CHUNK)
    smooth, weekday, relative = jax.tree.map(lambda each: each[:, : len(edges) - 1], found)
    return Curves(edges, draws, smooth, weekday, relative * draws[["R0"]].to_numpy())
