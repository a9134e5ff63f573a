"""What a scenario changes, and what follows from that, in plain words."""

import math

import numpy as np

from dsajax.common.text import factor_figure, figure, printable, whole_figure
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.output.scenario_inputs import Series, doses_of, first_change
from dsajax.results.estimate import Estimate


def change_in_words(slot: str, value: float, fitted: float, data: Data | None) -> str:
    """`fitted` is NaN if outbreaks differ in it. Without `data`, a time has no date."""
    kind, _, rest = slot.partition(".")
    if kind == "covariates" and value == 1:
        return printable(f"{rest} has no effect, as if it stayed at the value that R0 is for")
    if kind == "covariates":
        return printable(f"{rest} {_effect(value, fitted, ' for each unit of it')}")
    number, _, field = rest.partition(".")
    if kind == "interventions" and field == "factor":
        return f"intervention {number} {_effect(value, fitted)}"
    if kind == "interventions" and data is not None:
        start = f"intervention {number} acts from {moment(data, round(value, 2))}"
        return start if math.isnan(fitted) else f"{start} instead of {moment(data, round(fitted, 2))}"
    return printable(f"{slot} is {figure(value)}{_instead_of(fitted)}")


def _instead_of(fitted: float) -> str:
    return "" if math.isnan(fitted) else f" instead of {factor_figure(fitted)}"


def _effect(value: float, fitted: float, for_each: str = "") -> str:
    if value == 1:
        return "has no effect"
    if value == 0:
        return "stops all transmission"
    return f"multiplies transmission by {factor_figure(value)}{_instead_of(fitted)}{for_each}"


def difference_in_words(stream: str, estimate: float, lower: float, upper: float) -> str:
    """Of the changed trajectory less the fitted one."""
    noun = "cases" if stream == "infections" else printable(stream)

    def more_or_fewer(difference: float) -> str:
        return f"{whole_figure(abs(difference))} {'fewer' if round(difference) < 0 else 'more'}"

    nearest, furthest = sorted([lower, upper], key=abs)
    if round(lower) * round(upper) < 0:
        extent = f"from {more_or_fewer(lower)} to {more_or_fewer(upper)}"
    else:
        extent = f"{whole_figure(abs(nearest))} to {more_or_fewer(furthest)}"
    if not round(estimate):
        return f"about as many {noun} ({extent})"
    return f"{more_or_fewer(estimate)} {noun} ({extent})"


def series_in_words(result: Estimate, series: Series, edges: np.ndarray) -> list[str]:
    """Over the period between these edges."""
    found = []
    for name, own in series.covariates.items():
        start = min(max(first_change(result, {}, Series({name: own}, {})), 0), edges[-1])
        values = own.at(np.append(start, edges[:-1][edges[:-1] > start]))
        held = f"is {values[0]:g}" if not np.ptp(values) else f"runs between {values.min():g} and {values.max():g}"
        if start < edges[-1]:
            found.append(printable(f"{name} {held} from {moment(result.data, start)}"))
    whole = getattr(result, "original", result).data  # a group's part holds the changes of all
    for name, own in series.doses.items():
        given, real = (whole_figure(each.total_by(edges[-1])) for each in (own, doses_of(whole)[name]))
        of = name and f" of the group {name}"
        timing = f"instead of {real}" if given != real else "at other times"
        found.append(printable(f"{given} people{of} are vaccinated {timing}"))
    return found
