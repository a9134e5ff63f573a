"""`sample`: the Bayesian posterior."""

from collections.abc import Mapping
from typing import Any, NamedTuple, overload

import numpy as np

from dsajax.common.errors import InputError, random_seed, whole_number
from dsajax.common.progress import progress_bar
from dsajax.common.text import figure
from dsajax.data.dataset import Data, check_has_cases
from dsajax.data.delays import AnyDelays, are_delays
from dsajax.inference.calibration.ratios import variance_ratios, with_own_sizes
from dsajax.inference.calibration.sandwich import Sandwich, sandwich_at
from dsajax.inference.calibration.stretch import stretch_for
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.preparation import prepared
from dsajax.likelihood.groups import grouped_data
from dsajax.mle import seed_driven
from dsajax.mle.best_fit import BestFit, best_fit
from dsajax.mle.delays import refuse_options
from dsajax.mle.smoothness import smoothed
from dsajax.models.law import Law
from dsajax.models.reporting.calendar import HolidaysOption, with_holidays
from dsajax.models.reporting.noise import NoiseOption
from dsajax.models.reporting.weekday import WeekdayOption
from dsajax.models.sir import Model, check_model, with_reporting
from dsajax.posterior import beginnings, diagnostics, jumps, nuts
from dsajax.posterior.calibrated import calibrated_parts, with_noise
from dsajax.posterior.chain_grid import chain_grid, grid_notices
from dsajax.posterior.delays import DelayPosterior, sample_delays
from dsajax.posterior.joint import JointPosterior, joint_sample
from dsajax.posterior.posterior import Posterior
from dsajax.posterior.priors import prior_draws, with_default_priors
from dsajax.posterior.target import Target, target_for
from dsajax.results.result import provenance
from dsajax.results.seen import at_least_seen
from dsajax.runtime.precision import in_float64

MOST_DRAWS = 1_000_000
_PRIOR_DRAWS = 2000


@overload
def sample(
    model: Model,
    data: Data,
    *,
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    warmup: int = 800,
    target_accept: float = 0.85,
    noise: NoiseOption = None,
    weekday: WeekdayOption = None,
    step: float | None = None,
    calibrated: bool = True,
    progress: bool | None = None,
    holidays: HolidaysOption = None,
) -> Posterior: ...


@overload
def sample(model: Law, data: AnyDelays, **options: Any) -> DelayPosterior: ...


@overload
def sample(model: Model, data: Mapping[Any, Data | InputError], **options: Any) -> Any: ...


