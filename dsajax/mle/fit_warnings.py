"""What a fit must own up to."""

import numpy as np

from dsajax.common.text import figure, listed
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.data.observations import time_scale
from dsajax.data.units import has_count, unit_in
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.space import Space
from dsajax.inference.search.surface import Surface
from dsajax.models.flexible import is_bend
from dsajax.models.groups import Groups, looks_transposed
from dsajax.models.roles import is_modulated
from dsajax.models.sir import SIR, Model
from dsajax.results.agreement import disagreement, not_matched
from dsajax.results.bands import usual_edges
from dsajax.results.residuals import Compared, Scatter
from dsajax.results.seen import SIZES
from dsajax.results.waves import rough_trajectory
from dsajax.signals.names import EVENTS

# Fits within this many log-likelihood units of the best are treated as fitting about as well.
ABOUT_AS_WELL = 4.0
WIDE = 0.5  # a standard error on a log scale: a factor of e either way
NUISANCE = ("noise.", "weekday.", "reporting.", "drift.")
# Counts are overdispersed if their excess variance is both large enough to matter and beyond chance.
_NOTABLE_VARIANCE = 1.3
_BEYOND_CHANCE = 3  # normal deviates
# Likewise for streaks. Counts that hug the curve may run in streaks without harm.
_NOTABLE_CORRELATION = 0.4
_CORRELATION_BEYOND_CHANCE = 2.5  # standard errors
_HARMLESS_VARIANCE = 0.7
_PAST_PEAK = 0.9  # the curve has turned once it falls below this share of its height
# An epidemic that turns with fewer of its people infected than this has an R0 within about 5% of 1.
_HARDLY_ANYONE = 0.1
_CLEAR_TURN = 2  # the factor by which cases rose to their peak, and fell from it
_FEWEST_TESTED = 200  # cases, in the outbreaks on which coverage has been measured
_CLEAR_CONTRAST = 0.1  # between two groups' shares that have had a dose
_SHALLOW_TROUGH = 20  # cases in a generation. With fewer, an epidemic may well die out between its waves
_ALLOWED_FOR = "Calibrated intervals and the outbreak bootstrap are widened for that, and other kinds are too narrow."


def not_converged(reason: str) -> Notice:
    return Notice(
        "not_converged",
        f"{reason} Do not rely on the estimates. Fix a parameter that is known, choose simpler laws, or "
        "try another seed.",
        SIZES,
    )


def stopped_short(shortfall: str) -> Notice:
    return Notice(
        "not_converged",
        f"The optimiser stopped {shortfall} log-likelihood units below the best fit that the built-in search finds. Do "
        "not rely on the estimates. Take more steps, try another learning rate, or use fit without an optimizer.",
    )


def unconfirmed(grid_error: float, grid_is_chosen: bool) -> list[Notice]:
    """`grid_error` is how far a finer grid moved the log-likelihood, or zero if it agreed."""
    if not grid_error:
        return []
    if grid_is_chosen:
        advice = f"Halving the step moves the log-likelihood by {grid_error:.2g}. Give a smaller step, or none."
        return [Notice("coarse_grid", advice)]
    return [not_converged(f"The log-likelihood still moved by {grid_error:.2g} on the finest grid.")]


def at_bound(surface: Surface) -> list[Notice]:
    space = surface.problem.space
    x = surface.peak.x[0]
    values = space.values(x)
    found = []
    for side, at in np.argwhere(space.touching(x)):
        name = space.names[at]
        end = ("lower", "upper")[side]
        if side and name.startswith("reporting.") and name.endswith(".dispersion"):  # nobody asked for that noise
            continue
        if space.binding[side, at]:
            advice = f"its {end} bound. The data favour values beyond it, so check the bound"
        elif name == "noise.dispersion" and side:
            advice = "its upper limit. The counts show no extra scatter, so the noise can be left out"
        elif name == "drift.sd" and not side:
            advice = "its lower limit. The data show no change in transmission, so the drift can be left out"
        else:
            advice = (
                f"the {end} limit of the search. The data do not hold it on that side, so that value is no "
                "estimate. Fix it, or give it a prior"
            )
        found.append(Notice("at_bound", f"{name} ended at {figure(values[name])}, {advice}."))
    return found


