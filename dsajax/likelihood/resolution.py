"""The grid that a data set and a model call for, whatever the unit of time."""

import math

import numpy as np

from dsajax.common.errors import InputError
from dsajax.data.dataset import Data
from dsajax.data.observations import time_scale
from dsajax.data.streams import quantiles
from dsajax.models.roles import last_jump
from dsajax.models.sir import Model
from dsajax.signals.kind import Binned
from dsajax.solvers.grid import MOST_STEPS, Grid, bucket, grid_with_step

# Refinement stops once the log-likelihood moves by less than this.
SETTLED = 0.01

# A first grid has at least this many steps in the window, and in the events' interquartile range. The
# scheme is of fourth order, so that usually needs no refinement.
_FEWEST_STEPS = 64
_STEPS_PER_SPREAD = 10
_LASTING_STEPS = 160
# Putting the counts' edges on the grid spares interpolation, but is not worth more steps than this.
_MOST_ALIGNED = 2304
# Laws are first cut off after this many steps, which keeps the cost of long windows near linear.
_FIRST_REACH = 192
_EIGHTHS_PER_WAVE = 2.5  # the shortest time that holds an eighth of two waves, in the interquartile range of one


def _common_unit(data: Data) -> float | None:
    """The longest time of which every edge of the counts is a multiple, if the grid can afford it."""
    edges = [stream.edges for stream in data.events.values() if isinstance(stream, Binned)]
    edges += [each.edges for each in data.covariates.values() if not edges]
    if not edges:
        return None
    every = np.concatenate(edges)
    shortest = min(np.diff(each).min() for each in edges)
    for parts in range(1, 32):
        multiples = every * parts / shortest
        if multiples.max() <= _MOST_ALIGNED and np.allclose(multiples, multiples.round(), rtol=0, atol=1e-8):
            return float(every.max() / multiples.max().round())
    return None


def wave_scale(model: Model, data: Data) -> float:
    """The width of one wave. With waning immunity, the events' interquartile range may span several."""
    if model.immunity is None or not data.events:
        return time_scale(data)
    eighths = np.diff(quantiles(next(iter(data.events.values())), [each / 8 for each in range(1, 8)]))
    return float(np.clip(_EIGHTHS_PER_WAVE * eighths.min(), time_scale(data) / 50, time_scale(data)))


def choose_grid(model: Model, data: Data, step: float | None = None, method: str = "renewal") -> Grid:
    """A first grid: on the counts' edges where it can be, and fine beside the epidemic's own width."""
    span = max(data.horizon, last_jump(model))
    if method != "renewal" and model.groups is not None:
        raise InputError("The semi-Lagrangian method has no groups. Use the default method.")
    if method != "renewal":
        return grid_with_step(span, data.horizon / 1600 if step is None else step, method)
    if step is not None:
        return grid_with_step(span, step)
    return _grid_over(span, data, min(data.horizon / _FEWEST_STEPS, wave_scale(model, data) / _STEPS_PER_SPREAD))


def lasting_grid(data: Data, steps: int = 0) -> Grid:
    """One that serves most other counts in the same intervals too, with at least so many steps."""
    longest = data.horizon / _LASTING_STEPS
    halvings = math.ceil(math.log2(max(longest * _STEPS_PER_SPREAD / time_scale(data), 1)))
    grid = _grid_over(data.horizon, data, longest / 2**halvings)
    if steps <= grid.steps:
        return grid
    return Grid(grid.step / (steps // grid.steps), steps, steps)


def _grid_over(span: float, data: Data, longest: float) -> Grid:
    unit = _common_unit(data) if data.events else None
    if span / longest > MOST_STEPS / 4:
        raise InputError(f"A change in transmission at time {span:g} is too far past the data. Check its date.")
    if unit is None or unit < longest / 8:
        steps = bucket(span / longest)
        return Grid(span / steps, steps, steps)
    steps = bucket(span / unit * math.ceil(unit / longest - 1e-9))
    return Grid(unit / math.floor(steps * unit / span + 1e-9), steps, steps)


def with_short_reach(grid: Grid) -> Grid:
    """For callers that check their answer on `finer` grids, which also reach further."""
    return Grid(grid.step, grid.steps, min(grid.steps, _FIRST_REACH), grid.method)


def can_refine(grid: Grid) -> bool:
    return 2 * grid.steps <= MOST_STEPS // 4


def with_reach_of(grid: Grid, finer: Grid) -> Grid:
    """The grid reaching as far in time as a finer one."""
    return Grid(grid.step, grid.steps, finer.reach // 2, grid.method)
