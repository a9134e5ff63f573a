"""`plot`: one entry to every picture."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dsajax.batches.table import Fits
from dsajax.common.errors import InputError, choice
from dsajax.data.dataset import Data
from dsajax.mle.profile import Profile
from dsajax.output import curve_plots, delay_plots, estimate_plots, member_plots, model_plots, reporting_plots, style
from dsajax.output.backtest import Backtest
from dsajax.output.what_if import WhatIf
from dsajax.results.estimate import Estimate
from dsajax.results.result import Result
from dsajax.simulation.outbreak import Outbreak
from dsajax.solvers.solve import Solution

Subject: TypeAlias = (
    Result | WhatIf | Data | Profile | Solution | Outbreak | Backtest | pd.DataFrame | dict[Any, WhatIf] | list[WhatIf]
)

_KINDS: dict[type, dict[str, Callable[..., Any]]] = {
    Estimate: {
        "curve": curve_plots.fitted,
        "laws": estimate_plots.laws,
        "R0": estimate_plots.distribution,
        "pairs": estimate_plots.pairs,
        "profile": estimate_plots.profile_of,
        "states": model_plots.fitted_states,
        "residuals": curve_plots.residuals,
        "ages": model_plots.fitted_ages,
        "Rt": curve_plots.reproduction,
        "nowcast": reporting_plots.filling_in,
        "members": member_plots.curves,
    },
    Result: {"members": member_plots.curves, "estimates": member_plots.estimates},
    WhatIf: {"courses": member_plots.trajectories},
    Data: {"counts": curve_plots.counts},
    Profile: {"profile": estimate_plots.profile_curve},
    Solution: {"states": model_plots.solved_states, "ages": model_plots.solved_ages},
    Outbreak: {"states": model_plots.simulated_states, "sellke": model_plots.sellke},
    Backtest: {"forecasts": curve_plots.past_forecasts},
    Fits: {"estimates": estimate_plots.many},
    pd.DataFrame: {"forecast": curve_plots.forecast_table},
}


_OF_DELAYS = {
    "laws": delay_plots.law,
    "estimates": delay_plots.by_group,
    "pairs": estimate_plots.pairs,
    "profile": functools.partial(estimate_plots.profile_of, name="mean"),
}
_BY_SUBJECT: dict[str, Any] = {"delay": _OF_DELAYS, "fatality": {"ratio": delay_plots.ratio_over_time}}


def _usual_kind(subject: Any, kinds: dict[str, Callable[..., Any]]) -> str:
    """Periods alone have no curve."""
    return "laws" if isinstance(subject, Estimate) and not subject.data.events else next(iter(kinds))


def plot(subject: Subject, kind: str | None = None, *, ax: Axes | np.ndarray | None = None, **options: Any) -> Any:
    """Draw on Matplotlib axes, and return them. The first kind in each row is the default.

    | Subject | Kinds and their options |
    |---|---|
    | A result | "curve" (stream, level, days, band, recent), "laws" (level), "R0" (name), "pairs" (names), |
    | | "profile" (name, level), "states", "residuals" (stream), "ages" (state), "Rt" (level), "nowcast" (level) |
    | A result with groups | "members" (stream, level, days) too |
    | `Joint` | "members" (stream, level, days), "estimates" (name, level) |
    | A fitted delay | "laws" (level), "estimates" (name, level) by group, "pairs" (names), "profile" (name, level) |
    | `Fatality` | "ratio" (level) |
    | `WhatIf`, or a dictionary of them | "courses" (stream, level) |
    | `Data` | "counts" (stream) |
    | `Solution` | "states", "ages" (state) |
    | `Outbreak` | "states", "sellke" |
    | `Profile`, `Fits` (name), `Backtest`, a forecast | One each |

    Args:
        subject: What to draw.
        kind: Which plot, from the table above.
        ax: The axes to draw on. By default, those of a new figure.
        **options: Those in brackets in the table.

    Returns:
        The axes.

    Examples:
        >>> weekly = dsa.Counts([14, 25, 31, 62, 118, 197, 390, 610], edges=range(0, 57, 7))
        >>> data = dsa.Data(weekly, origin="2025-10-05")
        >>> dsa.plot(data).get_xlabel()
        'Date'
    """
    several = list(subject.values()) if isinstance(subject, dict) else subject if isinstance(subject, list) else []
    example = several[0] if several and isinstance(several[0], WhatIf) else subject
    kinds = next((each for base, each in _KINDS.items() if isinstance(example, base)), None)
    kinds = _BY_SUBJECT.get(subject.subject, kinds) if isinstance(subject, Result) else kinds
    columns = set(getattr(subject, "columns", ()))
    if kinds is None or ("forecast" in kinds and not {"stream", "quantile", "value"} <= columns):
        raise InputError(
            f"Cannot plot this {type(subject).__name__}. Give a result, data, a solution, an outbreak or a forecast."
        )
    if kind is None:
        kind = _usual_kind(subject, kinds)
    choice("kind of plot", kind, kinds)
    for name in options:
        choice(f"option of the {kind!r} plot", name, ["ax", *list(inspect.signature(kinds[kind]).parameters)[2:]])
    if kind in ("pairs", "members"):
        return kinds[kind](subject, ax, **options)
    if isinstance(ax, np.ndarray):
        raise InputError(f"The {kind!r} plot needs one Axes, and not an array of them.")
    ax = style.axes(ax)
    kinds[kind](subject, ax, **options)
    return ax