def weakly_identified(surface: Surface, reproduction: np.ndarray | None) -> list[Notice]:
    """`reproduction` is the range of R0 over the fits that are about as good as the best."""
    problem = surface.problem
    space = surface.problem.space
    errors = surface.information.standard_errors()
    good = surface.known.take(surface.top - surface.known.objective < 2)
    spans = np.ptp(space.limits, axis=0)
    # A flexible law's slots make up for each other, and its shape has a warning of its own.
    flexible = tuple(name.split("bends.")[0] for name in space.names if is_bend(name))
    loose = [
        name
        for at, name in enumerate(space.names)
        if not name.startswith(NUISANCE)
        and not name.startswith(flexible)
        and ((errors[at] > WIDE and spans[at] > 4 * WIDE) or np.ptp(good.x[:, at]) > 4 * WIDE)
    ]
    wide = reproduction is not None and not reproduction[1] < 2 * reproduction[0]
    if not loose and not wide:
        return []
    sentences = [f"The data do not pin down {listed(loose + (['R0'] if wide else []))}."]
    if wide and reproduction is not None:
        row = problem.row_names.index("R0")
        reach = problem.row_values(surface.known.rows)[
            surface.top - surface.known.objective <= 1.1 * ABOUT_AS_WELL, row
        ]
        low = reproduction[0] if reproduction[0] > 0 else reach.min()
        high = figure(reproduction[1], 3) if np.isfinite(reproduction[1]) else f"{figure(reach.max(), 3)} and beyond"
        sentences.append(
            f"Quite different values of R0 fit about as well: from {figure(low, 3)} to {high}, all within "
            f"{ABOUT_AS_WELL:g} log-likelihood units of the best."
        )
    streams = problem.design.streams
    missing = [name for name in ("recoveries", "periods") if name not in streams]
    sentences.append("Read the intervals, not the estimates.")
    if isinstance(problem.template, SIR) and problem.template.generation is None and problem.design.per_case:
        sentences.append(
            "If you know the generation time, give it: generation=Gamma(mean, sd), or --generation-time MEAN,SD."
        )
    sentences.append(
        "To narrow them, fix what is known (such as the infectious period) or give it a prior"
        + (f", or add {' or '.join(missing)}." if missing else ".")
    )
    return [Notice("weakly_identified", " ".join(sentences))]


def estimated_mixing(space: Space, data: Data) -> list[Notice]:
    names = [name for name in space.names if name.startswith(("network.", "frailty."))]
    if not names:
        return []
    what = "a frailty" if "frailty.cv" in names else "a degree distribution"
    mimics = "other laws" if data.population is not None else "a smaller population, other laws"
    return [
        Notice(
            "mixing_estimated",
            f"One epidemic curve seldom identifies {what}: {mimics} or a change in behaviour can bend the curve as "
            f"it does. So the values of {listed(names)} hold only if the rest of the model is right. If a survey or "
            "another study gives them, fix them or use it as a prior.",
        )
    ]


def confounded_efficacy(model: Model, data: Data) -> list[Notice]:
    """Only a group that is vaccinated later than another shows what would have happened without the vaccine."""
    if model.vaccination is None or model.doses is None or isinstance(model.vaccination.efficacy, float):
        return []
    if np.ptp(model.doses.by(np.linspace(0, data.horizon, 100), np), axis=1).max() > _CLEAR_CONTRAST:
        return []
    message = (
        "One curve cannot tell a vaccine's efficacy from a change in behaviour during the campaign. So the estimate, "
        "and any cases averted, hold only if transmission was otherwise as the model has it. Fix the efficacy from a "
        "trial, or give groups that were vaccinated at different times."
    )
    return [Notice("efficacy_confounded", message)]


def deep_trough(surface: Surface, data: Data, expected: np.ndarray | None) -> list[Notice]:
    """`expected` is the fitted rate of the first stream, by cell."""
    problem = surface.problem
    first = next(iter(data.streams))
    if problem.template.immunity is None or expected is None or first not in EVENTS or not has_count(data):
        return []
    generation = problem.table(surface.peak.rows)["generation_time"].iloc[0] / float(problem.grid.width)
    least = expected[expected.argmax() :].min() / expected.sum() * data.cases(first) / data.sampled * generation
    if least >= _SHALLOW_TROUGH:
        return []
    message = (
        f"After its peak the epidemic falls to fewer than {_SHALLOW_TROUGH} cases in a generation. Chance then decides "
        "whether and when it returns, which the model leaves out. So these data do not show how long immunity lasts. "
        "If only some cases are counted, give sampled= (--sampled). If cases came from elsewhere, give imported=."
    )
    return [
        Notice(
            "deep_trough",
            message,
            tuple(name for name in problem.row_names if name.startswith(("immunity.", "endemic"))),
        )
    ]


