"""Parameter draws as curves of expected counts, from which bands, forecasts and plots are made."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.observations import EVENTS, PREVALENCE
from dsajax.inference.problem.expectation import expectations_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Evaluation, Problem, problem_for
from dsajax.likelihood.design import spans_between
from dsajax.likelihood.prediction import per_person, stream_curve
from dsajax.models.depletion import is_mixed
from dsajax.models.drift import continued, memory_of, spacing_of
from dsajax.models.reporting.chain import Counted, chain_of
from dsajax.models.roles import transmission_factor
from dsajax.models.sir import GeneralSIR, Model
from dsajax.runtime.arrays import Array, Coordinates
from dsajax.runtime.precision import in_float64
from dsajax.runtime.programs import program
from dsajax.solvers.age_structured import reproduction_number
from dsajax.solvers.curve import Curve, WholeCells
from dsajax.solvers.grid import Grid, bucket, reaching
from dsajax.solvers.quantities import mixed_reproduction

MOST_DRAWS = 1000  # more would not move a band visibly
_MOST_REMEMBERED = 4  # a report asks for the intervals of each stream, of R_t and of the forecast


class Curves(NamedTuple):
    """Over some intervals, in the data's original cases. Row 0 is the estimate and the others are draws."""

    edges: np.ndarray
    draws: pd.DataFrame
    smooth: dict[str, np.ndarray]  # by stream, and "behind" for the infections behind delayed reports
    counted: dict[str, Counted]  # by stream
    reproduction: np.ndarray  # R_t at each interval's middle

    def between(self, first: int, last: int) -> "Curves":
        by_interval = (self.smooth, self.counted, self.reproduction)
        return Curves(
            self.edges[first : last + 1], self.draws, *jax.tree.map(lambda each: each[..., first:last], by_interval)
        )

    def expected(self, name: str) -> np.ndarray:
        return self.smooth[name] * self.counted[name].factor

    def variance(self, name: str) -> np.ndarray:
        return np.broadcast_to(self.counted[name].variance, self.smooth[name].shape)


class FittedCurves(NamedTuple):
    """A result, as far as its curves go."""

    has_noise: bool  # if not, counts are drawn with the scatter that the residuals show
    data: Data
    seed: int
    solve: Callable[[np.ndarray, bool], Curves]
    recent: dict[bytes, Curves]  # the last few that were solved, by their edges
    at_hand: float = -math.inf  # curves that start earlier must wait for the series' history to be fitted

    def over(self, edges: np.ndarray, *, uncertain: bool = True) -> Curves:
        """Without `uncertain`, only row 0 is promised, which spares a fit its replicates."""
        require_curve(self.data)
        curves = self.recent.get(edges.tobytes())
        if curves is None or (uncertain and len(curves.draws) == 1):
            curves = self.recent[edges.tobytes()] = self.solve(edges, uncertain)
        for oldest in list(self.recent)[:-_MOST_REMEMBERED]:
            self.recent.pop(oldest, None)
        return curves


def require_curve(data: Data) -> None:
    if not data.events:
        raise InputError("These data are periods alone, so there is no epidemic curve. Add infections or recoveries.")


class _Intervals(NamedTuple):
    lower: Array
    upper: Array
    on_cells: bool  # whether their ends and middles all lie on the edges of the solver's cells


@program
def _curves(problem: Problem, points: Array, expectations: Evaluation, intervals: _Intervals) -> tuple:
    design = problem.design
    grid = problem.grid
    lower, upper, on_cells = intervals
    middles = (lower + upper) / 2

    def one(given: tuple[Coordinates, Evaluation]) -> tuple[dict[str, Array], Array]:
        x, expected = given
        model = problem.model(x)
        solved = expected.flows
        assert solved is not None
        infections = (
            WholeCells(solved.infections, grid.width)
            if on_cells
            else Curve(solved.infections, grid.width, model.interventions)
        )
        smooth = {}
        events = EVENTS if model.infectious is not None else ["infections"]
        for name in [*events, *solved.outcomes, *[PREVALENCE] * (PREVALENCE in design.streams)]:
            basis = name if name in design.per_case else design.leading_stream
            people = expected.totals[basis] / expected.prediction[basis].seen
            people *= design.sampled / design.per_case[basis]  # undoes any rescaling
            cells = expected.cells(name, design.seed_recoveries)
            is_whole = on_cells and name != PREVALENCE
            curve = WholeCells(cells, grid.width) if is_whole else stream_curve(model, name, cells, grid)
            smooth[name] = people * per_person(model, name, curve, lower, upper)
            if name == "infections" and model.delay is not None:
                smooth["behind"] = people * infections.between(lower, upper)
        if isinstance(model, GeneralSIR):
            from_start = reproduction_number(model, grid, solved.pressure, jnp.append(0, middles))
            relative = from_start[1:] / from_start[0]
        elif is_mixed(model):
            relative = mixed_reproduction(model, solved, grid, middles)
        else:
            relative = transmission_factor(model, middles) * (1 - infections.cumulative(middles))
        return smooth, relative

    return lax.map(one, (points, expectations))


@in_float64
def solve_curves(
    model: Model,
    data: Data,
    grid: Grid,
    central: dict[str, float],
    draws: pd.DataFrame | None,
    edges: np.ndarray,
    seed: int,
) -> Curves:
    table = pd.DataFrame([central])
    if draws is not None:
        thinned = draws.iloc[:: math.ceil(len(draws) / MOST_DRAWS)]
        table = pd.concat([table, thinned[table.columns]], ignore_index=True)
    grid = reaching(grid, edges[-1])
    space = space_for(model, data, span=float(grid.steps * grid.step))
    problem = problem_for(model, data, space, grid)
    points = space.coordinates(_with_future_drift(model, table, space.names, seed))
    count = len(edges) - 1
    padded = np.minimum(np.arange(bucket(count)), count - 1)
    in_cells = np.append(edges, (edges[1:] + edges[:-1]) / 2) / grid.width
    on_cells = np.allclose(in_cells, in_cells.round(), rtol=0, atol=1e-7)
    intervals = _Intervals(edges[padded], edges[padded + 1], on_cells)

    found = expectations_at(problem, points, lambda x, expected: _curves(problem, x, expected, intervals))
    smooth, relative = jax.tree.map(lambda each: each[:, :count], found)
    counted = {
        name: chain_of(model, name).counting.at(table).effect(spans_between(edges, data, name), np) for name in smooth
    }
    return Curves(edges, table, smooth, counted, relative * table[["R0"]].to_numpy())


def _with_future_drift(model: Model, table: pd.DataFrame, names: tuple[str, ...], seed: int) -> pd.DataFrame:
    """Each draw's path goes on at random, and the estimate's as it would on average."""
    future = [name for name in names if name not in table]
    if model.drift is None or not future:
        return table
    last = table[names[-len(future) - 1]].to_numpy()
    sd = np.array(table["drift.sd"] if "drift.sd" in table else [model.drift.sd] * len(table), float)
    sd[0] = 0
    memory = memory_of(model.drift) / spacing_of(model.drift)
    paths = continued(last, sd, len(future), memory, np.random.default_rng([seed, 1]))
    return pd.concat([table, pd.DataFrame(paths, columns=future)], axis=1)
