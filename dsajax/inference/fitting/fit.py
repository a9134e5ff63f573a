"""`fit`: maximum likelihood."""

from typing import Any

from dsajax.common.errors import choice, random_seed
from dsajax.common.hints import INTERVAL_KINDS, IntervalKind, SolverMethod
from dsajax.common.progress import progress_bar
from dsajax.data.dataset import Data, check_closed
from dsajax.inference.fitting.best_fit import best_fit
from dsajax.inference.fitting.result import Fit, fit_at
from dsajax.inference.fitting.smoothness import smoothed
from dsajax.inference.fitting.training import checked_steps, objective, trained
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.preparation import prepared
from dsajax.models.reporting.noise import NoiseOption
from dsajax.models.reporting.weekday import WeekdayOption
from dsajax.models.sir import Model
from dsajax.runtime.precision import in_float64


@in_float64
def fit(
    model: Model,
    data: Data,
    *,
    seed: int = 0,
    noise: NoiseOption = None,
    weekday: WeekdayOption = None,
    step: float | None = None,
    method: SolverMethod = "renewal",
    intervals: IntervalKind = "calibrated",
    progress: bool | None = None,
    optimizer: Any = None,
    steps: int | None = None,
) -> Fit:
    """Estimate a model's empty slots by maximum likelihood. Needs no starting values or bounds.

    With priors in some slots, the likelihood times those priors is maximised; `Uniform` is a pair of bounds.

    Args:
        model: The model; numbers in it are kept.
        data: The observations.
        seed: For the global search.
        noise: "negbin" for overdispersed counts. The same as the model's own field.
        weekday: True for a day-of-the-week effect. The same as the model's own field.
        step: The solver's step. By default it is halved until the maximum moves by less than 0.01.
        method: "renewal", or "semi-lagrangian" for the paper's Algorithm 1.
        intervals: The kind that the summary, report, bands and forecasts show: "calibrated", "profile" or "wald".
        progress: Whether to show progress; by default, in a terminal or a notebook.
        optimizer: Any optax optimiser, to climb in place of the built-in one. It works on the loss of `objective`.
        steps: How many steps that optimiser takes; by default 2,000.

    Returns:
        A `Fit`. Print it for the estimates, their intervals and any warnings.

    Examples:
        >>> model = dsa.SIR(infectious=dsa.Gamma())
        >>> fit = dsa.fit(model, dsa.datasets.synthetic())
        >>> print(f"{fit.summary().loc['infectious.mean', 'estimate']:.0f} days")
        9 days
    """
    check_closed(data)
    choice("kind of interval", intervals, INTERVAL_KINDS)
    model = prepared(model, data, noise, weekday)
    seed = random_seed(seed)
    steps = checked_steps(optimizer, steps)
    with progress_bar("Fitting", steps, progress) as update:
        if steps is not None:
            problem = objective(model, data, seed=seed, step=step, method=method, intervals=intervals)
            result = problem.result(trained(problem, optimizer, steps, update))
            result.provenance["options"] |= {"optimizer": "optax", "steps": steps}
            return result
        model, start = smoothed(model, data, seed, step, method, update)
        best = best_fit(model, data, space_for(model, data), seed, step, method, update, start)
    return fit_at(best, model, data, seed=seed, step=step, method=method, intervals=intervals)
