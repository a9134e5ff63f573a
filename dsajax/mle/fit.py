"""`fit`: maximum likelihood."""

from collections.abc import Mapping
from typing import Any, overload

from dsajax.common.errors import InputError, choice, random_seed
from dsajax.common.hints import INTERVAL_KINDS, IntervalKind, SolverMethod
from dsajax.common.progress import progress_bar, silent
from dsajax.data.dataset import Data, check_has_cases
from dsajax.data.delays import AnyDelays, are_delays
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.preparation import prepared
from dsajax.likelihood.groups import grouped_data
from dsajax.mle.best_fit import best_fit
from dsajax.mle.delays import DelayFit, fit_delays, refuse_options
from dsajax.mle.joint.fit import joint_fit
from dsajax.mle.joint.result import Joint
from dsajax.mle.result import Fit, fit_at
from dsajax.mle.smoothness import smoothed
from dsajax.mle.training import checked_steps, objective, trained
from dsajax.models.law import Law
from dsajax.models.reporting.calendar import HolidaysOption, with_holidays
from dsajax.models.reporting.noise import NoiseOption
from dsajax.models.reporting.weekday import WeekdayOption
from dsajax.models.sir import Model, check_model, with_reporting
from dsajax.runtime.precision import in_float64


@overload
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
    holidays: HolidaysOption = None,
) -> Fit: ...


@overload
def fit(model: Law, data: AnyDelays, *, seed: int = 0, intervals: IntervalKind = "profile") -> DelayFit: ...


@overload
def fit(model: Model, data: Mapping[Any, Data | InputError], **options: Any) -> Any: ...


@in_float64  # type: ignore[misc]
def fit(
    model: Any,
    data: Any,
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
    holidays: HolidaysOption = None,
) -> Fit | Joint | DelayFit:
    """Estimate a model's empty slots by maximum likelihood. Needs no starting values or bounds.

    With priors in some slots, the likelihood times those priors is maximised; `Uniform` is a pair of bounds.

    Args:
        model: The model; numbers in it are kept. For `Delays`, a law.
        data: The observations, or a dictionary of them by name. Those are the model's groups, if it has any. If not,
            they are separate outbreaks, which share every slot but the `Varying` ones.
        seed: For the global search.
        noise: "negbin" for overdispersed counts. The same as the model's own field.
        weekday: True for a day-of-the-week effect. The same as the model's own field.
        step: The solver's step. By default it is halved until the maximum moves by less than 0.01.
        method: "renewal", or "semi-lagrangian" for the paper's Algorithm 1.
        intervals: The kind that the summary, report, bands and forecasts show: "calibrated", "profile" or "wald".
        progress: Whether to show progress; by default, in a terminal or a notebook.
        optimizer: Any optax optimiser, to climb in place of the built-in one. It works on the loss of `objective`.
        steps: How many steps that optimiser takes; by default 2,000.
        holidays: A country's code, such as "DE" or "GB-ENG", or dates. Their effect on the counts is estimated.

    Returns:
        A `Fit`, or for separate outbreaks a `Joint`. Print it for the estimates, their intervals and any warnings.

    Examples:
        >>> model = dsa.SIR(infectious=dsa.Gamma())
        >>> fit = dsa.fit(model, dsa.datasets.synthetic())
        >>> print(f"{fit.summary().loc['infectious.mean', 'estimate']:.0f} days")
        9 days
    """
    choice("kind of interval", intervals, INTERVAL_KINDS)
    seed = random_seed(seed)
    if isinstance(model, Law) or are_delays(data):
        refuse_options("fit", noise=noise, weekday=weekday, step=step, holidays=holidays)
        return _fit_law(model, data, seed, intervals, optimizer, checked_steps(optimizer, steps))
    check_model(model)
    model = with_holidays(model, holidays)
    steps = checked_steps(optimizer, steps)
    if isinstance(data, Mapping) and model.groups is None:
        if steps is not None:
            raise InputError("A joint fit takes no optimizer. Leave it out, or write your own loop over a stack.")
        with progress_bar("Fitting", None, progress) as update:
            options = {"seed": seed, "step": step, "method": method, "intervals": intervals}
            return joint_fit(with_reporting(model, noise, weekday), data, update, **options)
    data = grouped_data(model.groups, data)
    check_has_cases(data)
    model = prepared(model, data, noise, weekday)
    with progress_bar("Fitting", steps, progress) as update:
        if steps is not None:
            problem = objective(model, data, seed=seed, step=step, method=method, intervals=intervals)
            result = problem.result(trained(problem, optimizer, steps, update))
            result.provenance["options"] |= {"optimizer": "optax", "steps": steps}
            return result
        model, start = smoothed(model, data, seed, step, method, update)
        best = best_fit(model, data, space_for(model, data), seed, step, method, update, start)
    return fit_at(best, model, data, seed=seed, step=step, method=method, intervals=intervals)


def _fit_law(law: Law, data: AnyDelays, seed: int, intervals: IntervalKind, optimizer: Any, steps: int | None) -> Any:
    intervals = "wald" if intervals == "wald" else "profile"  # independent pairs need no calibration
    if steps is None:
        return fit_delays(law, data, seed, intervals)
    target = objective(law, data, seed=seed, intervals=intervals)
    return target.result(trained(target, optimizer, steps, silent))
