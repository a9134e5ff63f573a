"""What a scenario changes, and what follows from that, in plain words."""

import math

from dsajax.common.text import factor_figure, figure, printable, whole_figure
from dsajax.data.dataset import Data
from dsajax.data.description import moment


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
