"""What a fit must own up to."""

import numpy as np

from dsajax._text import figure, listed
from dsajax.data.dataset import Data, Notice
from dsajax.inference.landscape import Landscape
from dsajax.inference.residuals import Scatter
from dsajax.models.sir import Model

# Fits within this many log-likelihood units of the best are treated as fitting about as well.
ABOUT_AS_WELL = 4.0
_WIDE = 0.5  # a standard error on a log scale: a factor of e either way
_REPORTING = ("noise.", "weekday.")


def not_converged(reason: str) -> Notice:
    return Notice(
        "not_converged",
        f"{reason} Do not rely on the estimates. Fix a parameter that is known, choose simpler laws, or "
        "try another seed.",
    )


def at_bound(land: Landscape) -> list[Notice]:
    space, x = land.problem.space, land.peak.x[0]
    values, found = space.values(x), []
    for side, at in np.argwhere(space.touching(x)):
        name, end = space.names[at], ("lower", "upper")[side]
        if space.binding[side, at]:
            advice = f"its {end} bound. The data favour values beyond it, so check the bound"
        elif name == "noise.dispersion" and side:
            advice = "its upper limit. The counts show no extra scatter, so the noise can be left out"
        else:
            advice = (
                f"the {end} limit of the search. The data do not hold it on that side, so that value is no "
                "estimate. Fix it, or give it a prior"
            )
        found.append(Notice("at_bound", f"{name} ended at {figure(values[name])}, {advice}."))
    return found


def weakly_identified(land: Landscape, reproduction: np.ndarray | None) -> list[Notice]:
    """`reproduction` is the range of R0 over the fits that are about as good as the best."""
    problem, space = land.problem, land.problem.space
    errors = land.curvature.standard_errors()
    good = land.known.take(land.top - land.known.objective < 2)
    spans = np.ptp(space.limits, axis=0)
    loose = [
        name
        for at, name in enumerate(space.names)
        if not name.startswith(_REPORTING)
        and ((errors[at] > _WIDE and spans[at] > 4 * _WIDE) or np.ptp(good.x[:, at]) > 4 * _WIDE)
    ]
    wide = reproduction is not None and not reproduction[1] < 2 * reproduction[0]
    if not loose and not wide:
        return []
    sentences = [f"The data do not pin down {listed(loose + ['R0'] * wide)}."]
    if wide and reproduction is not None:
        row = problem.row_names.index("R0")
        reach = problem.row_values(land.known.rows)[land.top - land.known.objective <= 1.1 * ABOUT_AS_WELL, row]
        low = reproduction[0] if reproduction[0] > 0 else reach.min()
        high = figure(reproduction[1], 3) if np.isfinite(reproduction[1]) else f"{figure(reach.max(), 3)} and beyond"
        sentences.append(
            f"Quite different values of R0 fit about as well: from {figure(low, 3)} to {high}, all within "
            f"{ABOUT_AS_WELL:g} log-likelihood units of the best."
        )
    streams = problem.design.streams
    missing = [name for name in ("recoveries", "periods") if name not in streams]
    sentences.append(
        "Read the intervals, not the estimates. To narrow them, fix what is known (such as the infectious "
        "period) or give it a prior" + (f", or add {' or '.join(missing)}." if missing else ".")
    )
    return [Notice("weakly_identified", " ".join(sentences))]


def misfit(model: Model, found: Scatter | None) -> list[Notice]:
    if found is None:
        return []
    notices = []
    if model.noise is None and found.ratio > 1.3 and found.excess > 3:
        notices.append(
            Notice(
                "overdispersed",
                f"The counts scatter around the curve with {figure(found.ratio, 3)} times the variance of "
                f"independent cases, so the intervals are too narrow, by a factor of about "
                f'{figure(found.ratio**0.5, 2)}. Use noise="negbin" (--noise negbin).',
            )
        )
    if found.ratio > 0.7 and found.correlation > max(0.4, 3.5 / found.intervals**0.5):
        notices.append(
            Notice(
                "autocorrelated",
                f"The counts stay above or below the curve for long stretches (correlation "
                f"{found.correlation:.2f} between neighbours). The model misses part of their shape, which "
                "the intervals do not allow for. Try other laws, an intervention or a shorter window.",
            )
        )
    return notices


def before_peak(data: Data, expected: np.ndarray | None) -> list[Notice]:
    """`expected` is the fitted rate of the first stream over the data's window."""
    if expected is None or data.population is not None or expected[-1] < 0.9 * expected.max():
        return []
    return [
        Notice(
            "before_peak",
            "The fitted curve has not clearly peaked by the end of the data, so the effective population, "
            "the final size and any forecast rest on little. Refit as more data come in.",
        )
    ]
