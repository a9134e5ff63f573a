"""`solve`: the mean-field epidemic at any times."""

import math
import operator
import warnings
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, choice, whole_number
from dsajax.common.hints import SolverMethod
from dsajax.common.labels import ByName
from dsajax.models.depletion import is_mixed
from dsajax.models.derived import infectiousness
from dsajax.models.law import Law
from dsajax.models.roles import has_turnover, mixing_in, transmission_factor
from dsajax.models.signals import AnySignal
from dsajax.models.sir import (
    GeneralSIR,
    Model,
    require_solvable,
    with_given_covariates,
    with_given_doses,
    with_reporting,
)
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import copy_floats, is_traced, precise, to_numpy
from dsajax.runtime.programs import program
from dsajax.solvers.age_structured import reproduction_number
from dsajax.solvers.curve import Curve
from dsajax.solvers.densities import AgeDensities, age_densities
from dsajax.solvers.flows import Flows, flows, latent_share, net_gain, protected_share
from dsajax.solvers.grid import METHODS, Grid, bucket, grid_with_step
from dsajax.solvers.quantities import grouped_reproduction, mixed_reproduction

_STEPS = {"renewal": 576, "semi-lagrangian": 800}
_GENERAL_STEPS = 192
_REFINEMENTS = 4
_MOST_DENSITIES = 20_000_000
# Halving the step cuts the error by 16 for smooth laws, and by 3 if a hazard is infinite at zero.
_TOLERANCE = 1e-5


class Solution(eqx.Module):
    """Shares of the initially susceptible population, each shaped like `times`.

    `susceptible + protected + infected + recovered` is 1 + rho: the last two include the seeds.
    """

    times: Array
    susceptible: Array
    infected: Array
    recovered: Array
    incidence: Array  # infections per unit of time
    exposed: Array  # those of `infected` who are still latent
    reported: Array  # cumulative reports, which lag the infections by the delay
    reproduction_number: Array  # R_t: R0, times the factor of interventions and drift, times the share susceptible
    densities: AgeDensities | None
    protected: Array  # by a vaccine
    infections: Array  # cumulative, with any reinfections
    outcomes: dict[str, Array] = eqx.field(default_factory=dict)  # cumulative, by name
    groups: ByName["Solution"] = eqx.field(default_factory=ByName)  # each in shares of that group
    signals: dict[str, Array] = eqx.field(default_factory=dict)  # cumulative; with a duration, the amount at each time

    @property
    def probabilities(self) -> Array:
        """p_t: the chances that a random individual is susceptible, infected, recovered; (*times, 3)."""
        states = [self.susceptible, self.infected, self.recovered]
        stack = jnp.stack if isinstance(self.susceptible, jax.Array) else np.stack
        return stack([each / (sum(states) + self.protected) for each in states], -1)


@precise
def solve(
    model: Model,
    times: ArrayLike,
    *,
    step: float | None = None,
    method: SolverMethod = "renewal",
    ages: ArrayLike | None = None,
    susceptible_age: Law | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    doses: ArrayLike | Mapping[str, ArrayLike] | None = None,
) -> Solution:
    """Solve the mean-field equations. Composes with `jit`, `grad`, `hessian` and `vmap`.

    Args:
        model: A model with a number in every slot.
        times: When to report, in any order, from zero on.
        step: The time step. By default the step is halved until the answer settles. Under a JAX
            transformation sizes cannot depend on values, so the default there is the last time / 576.
        method: "renewal", or "semi-lagrangian" for the paper's Algorithm 1 (1,600 points by default).
        ages: Ages at which to give `.densities` too.
        susceptible_age: For `SIR`, the law of the susceptibles' ages at time zero, if y_S is wanted.
        covariates: By name, each one's value in every unit of time from zero. The last goes on for good.
        doses: The share of the people who get one in each unit of time from zero. With groups, also by name.

    Returns:
        A `Solution`, with the shares that are susceptible, infected and recovered at those times.

    Examples:
        >>> model = dsa.SIR(0.01, dsa.Exponential(0.4), dsa.Exponential(0.2))
        >>> dsa.solve(model, [0, 200]).susceptible.round(2).tolist()
        [1.0, 0.2]
    """
    require_solvable(model, "solve a model")
    choice("method", method, METHODS)
    times = _checked("times", times)
    if ages is not None:
        ages = _checked("ages", ages)
        if times.ndim != 1 or ages.ndim != 1:
            raise InputError("For age densities, times and ages must both be flat lists.")
        whole_number("The number of times by ages", times.size * ages.size, 1, _MOST_DENSITIES)
    if ages is not None and (model.groups is not None or has_turnover(model)):
        raise InputError("Age densities are for models without groups, immunity or vaccination. Leave out ages.")
    model = with_given_doses(with_given_covariates(with_reporting(model, "none", False), covariates), doses)
    last = times.max()

    def on(grid: Grid) -> Solution:
        fields, groups = _fields(*copy_floats((model, grid, times, ages, susceptible_age)))
        names = model.groups.sizes if model.groups else ()
        return Solution(**fields, groups=ByName(zip(names, (Solution(**each) for each in groups), strict=True)))

    if step is not None:
        if isinstance(last, jax.core.Tracer):
            raise InputError("A chosen step needs times that are known outside jit. Close over them.")
        return on(grid_with_step(float(last), step, method))
    steps = _GENERAL_STEPS if isinstance(model, GeneralSIR) and method == "renewal" else _STEPS[method]
    span = jax.lax.stop_gradient(last + (last == 0) * 1e-6)
    grid = Grid(span / steps, steps, steps, method)
    if is_traced(model, times) or method != "renewal":
        return on(grid)
    grid = _on_jumps(model, grid)
    coarse = to_numpy(on(Grid(2 * grid.step, grid.steps, grid.steps)))  # the same compiled program
    for _ in range(_REFINEMENTS + 1):
        fine = to_numpy(on(grid))
        moved = np.abs([fine.susceptible - coarse.susceptible, fine.recovered - coarse.recovered]).max()
        if moved < _TOLERANCE or (isinstance(model, GeneralSIR) and grid.steps >= 4 * steps):
            break
        coarse = fine
        grid = grid.finer()
    if not moved < 10 * _TOLERANCE:
        warnings.warn(
            f"The solution still moved by {moved:.1g} when the step was last halved. The laws are very "
            "short or sharp beside these times: solve over a shorter span, or give a smaller step.",
            RuntimeWarning,
            stacklevel=3,
        )
    return fine


