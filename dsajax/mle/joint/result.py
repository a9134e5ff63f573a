"""`Joint`: the result of a joint fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import tail_probability
from dsajax.common.labels import ByName
from dsajax.common.text import counted, printable
from dsajax.data.dataset import Data
from dsajax.data.description import in_one_line
from dsajax.inference.calibration.assumptions import INDEPENDENT_CASES, Uncertainty
from dsajax.mle.joint.hierarchy import Hierarchy, hierarchy_of
from dsajax.mle.joint.linear import SPREAD_SCALE, Linear, linear_at
from dsajax.mle.joint.member import Member
from dsajax.mle.joint.outbreaks import varying_slots
from dsajax.models.sir import Model
from dsajax.models.slots import fill, is_prior, slots
from dsajax.models.varying import Varying
from dsajax.results.presentation import Presentation, prior_facts, shown_table
from dsajax.results.result import Result
from dsajax.runtime.precision import in_float64

_MOST_DESCRIBED = 12  # data sets


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Joint(Result):
    """Separate outbreaks, fitted together by `fit`, `bootstrap` or `sample`.

    The row of a varying slot, such as `R0`, is the centre of the outbreaks' values. `R0.spread` is their sd on a log
    scale, and `R0[Italy]` is one outbreak's.

    Attributes:
        converged: Whether the optimiser stopped at a maximum; for a posterior, whether the chains agree.
    """

    parts: ByName[Any]
    converged: bool
    stated_uncertainty: Uncertainty

    title = "Joint fit"
    is_joint = True

    def __post_init__(self) -> None:
        own = {
            "joint_call": self.call,
            "stated_uncertainty": self.uncertainty,
            "stated_facts": tuple(self.method_facts()),
        }
        for member in self.members.values():
            vars(member).update(own, provenance=self.provenance)

    @property
    def members(self) -> ByName[Any]:
        """Each outbreak's part, by name: an ordinary result."""
        return self.parts

    @property
    def uncertainty(self) -> Uncertainty:
        return self.stated_uncertainty

    @property
    def data(self) -> ByName[Data]:
        """By name."""
        return ByName((name, each.data) for name, each in self.members.items())

    @property
    def log_likelihood(self) -> float:
        """The sum of the outbreaks', at the maximum."""
        return float(sum(each.log_likelihood for each in self.members.values()))

    @cached_property
    def model(self) -> Model:
        """With the shared estimates and the centres. A slot that varies freely has each outbreak's number."""
        free = [each.name for each in slots(self.specification) if each.is_free]
        values: dict[str, Any] = {name: self.estimates[name] for name in free if name in self.estimates}
        for name, varying in varying_slots(self.specification).items():
            if not varying.pooled:
                values[name] = Varying({each: self._value(name, each) for each in self.members})
        return fill(self.specification, values)

    def _value(self, slot: str, member: str) -> float:
        return next(float(each.value) for each in slots(self.members[member].model) if each.name == slot)

    @property
    def is_usable(self) -> bool:
        return all(each.is_usable for each in self.members.values())

    @property
    def leading_rows(self) -> list[str]:
        return [name + end for name in super().leading_rows for end in ("", ".spread")]

    def interval_ends(self, level: float) -> np.ndarray:
        tail = tail_probability(level)
        ends = np.quantile(self.draws[list(self.estimates)], [tail, 1 - tail], axis=0, method="inverted_cdf")
        return np.where(self.is_usable, ends.T, np.nan)

    @cached_property
    def undetermined_rows(self) -> list[str]:
        """A failed check withdraws rows of its own outbreak alone."""
        return []

    @property
    def headline(self) -> dict[str, float]:
        return {"converged": self.converged, "log_likelihood": self.log_likelihood}

    def fitting_facts(self) -> list[str]:
        state = "converged" if self.converged else "NOT converged"
        return [
            *prior_facts(self.specification, "Maximised: the likelihood times these priors"),
            f"Log-likelihood of all {counted(len(self.members), 'outbreak')}: {self.log_likelihood:,.3f} ({state}).",
        ]

    def method_facts(self) -> list[str]:
        varying = varying_slots(self.specification).values()
        spreads = (
            "A varying slot's row is the centre of the outbreaks' values, and its spread is their sd on a log scale. "
            f"An estimated spread has a half-Cauchy prior of scale {SPREAD_SCALE:g}."
        )
        return [
            *self.fitting_facts(),
            *([spreads] if any(each.pooled for each in varying) else []),
            self.uncertainty.sentence(),
        ]

    def presentation(self) -> Presentation:
        described = [f"{name}: {in_one_line(data)}" for name, data in self.data.items()]
        more = [f"and {len(described) - _MOST_DESCRIBED:,} more"] if len(described) > _MOST_DESCRIBED else []
        first = next(iter(self.members.values()))
        outline = fill(
            self.specification, {each.name: None for each in slots(self.specification) if is_prior(each.value)}
        )
        setting = [
            *described[:_MOST_DESCRIBED],
            *more,
            f"Model: {outline!r}",
            *first.covariate_facts(),
        ]
        table = shown_table(self.summary(), self.estimates, ()).rename(index=printable)
        return Presentation(self.title, [printable(each) for each in setting], self.method_facts(), table)


def uncertainty_of(kind: str, members: Sequence[Member], is_calibrated: bool) -> Uncertainty:
    if not is_calibrated:
        return Uncertainty(kind, INDEPENDENT_CASES)
    own = [each.sandwich.uncertainty(kind, each.data) for each in members]
    assumes = own[0].assumes if len({each.assumes for each in own}) == 1 else "that the data are as sampled= has them"
    each_one = assumes.replace("the data hold", "each data set holds").replace("the data are", "each data set is")
    return Uncertainty(kind, f"{each_one}, and that the outbreaks are independent", any(each.widened for each in own))


class Tables(NamedTuple):
    joint: pd.DataFrame
    members: list[pd.DataFrame]


def tables_of(
    hierarchy: Hierarchy, members: Sequence[Member], points: np.ndarray, spreads: np.ndarray, rows: Sequence[np.ndarray]
) -> Tables:
    """From joint points, and each outbreak's rows at them on the search's scales."""
    problems = [each.surface.problem for each in members]
    own = [problem.table(each) for problem, each in zip(problems, rows, strict=True)]
    slopes = [each.surface.information.slopes for each in members]
    return Tables(hierarchy.table(points, spreads, own, hierarchy.at_centres(problems, points, rows, slopes)), own)


def with_draws(members: Sequence[Member], tables: Sequence[pd.DataFrame], **changes: Any) -> ByName[Any]:
    """Copies, which keep what has been worked out at the maximum."""
    found: ByName[Any] = ByName()
    for member, table in zip(members, tables, strict=True):
        found[member.name] = replace(member, stored_draws=table, **changes)
        vars(found[member.name]).update(surface=member.surface, sandwich=member.sandwich)
    return found


@in_float64
def linear_of(joint: Joint) -> Linear:
    """A fit made linear again, as after loading."""
    members = list(joint.members.values())
    hierarchy = hierarchy_of(joint.specification, {each.name: each.space for each in members})
    point = hierarchy.joined([each.surface.peak.x[0] for each in members])
    point[:, len(hierarchy.shared) : hierarchy.common] = point[:, hierarchy.common :][:, : len(hierarchy.pooled)].mean(
        0
    )
    spreads = np.array([joint.estimates[f"{name}.spread"] for name in hierarchy.pooled])
    return linear_at(hierarchy, point, spreads, members)
