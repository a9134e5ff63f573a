"""`Posterior`: the result of `sample`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from dsajax.inference.calibration.assumptions import INDEPENDENT_CASES, Uncertainty
from dsajax.inference.posterior import diagnostics
from dsajax.inference.posterior.calibrated import Calibrated
from dsajax.inference.posterior.inference_data import inference_data
from dsajax.inference.results.modelled import Modelled
from dsajax.inference.results.presentation import model_facts
from dsajax.inference.results.result import SAMPLER_FAILED


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Modelled):
    """Posterior draws. Estimates are medians, intervals are central, and `.model` is the most central draw.

    Attributes:
        chains: How many there were. `draws` holds them one after another.
        sample_stats: The sampler's statistics, one row for each draw.
    """

    chains: int
    sample_stats: pd.DataFrame
    _calibrated: Calibrated | None = None

    _title = "Posterior"

    @property
    def _curve_draws(self) -> pd.DataFrame:
        return self.draws if self._calibrated is None else self._calibrated.curves

    @property
    def _is_usable(self) -> bool:
        return all(each.code != SAMPLER_FAILED for each in self.warnings)

    @property
    def _uncertainty(self) -> Uncertainty:
        if self._calibrated is None:
            return Uncertainty("plain posterior", INDEPENDENT_CASES)
        return self._calibrated.uncertainty

    @cached_property
    def _central(self) -> dict[str, float]:
        # On a curved ridge, the medians of the parameters together may fit badly.
        off_centre = ((self.draws[self._free].rank(pct=True) - 0.5) ** 2).sum(axis=1)
        likely = self.sample_stats["lp"] >= self.sample_stats["lp"].quantile(0.75)
        if self._calibrated is not None:
            likely = self._calibrated.fits_well
        return self.draws.loc[off_centre[likely].idxmin()].to_dict()

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and bulk effective sample size for each parameter."""
        return diagnostics.mixing(self.draws[self._free], self.chains)

    @property
    def converged(self) -> bool:
        """Whether the chains agree."""
        return self._is_usable and not any(each.code in ("high_r_hat", "missed_mode") for each in self.warnings)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, with statistics, pointwise log-likelihood, prior, predictions and data."""
        if self._calibrated is None:
            return inference_data(self, self.chains, self.sample_stats, self.draws, 1.0)
        return inference_data(self, self.chains, self.sample_stats, self._calibrated.fitting, self._calibrated.weight)

    @property
    def _options(self) -> dict[str, Any]:
        return super()._options | {"calibrated": self._calibrated is not None}

    def _details(self) -> dict[str, Any]:
        return diagnostics.details(self.converged, self.diagnostics, self.sample_stats)

    def _facts(self) -> list[str]:
        return [
            *model_facts(self.specification, "Priors"),
            diagnostics.in_words(self.diagnostics, self.sample_stats, self.chains),
            self._uncertainty.sentence(),
        ]
