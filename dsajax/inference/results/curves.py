"""Parameter draws as curves of expected counts, from which bands, forecasts and plots are made."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from dsajax._arrays import Array, Coordinates
from dsajax._errors import InputError
from dsajax._programs import program
from dsajax._runtime import in_chunks, in_float64
from dsajax.data.dataset import Data
from dsajax.data.observations import EVENTS, PREVALENCE
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Problem, problem_for
from dsajax.likelihood.design import week_phase, weekday_shares
from dsajax.likelihood.prediction import flows_for, per_person, predict, stream_cells, stream_curve
from dsajax.likelihood.score import expected_total
from dsajax.models.depletion import is_mixed
from dsajax.models.drift import continued, memory_of, spacing_of
from dsajax.models.reporting import weekday_effects
from dsajax.models.roles import transmission_factor
from dsajax.models.sir import GeneralSIR, Model
from dsajax.solvers.age_structured import reproduction_number
from dsajax.solvers.curve import Curve
from dsajax.solvers.grid import Grid, bucket, reaching
from dsajax.solvers.quantities import mixed_reproduction

MOST_DRAWS = 1000  # more would not move a band visibly
_CHUNK = 64
_MOST_REMEMBERED = 4  # a report asks for the intervals of each stream, of R_t and of the forecast


class Reporting(NamedTuple):
    weekday: np.ndarray  # (intervals,)
    dispersion: np.ndarray  # (draws, 1)


class Curves(NamedTuple):
    """Over some intervals, in the data's original cases. Row 0 is the estimate and the others are draws."""

    edges: np.ndarray
    draws: pd.DataFrame
    smooth: dict[str, np.ndarray]  # by stream, and "behind" for the infections behind delayed reports
    weekday: np.ndarray  # the factor from the smooth curve to the expected counts
    reproduction: np.ndarray  # R_t at each interval's middle
    dispersion: np.ndarray | None = None  # for each draw and interval, if it changes over time
    own: Mapping[str, Reporting] = {}  # for streams that share neither of those

    def between(self, first: int, last: int) -> "Curves":
        return Curves(
            edges=self.edges[first : last + 1],
            draws=self.draws,
            smooth={name: each[:, first:last] for name, each in self.smooth.items()},
            weekday=self.weekday[:, first:last],
            reproduction=self.reproduction[:, first:last],
            dispersion=None if self.dispersion is None else self.dispersion[:, first:last],
            own={name: each._replace(weekday=each.weekday[first:last]) for name, each in self.own.items()},
        )

    def expected(self, name: str) -> np.ndarray:
        if name == PREVALENCE:
            return self.smooth[name]
        return self.smooth[name] * (self.own[name].weekday if name in self.own else self.weekday)

    def dispersion_of(self, name: str) -> np.ndarray | None:
        return self.own[name].dispersion if name in self.own else self.dispersion


class RecentCurves(dict[bytes, Curves]):
    """The last few curves solved for one result, by their edges."""

    def remember(self, curves: Curves) -> None:
        self[curves.edges.tobytes()] = curves
        for oldest in list(self)[:-_MOST_REMEMBERED]:
            self.pop(oldest, None)


class FittedCurves(NamedTuple):
    """A result, as far as its curves go."""

    model: Model
    data: Data
    seed: int
    solve: Callable[[np.ndarray, bool], Curves]
    recent: RecentCurves

    def over(self, edges: np.ndarray, *, uncertain: bool = True) -> Curves:
        """Without `uncertain`, only row 0 is promised, which spares a fit its replicates."""
        require_curve(self.data)
        curves = self.recent.get(edges.tobytes())
        if curves is None or (uncertain and len(curves.draws) == 1):
            curves = self.solve(edges, uncertain)
            self.recent.remember(curves)
        return curves


def require_curve(data: Data) -> None:
    if not data.events:
        raise InputError("These data are periods alone, so there is no epidemic curve. Add infections or recoveries.")


@program
def _curves(problem: Problem, points: Array, lower: Array, upper: Array, weekdays: Array) -> tuple:
    design = problem.design
    grid = problem.grid
    middles = (lower + upper) / 2

    def one(x: Coordinates) -> tuple[dict[str, Array], Array, Array]:
        model = problem.model(x)
        solved = flows_for(model, design, grid)
        prediction = predict(model, design, grid, solved)
        infections = Curve(solved.infections, grid.width, model.interventions)
        smooth = {}
        events = EVENTS if model.infectious is not None else ["infections"]
        for name in [*events, *solved.outcomes, *[PREVALENCE] * (PREVALENCE in design.streams)]:
            basis = name if name in design.per_case else design.leading_stream
            people = expected_total(design, prediction, basis) / prediction.streams[basis].seen
            people *= design.sampled / design.per_case[basis]  # undoes any rescaling
            curve = stream_curve(model, name, stream_cells(solved, name, design.seed_recoveries), grid)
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
        weekday = jnp.ones_like(lower) if model.weekday is None else weekdays @ weekday_effects(model.weekday)
        return smooth, weekday, relative

    return lax.map(one, points)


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
    intervals = edges[padded], edges[padded + 1], weekday_shares(edges, week_phase(data))[padded]
    found = in_chunks(lambda chosen: _curves(problem, points[chosen], *intervals), len(points), _CHUNK)
    smooth, weekday, relative = jax.tree.map(lambda each: each[:, :count], found)
    return Curves(edges, table, smooth, weekday, relative * table[["R0"]].to_numpy())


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