def _on_jumps(model: Model, grid: Grid) -> Grid:
    """A jump within a step would cost an order of accuracy."""
    changes = [] if model.covariate_values is None else [model.covariate_values.starts]
    changes += [] if model.doses is None else [model.doses.changes]
    if changes:
        unit = np.gcd.reduce(np.round(1e6 * np.concatenate(changes)).astype(int)) / 1e6
        if unit > grid.step / 2:
            step = unit / (2 * math.ceil(unit / (2 * grid.step)))
            steps = bucket(grid.steps * grid.step / step)
            return Grid(np.float64(step), steps, steps)
    first = min((float(each.time) for each in model.interventions), default=0.0)
    if first > 8 * grid.step:
        return Grid(np.float64(first / (2 * (first // (2 * grid.step)))), grid.steps, grid.steps)
    return grid


def _checked(name: str, values: Any) -> Array:
    if isinstance(values, jax.core.Tracer):
        return values.astype(float)
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, counted from the epidemic's start.") from None
    if not array.size:
        raise InputError(f"{name} is empty. Give at least one.")
    bad = array[~(np.isfinite(array) & (array >= 0))]
    if bad.size:
        raise InputError(f"{name} must be finite and not negative, and one is {bad.flat[0]}.")
    return array


@program
def _fields(
    model: Model, grid: Grid, times: Array, ages: Array | None = None, susceptible_age: Law | None = None
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Those of everybody, and of each group."""
    solved = flows(model, grid)
    if solved.groups is not None:
        return _of_groups(model, grid, solved.groups, times)
    fields = _states(model, grid, solved, times, model.rho)
    if isinstance(model, GeneralSIR):
        reproduction = reproduction_number(model, grid, solved.pressure, times)
    elif is_mixed(model):
        reproduction = infectiousness(model).moment(0) * mixed_reproduction(model, solved, grid, times)
    else:
        reproduction = infectiousness(model).moment(0) * transmission_factor(model, times) * fields["susceptible"]
    densities = None if ages is None else age_densities(model, grid, solved, times, ages, susceptible_age)
    return fields | {"times": times, "reproduction_number": reproduction, "densities": densities}, []


def _of_groups(model: Model, grid: Grid, solved: Flows, times: Array) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    mixing = mixing_in(model)
    states = jax.vmap(lambda own, seeds: _states(model, grid, own, times, seeds))(solved, model.rho * mixing.seeds)
    everybody = jax.tree.map(lambda each: jnp.average(each, 0, mixing.shares), states)
    susceptible = states["susceptible"]
    overall, by_group = grouped_reproduction(model, susceptible.reshape(len(susceptible), -1), times.ravel())
    reproduction = infectiousness(model).moment(0)
    everybody["reproduction_number"] = reproduction * overall.reshape(times.shape)
    states["reproduction_number"] = reproduction * by_group.reshape(susceptible.shape)
    common = {"times": times, "densities": None}
    groups = [jax.tree.map(operator.itemgetter(at), states) | common for at in range(len(susceptible))]
    return everybody | common, groups


def _states(model: Model, grid: Grid, solved: Flows, times: Array, at_start: Array) -> dict[str, Any]:
    infections = Curve(solved.infections, grid.width, model)
    ever = infections.cumulative(times)
    seeds = at_start
    if model.imports is not None:
        seeds = seeds + model.imports.per_person * jnp.interp(times, model.imports.times, model.imports.shares)
    recovered = jnp.minimum(Curve(solved.signals["recoveries"], grid.width).cumulative(times), ever + seeds)
    infected = ever + seeds - recovered
    exposed = jnp.zeros_like(ever)
    if model.latent is not None:
        passed = Curve(solved.onsets, grid.width).cumulative(times)
        exposed = jnp.clip(ever + seeds - at_start * (1 - latent_share(model)) - passed, 0, infected)

    def of_signal(name: str, signal: AnySignal) -> Array:
        curve = Curve(solved.signals[name], grid.width)
        return signal.scale * (curve.cumulative(times) if signal.duration is None else jnp.exp(curve.log_rate(times)))

    gain = net_gain(solved, grid.width, times)
    protected = protected_share(solved, grid.width, times)
    return {
        "susceptible": jnp.maximum(1 - ever + gain, 0),
        "protected": protected,
        "infections": ever,
        "infected": infected,
        "recovered": jnp.maximum(recovered - gain - protected, 0),
        "incidence": jnp.exp(infections.log_rate(times)),
        "exposed": exposed,
        "reported": ever if model.delay is None else Curve(solved.signals["infections"], grid.width).cumulative(times),
        "outcomes": {name: of_signal(name, each) for name, each in (model.outcomes or {}).items()},
        "signals": {name: of_signal(name, each) for name, each in (model.signals or {}).items()},
    }
