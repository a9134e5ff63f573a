"""The epidemic models."""

import dataclasses
import datetime
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, TypeAlias

import equinox as eqx
import jax
import numpy as np

from dsajax.common.dates import parse_iso_date
from dsajax.common.errors import InputError, choice
from dsajax.common.hints import Converted
from dsajax.common.labels import quoted
from dsajax.common.steps import Steps, doses_as_steps, steps_by_name
from dsajax.models.covariates import CovariateValues, as_series, in_stretches
from dsajax.models.drift import Drift, as_drift
from dsajax.models.families import Exponential
from dsajax.models.groups import Groups, as_groups
from dsajax.models.imports import Imports
from dsajax.models.interventions import Intervention, as_interventions
from dsajax.models.law import Law
from dsajax.models.mixing import Degrees, Frailty, as_frailty, as_network
from dsajax.models.reporting.noise import NegativeBinomial, NoiseOption, as_noise
from dsajax.models.reporting.part import ReportingPart, as_reporting
from dsajax.models.reporting.weekday import Weekday, WeekdayOption, as_weekday
from dsajax.models.shifted import as_law
from dsajax.models.signals import AnySignal, Outcome, as_outcomes, as_signals
from dsajax.models.slots import (
    NamedSlots,
    Slot,
    Slotted,
    named_parameters,
    parameter,
    parameter_with,
    part,
    require_known,
    slots,
)
from dsajax.models.vaccination import Doses, Vaccination, as_vaccination, doses_from
from dsajax.runtime.arrays import Array

# Stands for a law that was left out, which with a generation time means no law at all.
_LEFT_OUT = Exponential()

SeedAge: TypeAlias = Converted[float | Literal["stable"] | Law, float | str | Law]


def _as_seed_age(value: Any) -> float | str | Law:
    if isinstance(value, Law):
        require_known(value, "use a law for the seeds' ages")
        return value
    if isinstance(value, str) and value == "stable":
        return value
    if isinstance(value, numbers.Real) and 0 <= float(value) < math.inf:
        return float(value)
    raise InputError(
        f"seed_age is {value!r}. Give 0 for seeds infected at time zero, a number for ages uniform up to "
        "it, 'stable' for the mix of exponential growth, or a law of their ages."
    )


def _check_law(name: str, value: Any, optional: bool = False) -> None:
    if not isinstance(value, Law) and not (optional and value is None):
        hint = f"Write {value.__name__}(), with brackets." if isinstance(value, type) else "Try Gamma()."
        raise InputError(f"{name} must be a law; got {value!r}. {hint}")


