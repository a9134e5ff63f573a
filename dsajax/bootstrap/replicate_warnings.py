"""What a bootstrap must own up to."""

from dsajax.common.text import counted, listed
from dsajax.data.notes import Notice
from dsajax.mle.replicates.batch import Refitted

# With fewer, each end of a 95% interval rests on one or two replicates.
_FEWEST = 100


def replicate_warnings(found: Refitted) -> list[Notice]:
    table = found.table
    count = len(table)
    lost = int(table["log_likelihood"].isna().sum())
    stalled = int((~table["converged"]).sum()) - lost
    notices = []
    if lost or stalled:
        message = (
            f"Of {count:,} replicates, {stalled:,} stopped short of a maximum and are kept where they stopped, and "
            f"{lost:,} could not be drawn or fitted. Above a few percent, distrust the "
            "intervals and simplify the model."
        )
        notices.append(Notice("failed_replicates", message))
    if found.bounded:
        message = (
            f"{table['at_bound'].sum():,} of {count:,} replicates ended on a limit of {listed(found.bounded)}. "
            "They are kept. Where they exceed 2.5%, that end of the interval is the limit's and not the data's: "
            "read it as open."
        )
        notices.append(Notice("replicates_at_bound", message))
    if found.resampled:
        message = (
            f"The {listed(found.resampled)} are censored or truncated case by case, so they were resampled and "
            "not simulated."
        )
        notices.append(Notice("resampled", message))
    if found.lacks_scatter:
        message = (
            "The checkpoint's replicates lack the extra scatter in these counts, and so do the new ones. The "
            "intervals are too narrow. Name a new checkpoint."
        )
        notices.append(Notice("checkpoint_without_scatter", message))
    if count < _FEWEST:
        notices.append(
            Notice("few_replicates", f"{counted(count, 'replicate')} cannot place a 95% interval. Use 200 or more.")
        )
    return notices
