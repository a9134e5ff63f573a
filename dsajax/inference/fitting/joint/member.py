"""One outbreak's part of a joint result."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, tail_probability
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.inference.calibration.ratios import SIZES
from dsajax.inference.fitting.maximum import Maximum
from dsajax.inference.fitting.replicates.own_draws import OwnDraws, of_this_outbreak, retimed
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.space import Space
from dsajax.inference.results.presentation import Presentation
from dsajax.inference.results.result import SAMPLER_FAILED, Call, Code
from dsajax.inference.results.seen import at_least_seen
from dsajax.inference.search.surface import Surface
from dsajax.runtime.precision import in_float64

_MOST_CURVES = 400


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Member(Maximum):
    """One outbreak in a joint result. Its estimates draw on all the others, through the slots that they share."""

    _name: str
    _prior_shares: np.ndarray
    _is_calibrated: bool
    _is_density: bool  # whether its priors count as densities, as in a posterior
    # The joint result fills in the rest.
    _whole: Call | None = None
    _stated: Uncertainty | None = None
    _method: tuple[str, ...] = ()

    _title = "One outbreak of a joint result"
    _pictures = ("R0",)

    @property
    def _space(self) -> Space:
        return replace(space_for(self.specification, self.data, self._is_density), prior_shares=self._prior_shares)

    @property
    def _interval_kind(self) -> str:
        return "calibrated" if self._is_calibrated else "wald"

    @cached_property
    @in_float64
    def _own_draws(self) -> OwnDraws:
        assert self._draws is not None
        thinned = self._draws.iloc[:: math.ceil(len(self._draws) / _MOST_CURVES)].reset_index(drop=True)
        if not self.data.events:
            return OwnDraws(thinned, thinned)
        found = of_this_outbreak(self, thinned, self.provenance["options"]["seed"])
        parameters = found.parameters.assign(attack_rate=found.curves["attack_rate"])
        return OwnDraws(at_least_seen(parameters, self.data), at_least_seen(found.curves, self.data))

    @property
    def draws(self) -> pd.DataFrame:
        """At most 400 of the joint result's, which are the same ones for every member."""
        return self._own_draws.parameters

    @property
    def _curve_draws(self) -> pd.DataFrame:
        return self._own_draws.curves

    @cached_property
    def _central_curve(self) -> dict[str, float]:
        """A rho that is shared or pooled need not have this outbreak's own timing."""
        return dict(retimed(self, pd.DataFrame([self._estimates]), None).iloc[0].to_dict())

    def _intervals(self, level: float, kind: str | None = None) -> np.ndarray:
        assert self._draws is not None
        tail = tail_probability(level)
        if not self._is_usable:
            return np.full((len(self._estimates), 2), np.nan)
        columns = [(self.draws if name in (*SIZES, "attack_rate") else self._draws)[name] for name in self._estimates]
        return np.array([np.quantile(each, [tail, 1 - tail], method="inverted_cdf") for each in columns])

    @property
    def _is_usable(self) -> bool:
        return all(each.code != SAMPLER_FAILED for each in self.warnings)

    def _explored(self, level: float, kind: str) -> Surface:
        raise InputError("An outbreak of a joint result has no profile likelihood of its own. Fit it alone for that.")

    def _unbounded(self) -> dict[str, tuple[bool, bool]]:
        return {}

    @property
    def _uncertainty(self) -> Uncertainty:
        assert self._stated is not None
        return self._stated

    @property
    def _headline(self) -> dict[str, float]:
        return {"converged": self.converged, "log_likelihood": self.log_likelihood}

    def _details(self) -> dict[str, Any]:
        return self._headline

    @property
    def _call(self) -> Call:
        return self._whole or Call(self.provenance["function"], {"model": Code("...  # the joint model")}, {})

    def _facts(self) -> list[str]:
        return list(self._method)

    def _presentation(self) -> Presentation:
        return super()._presentation()._replace(title=f"{self._title}: {self._name}")
