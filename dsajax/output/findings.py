"""The findings that lead a report: one figure each, with its range and its meaning."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from dsajax.common.text import chance_in_words, factor_figure, printable
from dsajax.data.description import time_unit
from dsajax.models.signals import row_prefix, signals_of
from dsajax.output.wording import in_people, noun_of, range_text, rounded
from dsajax.results.estimate import Estimate
from dsajax.results.presentation import NOT_DETERMINED, PEOPLE, is_fixed, lag_facts


class Finding(NamedTuple):
    title: str
    value: str
    range: str
    meaning: str


@dataclass(frozen=True)
class _Row:
    """A finding that is one row of the summary."""

    name: str
    title: str
    meaning: str
    unit: str = ""  # "%" for a share, or "time"

    def __call__(self, result: Estimate) -> list[Finding]:
        is_unsupported = self.name in result.undetermined_rows
        if (
            self.name not in result.estimates
            or not result.has_row(self.name)
            or (math.isnan(result.estimates[self.name]) and not is_unsupported)
        ):
            return []
        unit = _time_unit(result) if self.unit == "time" else self.unit
        estimate, lower, upper = result.bounded_summary().loc[self.name] * (100 if unit == "%" else 1)
        shown = in_people if self.name in PEOPLE else rounded
        if self.name.startswith("covariates.") and abs(estimate - 1) < 0.01:
            shown = factor_figure
        value = NOT_DETERMINED if self.name in result.open_ends() else shown(estimate) + unit
        if is_fixed(self.name, lower, upper):
            return [Finding(self.title, value, "", "Fixed by what you gave, and not estimated.")]
        return [Finding(self.title, value, range_text(lower, upper, unit, shown), self.meaning)]


def _time_unit(result: Any) -> str:
    return f" {result.time_unit if result.subject == 'delay' else time_unit(result.data)}"


def _delay(result: Any) -> list[Finding]:
    if result.varying:
        means = {name: _Row("mean", f"Mean delay, {printable(name)}", "", "time") for name in result.members}
        return [each for name, row in means.items() for each in row(result.members[name])]
    rows = [
        _Row("mean", "Mean delay", "From the first event to the second, among all cases.", "time"),
        _Row("median", "Median", "Half of the delays are shorter.", "time"),
        _Row("q95", "95th percentile", "One delay in 20 is longer.", "time"),
        _Row("sd", "Standard deviation", "How much the delays differ.", "time"),
    ]
    return [each for row in rows for each in row(result)]


def _reproduction_number(result: Estimate) -> list[Finding]:
    meaning = "How many others each case infected at the start. Above 1, an outbreak grows."
    if result.specification.drift is not None:
        meaning = "How many others each case would infect among susceptible people, at the usual level of transmission."
    if result.specification.covariates:
        meaning = (
            "How many others each case would infect among susceptible people. The method says at which covariates."
        )
    return _Row("R0", "Reproduction number, R0", meaning)(result)


def _reproduction_now(result: Estimate) -> list[Finding]:
    meaning = ["How many others each case infects. Above 1, the epidemic grows.", *lag_facts(result.specification)]
    return _Row("R_now", "Reproduction number now", " ".join(meaning))(result)


def _doubling_range(slowest: float, fastest: float, unit: str) -> str:
    return range_text(math.log(2) / fastest, math.log(2) / slowest if slowest > 0 else math.inf, unit)


def _first_pace(result: Estimate) -> list[Finding]:
    rate, slowest, fastest = result.bounded_summary().loc["growth_rate"]
    if not rate > 0:
        return []
    unit = _time_unit(result)
    value = NOT_DETERMINED if "growth_rate" in result.open_ends() else rounded(math.log(2) / rate) + unit
    return [
        Finding("Doubling time", value, _doubling_range(slowest, fastest, unit), "How fast cases doubled at the start.")
    ]


def _pace_now(result: Estimate) -> list[Finding]:
    rate, lower, upper = result.bounded_summary().loc["growth_rate_now"]
    if math.isnan(rate):
        return []
    title, slowest, fastest = ("Doubling", lower, upper) if rate > 0 else ("Halving", -upper, -lower)
    unit = _time_unit(result)
    one_unit = unit.strip().removesuffix("s")
    meaning = f"If R_t stays as it is. The growth rate is {rate:.2g} ({lower:.2g} to {upper:.2g}) per {one_unit}."
    value = rounded(math.log(2) / abs(rate)) + unit if lower * upper > 0 else NOT_DETERMINED
    return [Finding(f"{title} time now", value, _doubling_range(slowest, fastest, unit), meaning)]


def _chance_of_growth(result: Estimate) -> list[Finding]:
    chance = chance_in_words(result.headline["probability_growing"])
    return [Finding("Chance that it is growing", chance, "", "At the end of the data.")]


def _outcomes(result: Estimate) -> list[Finding]:
    found = []
    base = "Of the infections in these data."
    since = "From infection, on average."
    if result.is_current:  # its infections are those of the first signal
        first = noun_of(next(iter(result.data.events)))
        base = f"Of the {first} that are counted now."
        since = since if result.specification.delay else f"From the dates of the {first}, on average."
    for name in signals_of(result.specification):
        shown = printable(name)
        prefix = row_prefix(result.specification, name)
        rows = [
            _Row(f"{prefix}share", f"Share with {shown}", base, "%"),
            _Row(f"{prefix}delay.mean", f"Delay to {shown}", since, "time"),
            _Row(f"{prefix}duration.mean", f"Duration of {shown}", "How long each one is counted in it.", "time"),
        ]
        found += [each for row in rows for each in row(result)]
    return found


def _covariates(result: Estimate) -> list[Finding]:
    meaning = "For each unit of it, transmission is multiplied by this. That is an association in time, and no proof."
    names = result.specification.covariates or ()
    return [
        each for name in names for each in _Row(f"covariates.{name}", f"Factor of {printable(name)}", meaning)(result)
    ]


def _herd_immunity(result: Estimate) -> list[Finding]:
    estimate, lower, upper = 100 * result.herd_immunity_threshold()
    value = NOT_DETERMINED if "R0" in result.open_ends() else f"{rounded(estimate)}%"
    meaning = "The share infected when the epidemic can no longer grow. Vaccination at random would need more."
    return [Finding("Herd-immunity threshold", value, range_text(lower, upper, "%"), meaning)]


_ROWS = [
    _Row(
        "transmission_share", "Share in transmission", "Of all infections, those that this group's cases caused.", "%"
    ),
    _Row("infected_share", "Infected so far", "Of all people, within these data, by the survey.", "%"),
    _Row("generation_time", "Generation time", "The average time from one infection to those that it causes.", "time"),
    _Row("infectious.mean", "Infectious period", "How long a case can infect others, on average.", "time"),
    _Row("final_size", "Final size", "The cases expected by the end, if transmission goes on as in the model."),
    _Row(
        "n_effective",
        "Effective population",
        "How many were at risk, judging by how the outbreak slowed. It is no census count.",
    ),
    _Row("endemic_incidence", "Endemic level", "The share of people infected per unit of time, in the long run.", "%"),
    _Row("immunity.mean", "Immunity", "How long it lasts after an infection, on average.", "time"),
    _Row("vaccination.efficacy", "Vaccine efficacy", "The chance that a dose protects a susceptible person.", "%"),
    _Row("attack_rate", "Attack rate", "The share of that population expected to be infected in the end.", "%"),
]
_FINDINGS: dict[str, Callable[[Estimate], list[Finding]]] = {
    **{row.name: row for row in _ROWS},
    "wave_size": _Row("final_size", "Size of this wave", "The cases expected by the time that it is over."),
    "R0": _reproduction_number,
    "R_now": _reproduction_now,
    "growth_rate": _first_pace,
    "growth_rate_now": _pace_now,
    "probability_growing": _chance_of_growth,
    "outcomes": _outcomes,
    "delay": _delay,
    "ratio": _Row("ratio", "Case fatality ratio", "The share of these cases that will have died in the end.", "%"),
    "naive": _Row(
        "naive", "Naive ratio", "The deaths so far over all cases, including those that are still open.", "%"
    ),
    "covariates": _covariates,
    "herd_immunity": _herd_immunity,
}


def findings(result: Any) -> list[Finding]:
    return [each for name in result.finding_names for each in _FINDINGS[name](result)]
