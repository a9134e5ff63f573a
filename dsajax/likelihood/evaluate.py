"""`log_likelihood`: the DSA log-likelihood of a model."""

import warnings
from typing import Any, cast

import jax
import jax.numpy as jnp

from dsajax.common.errors import InputError
from dsajax.common.hints import SolverMethod
from dsajax.data.dataset import Data, check_has_cases
from dsajax.data.delays import are_delays
from dsajax.data.observations import dose_shares
from dsajax.likelihood.delays import delay_log_likelihood
from dsajax.likelihood.design import Design, check_streams, design
from dsajax.likelihood.groups import grouped_data
from dsajax.likelihood.prediction import flows_for, predict
from dsajax.likelihood.resolution import SETTLED, can_refine, choose_grid
from dsajax.likelihood.score import score
from dsajax.likelihood.stacking import Stack, example_of, leading_axes, unstacked
from dsajax.models.law import Law
from dsajax.models.roles import has_turnover
from dsajax.models.sir import (
    Model,
    check_model,
    on_calendar,
    require_solvable,
    with_covariates,
    with_doses,
    with_reporting,
)
from dsajax.models.slots import is_allowed, whole_slots
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import copy_floats, is_traced, precise
from dsajax.runtime.programs import program
from dsajax.solvers.grid import Grid

# Past this, a grid is too coarse for the model, and its value may be off by any amount.
_MOST_ROUGHNESS = 0.1


@program
def evaluate(model: Model, design: Design, grid: Grid) -> Array:
    return score(design, predict(model, design, grid))


@program
def _value_or_nan(model: Model, design: Design, grid: Grid, is_grid_chosen: bool = False) -> Array:
    """For a traced call, which can neither raise an error nor refine its grid. A plain call keeps a chosen one too."""
    solved = flows_for(model, design, grid) if design.per_case else None
    checks = [
        *(is_allowed(entry) for entry in whole_slots(model) if not entry.is_free),
        *((stream.weights >= 0).all() for stream in design.streams.values()),
        solved is None or is_grid_chosen or solved.roughness < _MOST_ROUGHNESS,
    ]
    # A product, unlike a choice, makes the derivatives NaN too.
    return score(design, predict(model, design, grid, solved)) * jnp.where(jnp.array(checks).all(), 1, jnp.nan)


def checked_model(model: Model, data: Data) -> Model:
    check_has_cases(data)
    model = on_calendar(with_reporting(model, None, None), data.origin)
    model = with_doses(with_covariates(model, data.covariates), dose_shares(data))
    require_solvable(model, "evaluate the likelihood", ("",) if data.events else ("infectious",))
    check_streams(model, data)
    return model


def _of_stack(model: Model, stacked: Stack) -> Array:
    if leading_axes(stacked):
        return jax.vmap(_of_stack, (None, 0))(model, stacked)
    return _value_or_nan(*copy_floats((model, *unstacked(stacked))))


@precise
def log_likelihood(
    model: Model | Law,
    data: Any,
    *,
    step: float | None = None,
    method: SolverMethod = "renewal",
) -> Array:
    """The paper's log-likelihood: for counts, the sum of count * log(chance of its interval).

    It composes with `jit`, `vmap`, `grad`, `jacfwd` and `hessian`, over the model and over a stack. Under those, and
    for a stack, it is NaN for a value that a slot cannot take, a negative count, or laws too fast for a grid of ours.

    Args:
        model: A model with a number in every slot. For `Delays`, a law.
        data: The observations, or a `stack` of them. With groups, a dictionary with each one's.
        step: The solver's step. By default it follows from the data, and is halved until the value moves
            by less than 0.01. Under a JAX transformation sizes cannot depend on the parameters, so there
            is no halving: for laws much faster than the epidemic, pass the `step` of a fit.
        method: "renewal", or "semi-lagrangian" for the paper's Algorithm 1.

    Returns:
        One number, or one for each member of a stack.

    Examples:
        >>> model = dsa.SIR(0.01, dsa.Exponential(0.4), dsa.Exponential(0.2))
        >>> data = dsa.Data(dsa.Counts([5, 21, 60, 48, 17], edges=range(0, 36, 7)))
        >>> print(f"{dsa.log_likelihood(model, data):.0f}")
        -213
    """
    if isinstance(model, Law) or are_delays(data):
        return delay_log_likelihood(cast(Law, model), data)
    check_model(model)
    if isinstance(data, Stack):
        if model.groups is not None or model.covariates is not None or has_turnover(model):
            raise InputError(
                "A stack holds no groups or covariates, and takes no immunity or vaccination. Call log_likelihood for "
                "each data set in turn."
            )
        if step is not None or method != "renewal":
            raise InputError("A stack has its own grid, and takes the default method. Give the step to stack instead.")
        return _of_stack(checked_model(model, example_of(data)), data)
    data = grouped_data(model.groups, data)
    model = checked_model(model, data)

    def on(grid: Grid) -> Array:
        return evaluate(*copy_floats((model, design(model, data, grid), grid)))

    grid = choose_grid(model, data, step, method)
    if is_traced(model):
        return _value_or_nan(*copy_floats((model, design(model, data, grid), grid)), step is not None)
    if step is not None or method != "renewal" or not data.events:
        return on(grid)
    value = on(grid)
    while True:
        grid = grid.finer()
        finer = on(grid)
        moved = abs(float(finer - value))
        # Past a billion, 0.01 is beyond what any grid can deliver, and beneath anyone's notice.
        if moved < max(SETTLED, 1e-9 * abs(float(value))):
            return value
        if not can_refine(grid):
            warnings.warn(
                f"The log-likelihood still moved by {moved:.2g} on the finest grid. The laws are very "
                "short or sharp beside these data: check that both use the same unit of time.",
                RuntimeWarning,
                stacklevel=3,
            )
            return finer
        value = finer