class SIR(Slotted):
    """The non-Markovian epidemic of Di Lauro et al. (2022), Dynamic Survival Analysis.

    Args:
        rho: Seeds (those infected at time zero) per initially susceptible person.
        contact: The contact interval. Its hazard is the rate of infectious contacts by age.
        infectious: The infectious period.
        seed_age: How long the seeds have been infected: 0, a number (uniform up to it), "stable" (the
            mix of exponential growth) or a law.
        latent: The time from infection to infectiousness. The two laws above then count from its end.
        interventions: One `Intervention` or several.
        delay: The time from infection to report. The data's infections are then reports.
        noise: "negbin" or a `NegativeBinomial`, for counts that scatter more than independent cases do.
        weekday: True or a `Weekday`, for counts that depend on the day of the week.
        generation: The time from an infection to those that it causes, in place of `contact` and `latent`.
            `infectious` is then needed only for data on recoveries or periods.
        R0: With `generation`, how many others a case infects while everyone is susceptible.
        drift: `Drift()`, for transmission that wanders over time.
        network: `Degrees`, for a random contact network. `contact` is then the contact interval of one pair.
        frailty: `Frailty`, for people who differ in susceptibility.
        outcomes: An `Outcome` for each stream such as deaths, by its name in the data.
        reporting: Further ways in which counts differ from the cases that are due: a `ReportingPart` for each, by name.
        groups: `Groups` that infect each other, such as age bands.
        covariates: A slot for each of the data's covariates, by name. Transmission is multiplied by slot ** value.
        covariate_values: Set by the functions that take their values, so that a fitted model can be solved.
        signals: A `Signal` for each further stream, such as visits or beds in use, by its name in the data.
        imports: Set by `fit` and `sample`, from the data's imported cases.
        immunity: The time from the end of infectiousness until one is susceptible again. Without it, that is never.
        vaccination: A `Vaccination`, for data with doses.
        doses: Set by the functions that take them, so that a fitted model can be solved.
    """

    rho: Slot = parameter("seeds")
    contact: Law = part(_LEFT_OUT, as_law)
    infectious: Law = part(_LEFT_OUT, as_law)
    seed_age: SeedAge = eqx.field(default=0.0, static=True, converter=_as_seed_age)
    latent: Law | None = part(None, as_law)
    interventions: Converted[Intervention | Sequence[Intervention] | None, tuple[Intervention, ...]] = part(
        (), as_interventions
    )
    delay: Law | None = part(None, as_law)
    noise: Converted[NoiseOption, NegativeBinomial | None] = part(None, as_noise)
    weekday: Converted[WeekdayOption, Weekday | None] = part(None, as_weekday)
    generation: Law | None = part(None, as_law)
    R0: Slot = parameter_with("generation", "reproduction")
    drift: Converted[Drift | bool | None, Drift | None] = part(None, as_drift)
    network: Converted[Degrees | bool | None, Degrees | None] = part(None, as_network)
    frailty: Converted[Frailty | bool | None, Frailty | None] = part(None, as_frailty)
    outcomes: Converted[Mapping[str, Outcome] | None, dict[str, Outcome] | None] = part(None, as_outcomes)
    reporting: Converted[Mapping[str, ReportingPart] | None, dict[str, ReportingPart] | None] = part(None, as_reporting)
    groups: Groups | None = part(None, as_groups)
    covariates: NamedSlots = named_parameters("effect")
    covariate_values: CovariateValues | None = eqx.field(default=None, repr=False, metadata={"kind": None})
    signals: Converted[Mapping[str, AnySignal] | None, dict[str, AnySignal] | None] = part(None, as_signals)
    imports: Imports | None = part()
    immunity: Law | None = part(None, as_law)
    vaccination: Vaccination | None = part(None, as_vaccination)
    doses: Doses | None = eqx.field(default=None, repr=False, metadata={"kind": None})

    def __post_init__(self) -> None:
        for name in ("contact", "infectious"):
            if self.generation is not None and getattr(self, name) is _LEFT_OUT:
                setattr(self, name, None)

    def __check_init__(self) -> None:
        for name in ("latent", "delay", "generation", "immunity"):
            _check_law(name, getattr(self, name), optional=True)
        for name in ("contact", "infectious"):
            _check_law(name, getattr(self, name), optional=self.generation is not None)
        for name in set(self.outcomes or ()) & set(self.signals or ()):
            raise InputError(f"{name!r} is both an outcome and a signal. Give it once.")
        if self.generation is None and self.R0 is not None:
            raise InputError("R0 is a parameter only beside a generation time. Give generation= too, or leave R0 out.")
        for name in ("contact", "latent"):
            if self.generation is not None and getattr(self, name) is not None:
                raise InputError(
                    f"A generation time already says when each case infects others, so it takes the place of {name}. "
                    "Leave out one of the two."
                )
        if self.network is not None and self.generation is not None:
            raise InputError(
                "On a network, the generation time and R0 follow from the degrees and one pair's contact interval, so "
                "they cannot be given too. Give contact= in place of generation=, or use a frailty."
            )
        if self.network is not None and self.frailty is not None:
            raise InputError(
                "A network and a frailty both make the most exposed fall ill first, and the model has one such rule. "
                "Leave out one of the two."
            )
        if self.groups is not None and (self.network is not None or self.frailty is not None):
            raise InputError(
                f"groups cannot go with a {'frailty' if self.network is None else 'network'}: each says who is most "
                "exposed, and the model has one such rule. Leave out one of the two."
            )
        for name in ("immunity", "vaccination"):
            if getattr(self, name) is not None and (self.network is not None or self.frailty is not None):
                raise InputError(
                    f"{name} cannot go with a {'frailty' if self.network is None else 'network'}, in which the past "
                    "pressure alone says who is left to infect. Leave out one of the two, or use groups."
                )

    def __hash__(self) -> int:
        leaves, structure = jax.tree.flatten(self)  # neither a dictionary nor an array has a hash of its own
        return hash((structure, *(each.tobytes() if isinstance(each, np.ndarray) else each for each in leaves)))


