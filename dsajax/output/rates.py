"""R_t and the growth rate by date, as one table."""

import pandas as pd

from dsajax.output.forecast import time_column
from dsajax.results.estimate import Estimate

_LEVEL = 0.95


def rates_by_date(result: Estimate) -> pd.DataFrame:
    """Each date starts its interval."""
    reproduction = result.reproduction_numbers(_LEVEL)
    columns = {time_column(result.data): reproduction["start"]}
    for name, table in {"R": reproduction, "growth_rate": result.growth_rates(_LEVEL)}.items():
        columns |= {name: table["estimate"], f"{name}_lower": table["lower"], f"{name}_upper": table["upper"]}
    return pd.DataFrame(columns).assign(probability_growing=table["probability_growing"])
