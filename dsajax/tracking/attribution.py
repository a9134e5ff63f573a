"""Which group's cases caused the infections that were tracked in each.

Each group has its own R_t, so the counts fix its infections without the contacts. The contacts then say who infected
it: group h, in proportion to the meetings with h times the share of h that was then infectious. A group's
susceptibility cancels in that proportion, and its reporting does not.
"""

from collections.abc import Sequence

import numpy as np

from dsajax.data.dataset import Data
from dsajax.models.groups import Groups, reporting_of, shares_of
from dsajax.results.bands import usual_edges
from dsajax.solvers.delays import delayed
from dsajax.tracking.trajectory import Trajectory


def caused_by_group(groups: Groups, trajectories: Sequence[Trajectory], data: Data) -> np.ndarray:
    """(draws, groups, intervals): the infections that each group's cases caused."""
    counted = np.asarray(reporting_of(groups, np)) * [each.sampled for each in data.groups.values()]
    infections = np.hstack([np.exp(each.paths.log_infections, dtype=float) for each in trajectories]) / counted[:, None]
    weights = trajectories[0].paths.generation_weights[:, None]
    infectious = delayed(infections, weights) / np.asarray(shares_of(groups, np))[:, None]
    contacts = np.asarray(groups.contacts)
    caused = infectious * (contacts.T @ (infections / (contacts @ infectious + 1e-300)))
    timeline = trajectories[0].timeline
    return np.stack([timeline.between(each, usual_edges(data)) for each in caused.swapaxes(0, 1)], 1)
