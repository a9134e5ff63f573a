"""`forecast`: the counts still to come, and the epidemic's peak and size."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from dsajax._errors import InputError, choice, positive_number, whole_number
from dsajax.data.dataset import Data
from dsajax.data.observations import EVENTS
from dsajax.inference.results.bands import observations, usual_interval
from dsajax.inference.results.result import Result, check_result, curves_of

_MOST_INTERVALS = 3660
_LOOK_AHEAD = 2  # times the data's length, within which a peak is looked for


def forecast(
    result: Result,
    days: float = 28,
    *,
    quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975),
    kind: Literal["observations", "curve"] = "observations",
) -> pd.DataFrame:
    """Quantiles of new infections and recoveries, if transmission goes on as the model has it.

    There is a row for each `stream`, `date` (`time`, for data without dates) and `quantile`. `value` counts
    the interval that starts then, which is as long as the data's own. `peak_date`, `peak_size` and
    `final_size` hold the same quantile of the whole epidemic's; a peak too far ahead to place is missing.

    Args:
        result: From `fit`, `bootstrap` or `sample`.
        days: How far past the data to go, in the data's unit of time.
        quantiles: Which to give.
        kind: "observations" includes the scatter of counts; "curve" is for their expected value.
    """
    check_result(result, "forecast")
    choice("kind of forecast", kind, ["observations", "curve"])
    data = result.data
    shares = np.atleast_1d(np.asarray(quantiles, float))
    if not shares.size or not ((shares > 0) & (shares < 1)).all():
        raise InputError(f"quantiles must lie between 0 and 1; got {quantiles!r}.")
    step = usual_interval(data)
    count = whole_number(
        "The forecast's number of intervals", np.ceil(positive_number("days", days) / step - 1e-9), 1, _MOST_INTERVALS
    )
    past = int(data.horizon / step + 1e-9)
    edges = np.maximum(data.horizon + step * np.arange(-past, max(count, _LOOK_AHEAD * past) + 1), 0)
    fitted = curves_of(result)
    found = fitted.over(edges)
    column = time_column(data)
    tables = []
    for name in EVENTS:
        coming = found.between(past, past + count)
        paths = observations(fitted, name, coming) if kind == "observations" else coming.expected(name)[1:]
        smooth = found.smooth[name][1:]
        placed = smooth.argmax(1) < smooth.shape[1] - 1
        whole = np.where(placed, edges[smooth.argmax(1)], np.inf), np.where(placed, smooth.max(1), np.inf)
        peak, height, size = (
            np.quantile(each, shares, method="inverted_cdf")
            for each in (*whole, data.sampled * found.draws["final_size"][1:])
        )
        peak, height = (np.where(np.isinf(each), np.nan, each) for each in (peak, height))
        rows: dict[str, Any] = {
            "stream": name,
            column: data.label(np.repeat(coming.edges[:-1], len(shares))),
            "quantile": np.tile(shares, count),
            "value": np.quantile(paths, shares, axis=0).T.ravel(),
            f"peak_{column}": data.label(np.tile(peak, count)),
            "peak_size": np.tile(height, count),
            "final_size": np.tile(size, count),
        }
        tables.append(pd.DataFrame(rows))
    return pd.concat(tables, ignore_index=True)


def time_column(data: Data) -> str:
    return "date" if data.is_dated else "time"
