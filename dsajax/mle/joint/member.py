"""One outbreak's part of a joint result."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, tail_probability
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.calibration.ratios import SIZES
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.space import Space
from dsajax.inference.search.surface import Surface
from dsajax.mle.maximum import Maximum
from dsajax.mle.replicates.own_draws import OwnDraws, of_this_outbreak, retimed
from dsajax.results.presentation import Presentation
from dsajax.results.result import SAMPLER_FAILED, Call, Code
from dsajax.results.seen import at_least_seen
from dsajax.runtime.precision import in_float64

_MOST_CURVES = 400


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Member(Maximum):
    """One outbreak in a joint result. Its estimates draw on all the others, through the slots that they share."""

    name: str
    prior_shares: np.ndarray
    is_calibrated: bool
    is_density: bool  # whether its priors count as densities, as in a posterior
    # The joint result fills in the rest.
    joint_call: Call | None = None
    stated_uncertainty: Uncertainty | None = None
    stated_facts: tuple[str, ...] = ()

    title = "One outbreak of a joint result"
    picture_names = ("R0",)

    @property
    def space(self) -> Space:
        return replace(space_for(self.specification, self.data, self.is_density), prior_shares=self.prior_shares)

    @property
    def interval_kind(self) -> str:
        return "calibrated" if self.is_calibrated else "wald"

    @cached_property
    @in_float64
    def own_draws(self) -> OwnDraws:
        assert self.stored_draws is not None
        thinned = self.stored_draws.iloc[:: math.ceil(len(self.stored_draws) / _MOST_CURVES)].reset_index(drop=True)
        if not self.data.events:
            return OwnDraws(thinned, thinned)
        found = of_this_outbreak(self, thinned, self.provenance["options"]["seed"])
        parameters = found.parameters.assign(attack_rate=found.curves["attack_rate"])
        return OwnDraws(at_least_seen(parameters, self.data), at_least_seen(found.curves, self.data))

    @property
    def draws(self) -> pd.DataFrame:
        """At most 400 of the joint result's, which are the same ones for every member."""
        return self.own_draws.parameters

    @property
    def curve_draws(self) -> pd.DataFrame:
        return self.own_draws.curves

    @cached_property
    def central_curve(self) -> dict[str, float]:
        """A rho that is shared or pooled need not have this outbreak's own timing."""
        return dict(retimed(self, pd.DataFrame([self.estimates]), None).iloc[0].to_dict())

    def interval_ends(self, level: float, kind: str | None = None) -> np.ndarray:
        assert self.stored_draws is not None
        tail = tail_probability(level)
        if not self.is_usable:
            return np.full((len(self.estimates), 2), np.nan)
        columns = [
            (self.draws if name in (*SIZES, "attack_rate") else self.stored_draws)[name] for name in self.estimates
        ]
        return np.array([np.quantile(each, [tail, 1 - tail], method="inverted_cdf") for each in columns])

    @property
    def is_usable(self) -> bool:
        return all(each.code != SAMPLER_FAILED for each in self.warnings)

    def explored_surface(self, level: float, kind: str) -> Surface:
        raise InputError("An outbreak of a joint result has no profile likelihood of its own. Fit it alone for that.")

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        return {}

    @property
    def uncertainty(self) -> Uncertainty:
        assert self.stated_uncertainty is not None
        return self.stated_uncertainty

    @property
    def headline(self) -> dict[str, float]:
        return {"converged": self.converged, "log_likelihood": self.log_likelihood}

    @property
    def call(self) -> Call:
        return self.joint_call or Call(self.provenance["function"], {"model": Code("...  # the joint model")}, {})

    def method_facts(self) -> list[str]:
        return list(self.stated_facts)

    def presentation(self) -> Presentation:
        return super().presentation()._replace(title=f"{self.title}: {self.name}")
