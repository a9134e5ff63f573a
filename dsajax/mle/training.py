"""`objective`: a fit as a loss for any optimiser, and the loop by which `fit` runs one from optax."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from dsajax.common.errors import InputError, choice, random_seed, whole_number
from dsajax.common.hints import INTERVAL_KINDS, IntervalKind, SolverMethod
from dsajax.common.progress import Update, silent
from dsajax.common.text import figure
from dsajax.data.dataset import Data, check_has_cases
from dsajax.data.delays import Delays, are_delays
from dsajax.inference.problem.delays import delay_problem
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.preparation import prepared
from dsajax.inference.problem.searchable import Searchable
from dsajax.inference.search.global_search import is_epidemic, promising_start
from dsajax.inference.search.information import bases_at
from dsajax.inference.search.local_runs import measure
from dsajax.inference.search.surface import survey
from dsajax.likelihood.delays import by_group
from dsajax.likelihood.groups import grouped_data
from dsajax.mle import fit_warnings, seed_driven
from dsajax.mle.best_fit import BestFit, Start, best_fit, confirmed_grid, first_problem
from dsajax.mle.delays import DelayFit, delay_fit_at, maximum_of, prepared_law, refuse_options
from dsajax.mle.expansion import expanded_at_best
from dsajax.mle.result import Fit, fit_at
from dsajax.mle.smoothness import smoothed
from dsajax.models.drift import fill_with_path
from dsajax.models.law import Law
from dsajax.models.sir import Model, check_model
from dsajax.runtime.arrays import Array
from dsajax.runtime.namespaces import applied
from dsajax.runtime.precision import copy_floats, in_float64, is_traced, precise
from dsajax.runtime.programs import program

_USUAL_STEPS = 2000
_MOST_STEPS = 10**7
_STRETCH = 100  # steps between two looks at the progress
_NEAR_ENOUGH = 0.5  # log-likelihood units below the maximum
# A unit of a coordinate is at least a standard error, and so long that the start is at most this many from the peak.
_FURTHEST = 2.0
_START_MARGIN = 1e-3


class _Landscape(NamedTuple):
    problem: Searchable
    origin: Array
    axes: Array

    def point(self, x: Array, xp: Any = jnp) -> Array:
        return self.problem.space.fold(self.origin + applied(self.axes, x, xp), xp)


@program
def _loss(landscape: _Landscape, x: Array) -> Array:
    found = landscape.problem.evaluate(landscape.point(x))
    return -(found.log_likelihood + found.log_prior)


@dataclass(frozen=True, eq=False)
class Objective:
    """A fit as a function of one flat vector, which may take any values.

    Attributes:
        initial: Where to start.
    """

    initial: np.ndarray
    _landscape: _Landscape
    _specification: Any
    _result_at: Callable[[np.ndarray], Any]  # takes a point with its path

    def _checked(self, x: Any) -> Any:
        if np.shape(x) != self.initial.shape:
            raise InputError(
                f"This objective takes a vector of shape {self.initial.shape}, as its initial one is; got "
                f"{np.shape(x)}. For many at once, use jax.vmap."
            )
        return x if is_traced(x) else np.asarray(x, float)

    @precise
    def loss(self, x: Array) -> Array:
        """Minus the log-likelihood, and minus the log of any priors. It is pure, so JAX can transform it."""
        return _loss(*copy_floats((self._landscape, self._checked(x))))

    def model(self, x: Array) -> Model:
        """The model with a number in every slot."""
        x = self._checked(x)
        if is_traced(x):
            landscape = copy_floats(self._landscape)
            return landscape.problem.model(landscape.point(x))
        values = self._landscape.problem.space.values(self._landscape.point(x, np))
        return fill_with_path(self._specification, {name: float(each) for name, each in values.items()})

    @in_float64
    def result(self, x: Array) -> Fit:
        """The `Fit` at this point. It has converged if the built-in search finds no fit that is better by 0.5."""
        if not np.isfinite(self.loss(x)):
            raise InputError("The loss is not finite at this point, so the optimiser diverged. Take shorter steps.")
        with_path = self._landscape.problem.space.with_path(self._landscape.point(self._checked(x), np))
        return self._result_at(np.asarray(with_path))

    def __repr__(self) -> str:
        return f"Objective of {len(self.initial)} coordinates, for {self._specification!r}"


def _fit_at(model: Model, data: Data, start: Start | None, options: dict[str, Any], with_path: np.ndarray) -> Fit:
    search = {name: options[name] for name in ("seed", "step", "method")}
    best = best_fit(model, data, space_for(model, data), **search, update=silent, start=start)
    return fit_at(_moved_to(with_path, best), model, data, **options)


def _of_delays(law: Law, delays: Any, **options: Any) -> Objective:
    if not isinstance(delays, Delays):
        raise InputError("The objective of a law takes one set of Delays. For groups, use fit.")
    law = prepared_law(law, delays, options["seed"])
    prepared, best = maximum_of(delay_problem(law, by_group(law, delays)), options["seed"])

    def fit_here(x: np.ndarray) -> DelayFit:
        surface = survey(best.problem, np.vstack([x, best.peak.x]))
        peak = surface.peak._replace(converged=np.array([best.top - surface.top < _NEAR_ENOUGH]))
        return delay_fit_at(law, delays, prepared, surface._replace(peak=peak), **options)

    space = best.problem.space
    initial, landscape = _scaled(best.problem, np.clip(space.likely.mean(0), *space.limits), best.peak.x[0])
    return Objective(initial, landscape, law, fit_here)


def _scaled(problem: Searchable, start: np.ndarray, peak: np.ndarray) -> tuple[np.ndarray, _Landscape]:
    origin = problem.space.unfold(peak, _START_MARGIN)
    axes = bases_at(problem, peak[None])[0]
    offsets = np.linalg.solve(axes, problem.space.unfold(start, _START_MARGIN) - origin)
    units = np.maximum(np.abs(offsets) / _FURTHEST, 1)
    return offsets / units, _Landscape(problem, origin, axes * units)


def _moved_to(with_path: np.ndarray, best: BestFit) -> BestFit:
    problem = best.surface.problem
    surface = survey(problem, np.vstack([problem.space.standardised(with_path), best.surface.nearby.x]), False)
    shortfall = best.surface.top - surface.top
    if is_epidemic(problem, surface.peak)[0]:
        surface = surface._replace(epidemics_only=best.surface.epidemics_only)
    else:  # the warning would say that such a fit was set aside
        best = best._replace(notices=[each for each in best.notices if each.code != seed_driven.CODE])
    if shortfall < _NEAR_ENOUGH:
        return best._replace(surface=surface._replace(known=surface.admitted(surface.known)))
    notice = fit_warnings.stopped_short(figure(shortfall, 3))
    return best._replace(surface=surface, converged=False, notices=[notice, *best.notices])


@in_float64
def objective(
    model: Any,
    data: Any,
    *,
    seed: int = 0,
    step: float | None = None,
    method: SolverMethod = "renewal",
    intervals: IntervalKind = "calibrated",
) -> Objective:
    """A model's fit to data as a loss, for your own training loop.

    A quick search chooses the start and the solver's grid. It also scales the coordinates by the likelihood's
    curvature, so that one learning rate, such as Adam's at 0.05, suits them all.

    Args:
        model: The model; numbers in it are kept. For `Delays`, a law.
        data: The observations.
        seed: As in `fit`.
        step: As in `fit`.
        method: As in `fit`.
        intervals: As in `fit`, for the result.

    Returns:
        An `Objective`, with `initial`, `loss(x)`, `model(x)` and `result(x)`.

    Examples:
        >>> import jax
        >>> target = dsa.objective(dsa.SIR(infectious=dsa.Gamma()), dsa.datasets.synthetic())
        >>> jax.eval_shape(jax.grad(target.loss), target.initial).shape
        (4,)
    """
    choice("kind of interval", intervals, INTERVAL_KINDS)
    seed = random_seed(seed)
    if isinstance(model, Law) or are_delays(data):
        refuse_options("objective", step=step)
        return _of_delays(model, data, seed=seed, intervals=intervals)
    check_model(model)
    data = grouped_data(model.groups, data)
    check_has_cases(data)
    model, known = smoothed(prepared(model, data, None, None), data, seed, step, method, silent)
    problem = first_problem(model, data, space_for(model, data), step, method)
    start, peak = promising_start(problem, seed) if known is None else known.points[::-1]
    with_path = np.asarray(problem.space.with_path(start))
    problem, peaks = expanded_at_best(problem, measure(problem, peak[None]))
    if step is None and method == "renewal":
        problem, peaks = confirmed_grid(model, data, problem, peaks)
    initial, landscape = _scaled(problem, problem.space.standardised(with_path), peaks.x[0])
    options = {"seed": seed, "step": step, "method": method, "intervals": intervals}
    return Objective(initial, landscape, model, functools.partial(_fit_at, model, data, known, options))


def checked_steps(optimizer: Any, steps: int | None) -> int | None:
    """None without an optimiser."""
    if optimizer is None:
        if steps is not None:
            raise InputError("steps is for an optimiser of your own. Give optimizer=optax.adam(0.05) too, or neither.")
        return None
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must come from optax, as optax.adam(0.05) does; got {optimizer!r}.")
    return whole_number("steps", _USUAL_STEPS if steps is None else steps, 1, _MOST_STEPS)


class _Run(NamedTuple):
    x: Array
    state: Any
    best_x: Array
    best_loss: Array


def trained(target: Objective, optimizer: Any, steps: int, update: Update) -> np.ndarray:
    """The best point on the optimiser's way."""
    import optax

    optimizer = optax.with_extra_args_support(optimizer)
    loss_and_gradient = jax.value_and_grad(target.loss)

    def step(_: Array, run: _Run) -> _Run:
        loss, gradient = loss_and_gradient(run.x)
        changes, state = optimizer.update(gradient, run.state, run.x, value=loss, grad=gradient, value_fn=target.loss)
        best_x = jnp.where(loss < run.best_loss, run.x, run.best_x)
        return _Run(optax.apply_updates(run.x, changes), state, best_x, jnp.fmin(loss, run.best_loss))

    advanced = jax.jit(lambda run, count: lax.fori_loop(0, count, step, run))
    x = jnp.asarray(target.initial)
    run = _Run(x, optimizer.init(x), x, jnp.asarray(np.inf))
    losses = [float(target.loss(x))]
    for done in range(0, steps, _STRETCH):
        run = advanced(run, min(_STRETCH, steps - done))
        losses.append(float(target.loss(run.x)))
        update(min(_STRETCH, steps - done))
    if not np.median(losses[1:][-3:]) < losses[0] + _NEAR_ENOUGH:
        raise InputError(
            f"The optimiser diverged: its loss went from {figure(losses[0])} to {figure(losses[-1])}. Lower its "
            "learning rate, or leave optimizer out."
        )
    return np.asarray(run.x if losses[-1] < run.best_loss else run.best_x)
