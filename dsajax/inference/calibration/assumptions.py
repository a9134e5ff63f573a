"""What each kind of interval assumes of the data, in words."""

from typing import NamedTuple

from dsajax.common.text import figure
from dsajax.data.dataset import Data


class Uncertainty(NamedTuple):
    """What a result's intervals are, and what they rest on."""

    kind: str
    assumes: str
    widened: bool = False  # for scatter or streaks in the residuals

    def sentence(self, name: str | None = None) -> str:
        widened = " They are widened for the extra scatter in the counts." if self.widened else ""
        return f"Intervals: {name or self.kind}. They assume {self.assumes}.{widened}"


INDEPENDENT_CASES = (
    "independent cases, as in a small sample of a large epidemic, and are too narrow for a whole outbreak"
)


def outbreak_assumption(data: Data) -> str:
    if not data.events:
        return "that the periods are independent"
    share = min(data.sampled * data.scales.get(name, 1.0) for name in data.events)
    if share >= 1:
        return "that the data hold every case of one outbreak"
    return f"that the data are a random {figure(100 * share, 2)}% of one outbreak's cases"
