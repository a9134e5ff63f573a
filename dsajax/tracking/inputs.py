"""What the latent model is given: the signals, and all that is known besides them."""

from typing import NamedTuple

import numpy as np

from dsajax.inference.latent.averaging import Averaging, Scale
from dsajax.inference.latent.model import Block
from dsajax.tracking.counting import Unknowns
from dsajax.tracking.covariates import Covariates
from dsajax.tracking.infections import TRANSMISSION
from dsajax.tracking.kernels import Kernel
from dsajax.tracking.scenarios import Size
from dsajax.tracking.series import Series
from dsajax.tracking.settings import Settings
from dsajax.tracking.timeline import Timeline


class ScalePrior(NamedTuple):
    """Of a signal's amount for each infection. Its log is a level at the window's end, plus a random walk."""

    level: tuple[float, float] | None  # the mean and the sd, if anything is known of it
    step: Scale
    level_steps: float  # what the walk adds to the level, in steps. By this, the evidence can overrule a given scale
    is_share: bool


class Observed(NamedTuple):
    """One signal."""

    name: str
    series: tuple[Series, ...]  # by group
    unknowns: Unknowns
    kernel: Kernel
    scale: ScalePrior | None  # infections are in the first signal's unit, so it need have none
    is_count: bool = True
    may_come_late: bool = True

    @property
    def level_block(self) -> str:
        return f"{self.name}.level"

    @property
    def walk_block(self) -> str:
        return f"{self.name}.walk"

    def exposure(self, group: int) -> np.ndarray:
        """Each row's amount at one infection in every cell."""
        lengths = self.series[group].lengths
        if self.kernel.is_stock:
            return np.full(len(lengths), np.asarray(self.kernel.typical_weights).sum())
        return lengths / self.kernel.width


class Inputs(NamedTuple):
    signals: tuple[Observed, ...]
    timeline: Timeline
    generation_weights: np.ndarray
    mixing: np.ndarray
    covariates: Covariates
    effects_prior: Block
    size: Size | None
    population: float
    imported: np.ndarray | None  # (cells, groups), starting `lags` before the timeline's first
    phase_in: float  # as in `Outlook`, at most
    settings: Settings

    @property
    def averaging(self) -> Averaging:
        return Averaging(TRANSMISSION, self.settings.drift_sd, self.signals[0].name, self.settings.dispersion)
