"""What the cases that were counted rule out. No estimate, interval or draw may go below it."""

import numpy as np
import pandas as pd

from dsajax.data.dataset import Data
from dsajax.data.units import has_count
from dsajax.solvers.quantities import ENDEMIC

SIZES = ("attack_rate", "n_effective", "final_size")  # the rows that say how large the epidemic is


def least_values(data: Data) -> dict[str, float]:
    """By row. Recoveries and prevalence may hold the seeds, whom the sizes leave out."""
    names = [name for name in data.events if name == "infections" or name in data.outcomes]
    if data.recoveries is not None and not data.seed_recoveries:
        names.append("recoveries")
    if not names or not has_count(data):
        return {}
    people = max(data.cases(name) for name in names)
    share = {} if data.population is None else {"attack_rate": people / data.population}
    return {"n_effective": people, "final_size": people, **share}


def at_least_seen(table: pd.DataFrame, data: Data) -> pd.DataFrame:
    """For a table with a column for each row of a summary.

    In a known population, the attack rate is this outbreak's final size as a share. Groups may be reported unequally,
    so theirs need not be.
    """
    least = {} if ENDEMIC in table else least_values(data)  # with waning immunity, one person may be several cases
    table = table.assign(**{name: np.maximum(table[name], each) for name, each in least.items()})
    if "attack_rate" not in least or data.groups:
        return table
    final_size = np.minimum(table["final_size"], table["n_effective"])
    return table.assign(final_size=final_size, attack_rate=final_size / table["n_effective"])