def misfit(model: Model, found: Scatter | None) -> list[Notice]:
    if found is None:
        return []
    notices = []
    if model.noise is None and found.ratio > _NOTABLE_VARIANCE and found.excess > _BEYOND_CHANCE:
        notices.append(
            Notice(
                "overdispersed",
                f"The counts scatter around the curve with {figure(found.ratio, 3)} times the variance of "
                f"independent cases. {_ALLOWED_FOR} A change in transmission looks the same, so the sizes are not "
                'determined. If it is only noise, noise="negbin" (--noise negbin) gives them, and better estimates.',
                SIZES,
            )
        )
    streaky = found.correlation > max(_NOTABLE_CORRELATION, _CORRELATION_BEYOND_CHANCE / found.intervals**0.5)
    if streaky and found.ratio > _HARMLESS_VARIANCE:
        notices.append(
            Notice(
                "autocorrelated",
                f"The counts stay above or below the curve for long stretches (correlation "
                f"{found.correlation:.2f} between neighbours). The model misses part of their shape. "
                f"{_ALLOWED_FOR} No interval can mend a wrong model, so the sizes are not determined. If transmission "
                "changed, use track (dsajax track) or a drift. Otherwise try other laws or a shorter window.",
                SIZES,
            )
        )
    return notices


def streams_not_matched(problem: Problem, data: Data, streams: dict[str, Compared]) -> list[Notice]:
    findings = {
        name: disagreement(each.counts, each.mean[None], each.variance, unit_in(data, name))
        for name, each in streams.items()
    }
    return [not_matched(name, each, problem.row_names, len(streams) == 1) for name, each in findings.items() if each]


def before_peak(data: Data, expected: np.ndarray | None) -> list[Notice]:
    """`expected` is the fitted rate of the first stream over the data's window."""
    if expected is None or data.population is not None or expected[-1] < _PAST_PEAK * expected.max():
        return []
    return [
        Notice(
            "before_peak",
            "The fitted curve has not clearly peaked by the end of the data, so the effective population, "
            "the final size and any forecast rest on little. Refit as more data come in.",
        )
    ]


def turned_early(model: Model, data: Data) -> list[Notice]:
    """For a known population that hardly shrinks, in a model that has no other way to end an epidemic."""
    if data.population is None or data.infections is None or is_modulated(model) or model.vaccination is not None:
        return []
    share = data.cases("infections") / data.sampled / data.population
    trajectory = rough_trajectory(data, "infections", usual_edges(data), time_scale(data) / 4)
    if share > _HARDLY_ANYONE or trajectory.max() < _CLEAR_TURN * max(trajectory[0], trajectory[-1]):
        return []
    message = (
        f"The cases rose and fell, although only {figure(100 * share, 2)}% of the population were infected by this "
        "count. That is too few to have slowed an epidemic, so under-reporting or a fall in transmission must explain "
        "the turn. The model has neither, so R0 and the sizes are not determined. Give the share of cases that are "
        "reported as sampled= (--sampled), leave the population out, or use track (dsajax track)."
    )
    return [Notice("turned_early", message, ("R0", *SIZES))]


def small_outbreak(data: Data) -> list[Notice]:
    counted = [data.cases(name) / data.sampled for name in EVENTS if name in data.events and has_count(data)]
    if not counted or max(counted) >= _FEWEST_TESTED:
        return []
    message = (
        f"With only {max(counted):,.0f} cases, chance plays so large a part that the intervals are approximate. Their "
        f"coverage has been measured on outbreaks of {_FEWEST_TESTED} cases or more. Fix whatever is known."
    )
    return [Notice("small_outbreak", message)]


def transposed(groups: Groups | None) -> list[Notice]:
    message = groups and looks_transposed(groups)
    return [Notice("contacts_transposed", message)] if message else []