@in_float64  # type: ignore[misc]
def sample(
    model: Any,
    data: Any,
    *,
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    warmup: int = 800,
    target_accept: float = 0.85,
    noise: NoiseOption = None,
    weekday: WeekdayOption = None,
    step: float | None = None,
    calibrated: bool = True,
    progress: bool | None = None,
    holidays: HolidaysOption = None,
) -> Posterior | JointPosterior | DelayPosterior:
    """Draw from the posterior with NUTS. Empty slots get weakly informative priors, which are printed.

    Args:
        model: The model; numbers in it are kept, and distributions are priors. For `Delays`, a law.
        data: The observations, or a dictionary of them for groups or separate outbreaks, as in `fit`.
        chains: How many chains. They run in parallel.
        draws: How many draws to keep from each.
        seed: The same seed gives the same draws.
        warmup: Iterations of each chain in which the step size is learned, and with many parameters the coordinates.
        target_accept: Nearer to 1 takes smaller steps, with fewer divergences.
        noise: As in `fit`.
        weekday: As in `fit`.
        step: As in `fit`.
        calibrated: Allow for the outbreak's own chance and for extra scatter in the counts. False gives the
            plain posterior, which takes cases to be independent.
        progress: Whether to show progress; by default, in a terminal or a notebook.
        holidays: As in `fit`.

    Returns:
        A `Posterior`, with the draws in `draws`, and in ArviZ's form in `idata`. Separate outbreaks give a `Joint`
        with the same attributes.

    Examples:
        >>> model = dsa.SIR(infectious=dsa.Gamma())
        >>> posterior = dsa.sample(model, dsa.datasets.synthetic(), chains=2, draws=300, warmup=300)
        >>> print(f"{posterior.draws['infectious.mean'].median():.0f} days")
        9 days
    """
    chains = whole_number("chains", chains, 1, 256)
    seed = random_seed(seed)
    draws = whole_number("draws", draws, 8, MOST_DRAWS // chains)
    warmup = whole_number("warmup", warmup, 20, MOST_DRAWS // chains)
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")
    options: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup, "target_accept": target_accept}
    if isinstance(model, Law) or are_delays(data):
        refuse_options("sample", noise=noise, weekday=weekday, step=step, holidays=holidays)
        with progress_bar("Searching", chains * (warmup + draws), progress) as update:
            return sample_delays(model, data, update, seed, **options)
    check_model(model)
    model = with_holidays(model, holidays)
    options["step"] = step
    if isinstance(data, Mapping) and model.groups is None:
        with progress_bar("Searching", chains * (warmup + draws), progress) as update:
            model = with_reporting(model, noise, weekday)
            return joint_sample(model, data, update, seed=seed, **options, calibrated=bool(calibrated))
    data = grouped_data(model.groups, data)
    check_has_cases(data)
    model = with_default_priors(prepared(model, data, noise, weekday), data)
    with progress_bar("Searching", chains * (warmup + draws), progress) as update:
        model, start = smoothed(model, data, seed, step, "renewal", update)
        best = best_fit(model, data, space_for(model, data, density=True), seed, step, "renewal", update, start)
        problem = best.surface.problem
        sandwich = sandwich_at(model, data, problem, best.surface.peak.x[0], seed) if calibrated else None
        grid = chain_grid(model, data, best.surface, may_coarsen=step is None)
        target, modes, homes, landmarks = _aimed_at(model, best, grid.for_chains, sandwich)
        space = problem.space
        no_drift = dict.fromkeys(space.names[space.slot_count :], np.zeros(_PRIOR_DRAWS))
        from_prior = target.unconstrained(space.coordinates(prior_draws(model, _PRIOR_DRAWS, seed) | no_drift))
        random = np.random.default_rng(seed)
        if landmarks and (found := beginnings.for_jumps(target, homes[0], landmarks, from_prior, chains, random)):
            flattened, proposal = found
            points, trace = jumps.run_chains(flattened, proposal, chains, warmup, draws, target_accept, seed, update)
        else:
            first, starts = beginnings.for_long_trees(target, homes, chains, random)
            points, trace = nuts.run_chains(target, first, starts, warmup, draws, target_accept, seed, update)

    slot_names = space.names[: space.slot_count]
    points = points.reshape(chains * draws, -1)
    measured = target.measure(target.stated(points))
    fitting = np.asarray(target.fitting(points))
    table = problem.table(measured.rows)
    parts = None
    if sandwich is not None:
        parts = calibrated_parts(target, points, measured, sandwich.uncertainty("calibrated posterior", data))
        ratios = variance_ratios(sandwich, best.surface)
        table = with_own_sizes(table, parts.curves, ratios, sandwich.people * data.sampled, seed)
    table = at_least_seen(table, data)
    mixing = diagnostics.mixing(table[list(slot_names)], chains)
    places = [
        ", ".join(f"{name} {figure(value, 3)}" for name, value in space.slot_values(mode.x).items()) for mode in modes
    ]
    notices = [
        *(each for each in best.notices if each.code not in ("not_converged", seed_driven.CODE)),
        *diagnostics.sampler_notices(mixing, trace),
        *diagnostics.mode_notices(modes, fitting.reshape(chains, draws, -1), places),
        *diagnostics.prior_notices(
            slot_names, space.split(target.unconstrained(measured.x))[0], space.split(from_prior)[0]
        ),
        *([] if step else grid_notices(model, data, problem, grid.for_checks, fitting)),
    ]
    return Posterior(
        specification=model,
        data=data,
        warnings=tuple(notices),
        provenance=provenance("sample", seed=seed, **options, calibrated=bool(calibrated)),
        chains=chains,
        sample_stats=diagnostics.statistics(trace),
        stored_draws=table,
        calibration=parts,
        estimates=table.quantile(0.5, interpolation="lower").to_dict(),
        grid=problem.grid,
    )


class _Aim(NamedTuple):
    target: Target
    modes: list[diagnostics.Mode]  # over the parameters
    homes: list[diagnostics.Mode]  # the same, over all that the sampler moves
    landmarks: list[diagnostics.Mode]  # likewise. None are given if there are too many parameters for jumps


def _aimed_at(model: Model, best: BestFit, for_chains: Problem, sandwich: Sandwich | None) -> _Aim:
    problem = best.surface.problem
    stretch = None if sandwich is None else stretch_for(best.surface, sandwich)
    weight = 1.0 if stretch is None else float(stretch.weight)
    prior = 0.0 if sandwich is None else sandwich.linear.prior

    def as_sampled(places: list[diagnostics.Mode]) -> list[diagnostics.Mode]:
        if stretch is None or sandwich is None:
            return places
        return [with_noise(each, stretch, sandwich.linear.slot_prior) for each in places]

    modes = diagnostics.weighed_modes(best, weight, prior)
    landmarks = diagnostics.landmarks(best, weight, prior) if beginnings.suits_jumps(problem.space) else []
    target = target_for(problem, for_chains, model, modes[0].root, stretch)
    return _Aim(target, modes, as_sampled(modes), as_sampled(landmarks))