class Intensity(Slotted):
    """A contact intensity beta(u, v) with slots to estimate: declare them and write `__call__`.

    `u` is the susceptible's age and `v` the infective's; they come as arrays that broadcast.
    """

    def __call__(self, u: Array, v: Array) -> Array:
        raise NotImplementedError


class PlainIntensity(Intensity):
    function: Callable[[Array, Array], Array] = eqx.field(static=True)

    def __call__(self, u: Array, v: Array) -> Array:
        return self.function(u, v)


def _as_intensity(value: Any) -> Intensity:
    if isinstance(value, type) or not callable(value):
        raise InputError(f"contact must be a function beta(u, v) or an Intensity; got {value!r}.")
    return value if isinstance(value, Intensity) else PlainIntensity(value)


class GeneralSIR(Slotted):
    """The paper's first system, whose contact intensity also depends on the susceptible's age.

    Args:
        contact: A function beta(u, v), or an `Intensity` if it has parameters to estimate.
        susceptible_age: The law of the susceptibles' ages at time zero.

    The other arguments are those of `SIR`.
    """

    rho: Slot = parameter("seeds")
    contact: Converted[Callable[[Array, Array], Array], Intensity] = part(None, _as_intensity)
    infectious: Law = part(Exponential(), as_law)
    susceptible_age: Law = part()
    seed_age: SeedAge = eqx.field(default=0.0, static=True, converter=_as_seed_age)
    noise: Converted[NoiseOption, NegativeBinomial | None] = part(None, as_noise)
    weekday: Converted[WeekdayOption, Weekday | None] = part(None, as_weekday)

    latent: ClassVar[None] = None
    delay: ClassVar[None] = None
    generation: ClassVar[None] = None
    drift: ClassVar[None] = None
    network: ClassVar[None] = None
    frailty: ClassVar[None] = None
    outcomes: ClassVar[None] = None
    signals: ClassVar[None] = None
    imports: ClassVar[None] = None
    immunity: ClassVar[None] = None
    vaccination: ClassVar[None] = None
    doses: ClassVar[None] = None
    reporting: ClassVar[None] = None
    groups: ClassVar[None] = None
    covariates: ClassVar[None] = None
    covariate_values: ClassVar[None] = None
    interventions: ClassVar[tuple[Intervention, ...]] = ()

    def __check_init__(self) -> None:
        _check_law("infectious", self.infectious)
        _check_law("susceptible_age", self.susceptible_age)


Model = SIR | GeneralSIR

# The slots that shape the epidemic, as against its reporting.
DYNAMICS = (
    "rho", "contact", "infectious", "latent", "interventions", "delay", "susceptible_age", "generation", "R0",
    "network", "frailty", "outcomes", "signals", "imports", "groups.susceptibility", "covariates", "immunity",
    "vaccination",
)  # fmt: skip


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"Expected a model such as SIR(...), and got {type(model).__name__}.")


