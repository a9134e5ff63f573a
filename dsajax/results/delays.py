"""`DelayEstimate`: what a fit, a bootstrap and a posterior of a delay's law share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.common.labels import ByName, label_among
from dsajax.common.text import printable
from dsajax.data.delays import AnyDelays, Delays
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.problem.delay_slots import of_group
from dsajax.inference.problem.space import scale_of
from dsajax.likelihood.delays import by_group
from dsajax.models.families import Gamma
from dsajax.models.flexible import is_bend
from dsajax.models.law import Law
from dsajax.models.shifted import Shifted
from dsajax.models.slots import Entry, fill, slots
from dsajax.models.varying import Varying
from dsajax.results.presentation import Presentation, shown_table
from dsajax.results.result import Call, Result

INDEPENDENT_PAIRS = "that the pairs are independent"
_WIDEST = 1.0  # the sd of a slot's log, as a prior
_DEVIATIONS = 3.92  # across a 95% interval


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayEstimate(Result):
    """The law of a delay. It serves wherever a law does, and brings its uncertainty along.

    Attributes:
        data: The `Delays`, or a dictionary of them by group.
    """

    specification: Any
    data: AnyDelays

    subject = "delay"

    @cached_property
    def groups(self) -> ByName[Delays]:
        return by_group(self.specification, self.data)

    @property
    def time_unit(self) -> str:
        return "days" if next(iter(self.groups.values())).is_dated else "time units"

    @property
    def free_slots(self) -> list[str]:
        return [each.name for each in slots(self.specification) if each.is_free]

    @property
    def varying(self) -> list[str]:
        return [each.name for each in slots(self.specification) if isinstance(each.value, Varying)]

    @property
    def central_draw(self) -> dict[str, float]:
        return self.estimates

    @cached_property
    def model(self) -> Law:
        """The law with a number in every slot."""
        self._require_one_law()
        return fill(self.specification, {name: float(self.central_draw[name]) for name in self.free_slots})

    def _require_one_law(self) -> None:
        if self.varying:
            raise InputError(
                f"Each group has a law of its own. Choose one, as in result.members[{next(iter(self.groups))!r}]."
            )

    @cached_property
    def members(self) -> ByName[Any]:
        if not isinstance(self.data, Mapping):
            return ByName()
        return ByName((name, _part_of(self, name)) for name in self.groups)

    @property
    def leading_rows(self) -> list[str]:
        return [] if self.varying else super().leading_rows

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        ends = zip(self.estimates, self.interval_ends(0.95), strict=True)
        found = {name: (bool(lower in (0, -np.inf)), bool(upper == np.inf)) for name, (lower, upper) in ends}
        return {name: sides for name, sides in found.items() if any(sides) and self.has_row(name)}

    @property
    def finding_names(self) -> tuple[str, ...]:
        return ("delay",)

    @property
    def is_unbounded(self) -> bool:
        """Whether the mean may be any amount longer."""
        self._require_one_law()
        return self.unbounded_rows().get("mean", (False, False))[1]

    def as_least_law(self) -> Law:
        """For an unbounded mean: a gamma law whose priors have the same lower ends."""
        rows = [self.summary().loc[name] for name in ("mean", "sd")]
        lowest = [max(each["lower"], rows[0]["lower"] / 10, 1e-6) for each in rows]
        return Gamma(*(_prior(each * math.exp(_DEVIATIONS / 2 * _WIDEST / 2), _WIDEST / 2) for each in lowest))

    def as_law(self) -> Law:
        """With a prior in each slot that was estimated."""
        if self.is_unbounded or not self.is_usable:
            raise InputError(
                "The mean of this fitted delay is not determined, so it cannot stand for a law. Fit it again with "
                "more follow-up or with a prior for its mean, or give a law from another study."
            )
        summary = self.summary()
        free = [each for each in slots(self.specification) if each.is_free and not is_bend(each.name)]
        is_plain = all(scale_of(each.kind) == "log" or each.kind == "log_time" for each in free)
        if (
            isinstance(self.specification, Shifted)
            or not free
            or not is_plain
            or any("." in each.name for each in free)
        ):
            return _gamma_like(summary)
        sds = np.array([_log_sd(summary.loc[each.name], each.kind) for each in free])
        if "mean" not in self.free_slots:
            sds *= _log_sd(summary.loc["mean"]) / np.linalg.norm(self._slopes_of_mean(free) * sds)
        priors = {
            each.name: _prior(self.central_draw[each.name], sd, each.kind) for each, sd in zip(free, sds, strict=True)
        }
        return fill(self.model, priors)

    def _slopes_of_mean(self, free: list[Entry]) -> np.ndarray:
        """Separate priors lose the slots' correlation, so they are scaled to keep the mean as uncertain as it is."""
        names = [each.name for each in free]
        draws = self.draws[np.isfinite(self.draws["mean"])]
        own = [draws[each.name] if each.kind == "log_time" else np.log(draws[each.name]) for each in free]
        bends = [draws[name] for name in self.free_slots if name not in names]
        return np.linalg.lstsq(np.column_stack([*own, *bends, np.ones(len(draws))]), np.log(draws["mean"]))[0][
            : len(free)
        ]

    @property
    def call(self) -> Call:
        return Call(self.provenance["function"], {"law": self.specification, "data": self.data}, self.call_options)

    @property
    def call_options(self) -> dict[str, Any]:
        return dict(self.provenance["options"])

    def data_in_words(self) -> list[str]:
        """What all groups share is said once."""
        if not isinstance(self.data, Mapping):
            return self.data.in_words()
        lines = {name: each.in_words() for name, each in self.groups.items()}
        shared = [line for line in next(iter(lines.values())) if all(line in own for own in lines.values())]
        return [
            printable(f"{name}: {line}") for name, own in lines.items() for line in own if line not in shared
        ] + shared

    def described_data(self) -> dict[str, Any]:
        if not isinstance(self.data, Mapping):
            return self.data.describe()
        return {name: each.describe() for name, each in self.groups.items()}

    def presentation(self) -> Presentation:
        outline = fill(self.specification, {name: None for name in self.free_slots if name not in self.varying})
        return Presentation(
            title=self.title,
            setting=[*self.data_in_words(), printable(f"Law: {outline!r}")],
            method=self.method_facts(),
            table=shown_table(self.bounded_summary(), self.estimates, self.open_ends()).rename(index=printable),
        )


