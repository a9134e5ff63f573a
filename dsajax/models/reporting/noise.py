"""Counts that scatter more than independent cases do."""

from typing import Any, Literal, TypeAlias

import equinox as eqx

from dsajax.common.errors import choice
from dsajax.models.reporting.part import ReportingPart, Spans
from dsajax.models.slots import Slot, parameter


class NegativeBinomial(ReportingPart):
    """A count with mean m has variance m + m ** 2 / `dispersion`."""

    dispersion: Slot = parameter("dispersion")

    def variance(self, spans: Spans, xp: Any) -> Any:
        return 1 / self.dispersion


class OwnNoise(NegativeBinomial):
    """That of one stream of levels or positives, in place of the model's."""

    stream: str = eqx.field(default="infections", static=True)


NoiseOption: TypeAlias = NegativeBinomial | Literal["negbin", "none"] | None


def as_noise(noise: Any) -> NegativeBinomial | None:
    if noise is None or isinstance(noise, NegativeBinomial):
        return noise
    choice("noise", noise, ["none", "negbin"])
    return NegativeBinomial() if noise == "negbin" else None