def require_solvable(model: Model, purpose: str, under: tuple[str, ...] = DYNAMICS, path: bool = True) -> None:
    """`path` is whether a drift must have its path too."""
    check_model(model)
    if path and model.drift is not None and model.drift.path is None:
        raise InputError(
            f"To {purpose}, a drift needs its path. Give Drift(path=...), or use the model of a fit or of a "
            "simulated outbreak."
        )
    on_calendar(model, None)
    require_known(model, purpose, under)
    batched = [entry.name for entry in slots(model) if not entry.is_free and jax.numpy.ndim(entry.value)]
    if batched:
        raise InputError(f"{batched[0]} holds an array. Give one number, or map over the model with vmap.")


def on_calendar(model: Model, origin: datetime.datetime | None) -> Model:
    """The model with its interventions' dates turned into days since `origin`."""

    def timed(each: Intervention) -> Intervention:
        if each.date is None:
            return each
        if origin is None:
            raise InputError(f"The intervention of {each.date} needs data with dates. Give its time instead.")
        days = (parse_iso_date(each.date) - origin).total_seconds() / 86400
        if days < 0:
            raise InputError(f"The intervention of {each.date} precedes the data, which start on {origin:%F}.")
        return Intervention(days, each.factor)

    if not any(each.date for each in model.interventions):
        return model
    assert isinstance(model, SIR)
    return dataclasses.replace(model, interventions=[timed(each) for each in model.interventions])


def with_covariates(model: Model, series: Mapping[str, Steps]) -> Model:
    """With these values of its covariates. Any that they lack must be in the model already."""
    if model.covariates is None:
        return model
    known = as_series(model.covariate_values) | dict(series)
    if missing := [name for name in model.covariates if name not in known]:
        others = f" There are values for {quoted(series)}." if series else ""
        raise InputError(
            f"The model's covariate {missing[0]!r} has no values.{others} Give them as covariates= to Data, read, "
            "solve or simulate (--covariate)."
        )
    values = in_stretches({name: known[name] for name in model.covariates}, model.covariate_values)
    return dataclasses.replace(model, covariate_values=values)


def with_given_covariates(model: Model, given: Any) -> Model:
    """From a user's values for each unit of time, if there are any."""
    series = steps_by_name(given, np.arange(2.0))
    for name in series:
        choice("covariate of the model", name, model.covariates or ())
    return with_covariates(model, series) if series or model.covariate_values is None else model


def with_doses(model: Model, shares: Sequence[Steps] | None) -> Model:
    """With each group's share that is vaccinated in every interval. Without them, the model must have some already."""
    if model.vaccination is None and shares is not None:
        raise InputError("There are doses, and the model has no vaccine. Give SIR(vaccination=Vaccination(...)).")
    if model.vaccination is not None and shares is None and model.doses is None:
        raise InputError(
            "The model's vaccination has no doses. Give them as doses= to Data, read, solve or simulate (--doses)."
        )
    if shares is None:
        return model
    assert isinstance(model, SIR)
    return dataclasses.replace(model, doses=doses_from(shares))


def with_given_doses(model: Model, given: Any) -> Model:
    """From a user's shares for each unit of time: for all groups alike, or by name."""
    if given is None:
        return with_doses(model, None)
    names = list(model.groups.sizes) if model.groups else [""]
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name in given if isinstance(given, Mapping) else ():
        choice("group for the doses", name, names if model.groups else ())
    return with_doses(model, [_shares_in_time(by_name.get(name, [0])) for name in names])


def _shares_in_time(given: Any) -> Steps:
    """One number goes on until everyone has had a dose."""
    steps = doses_as_steps(given, np.arange(2.0))
    if np.ndim(given) or not steps.values[0]:
        return steps
    return Steps(np.ones(1), np.array([0, 1 / steps.values[0]]))


def with_reporting(model: Model, noise: NoiseOption, weekday: WeekdayOption) -> Model:
    """The model with `noise` and `weekday` set, where they are given."""
    check_model(model)
    options: dict[str, Any] = {"noise": noise, "weekday": weekday}
    given = {name: value for name, value in options.items() if value is not None}
    return dataclasses.replace(model, **given) if given else model