def with_open_ends(ends: np.ndarray, rows: list[str], open_rows: Mapping[str, tuple[bool, bool]]) -> np.ndarray:
    """Draws always have two ends, even where the likelihood has none."""
    is_open = np.array([open_rows.get(name, (False, False)) for name in rows])
    widest = np.column_stack([np.where(ends[:, 0] > 0, 0, -np.inf), np.full(len(rows), np.inf)])
    return np.where(is_open, widest, ends)


def _log_sd(row: pd.Series, kind: str = "time") -> float:
    with np.errstate(divide="ignore"):
        width = row["upper"] - row["lower"] if kind == "log_time" else np.log(row["upper"] / row["lower"])
    return float(np.clip(width / _DEVIATIONS, 1e-6, _WIDEST))


def _prior(estimate: float, sd: float, kind: str = "time") -> Any:
    import numpyro.distributions as dist

    return dist.Normal(estimate, float(sd)) if kind == "log_time" else dist.LogNormal(math.log(estimate), float(sd))


def _gamma_like(summary: pd.DataFrame) -> Gamma:
    mean, sd = (summary.loc[name] for name in ("mean", "sd"))
    if not mean["lower"] > 0 or math.isinf(sd["estimate"]):
        raise InputError(
            "This fitted delay's mean may not be positive, or its sd is infinite, so it is no waiting time."
        )
    return Gamma(*(_prior(each["estimate"], _log_sd(each)) for each in (mean, sd)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayPart(DelayEstimate):
    """One group's law, with the slots that all share."""

    original: DelayEstimate
    name: str
    sources: dict[str, str]  # the whole's row for each of its own

    title = "One group's delay"

    @cached_property
    def draws(self) -> pd.DataFrame:
        return self.original.draws[list(self.sources.values())].set_axis(list(self.sources), axis=1)

    @property
    def central_draw(self) -> dict[str, float]:
        return {name: self.original.central_draw[source] for name, source in self.sources.items()}

    @property
    def is_usable(self) -> bool:
        return self.original.is_usable

    def interval_ends(self, level: float) -> np.ndarray:
        rows = list(self.original.estimates)
        return self.original.interval_ends(level)[[rows.index(each) for each in self.sources.values()]]

    @property
    def uncertainty(self) -> Uncertainty:
        return self.original.uncertainty

    @property
    def call(self) -> Call:
        return self.original.call

    def method_facts(self) -> list[str]:
        return [printable(f"This is the group {self.name}."), *self.original.method_facts()]


def _part_of(whole: DelayEstimate, group: str) -> DelayPart:
    suffix = of_group("", group)
    sources = {row.removesuffix(suffix): row for row in whole.estimates if row.endswith(suffix)}
    shared = [name for name in whole.free_slots if name not in whole.varying] if whole.varying else whole.estimates
    sources = {name: name for name in shared} | sources
    own = {}
    for entry in slots(whole.specification):
        if entry.name in whole.varying:
            given = entry.value.slots
            own[entry.name] = None if entry.name in sources else float(given[label_among(group, given)])
    return DelayPart(
        specification=fill(whole.specification, own),
        data=whole.groups[group],
        warnings=whole.warnings,
        provenance=whole.provenance,
        estimates={name: whole.estimates[source] for name, source in sources.items()},
        original=whole,
        name=group,
        sources=sources,
    )
