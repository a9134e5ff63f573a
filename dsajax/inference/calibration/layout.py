"""The counts of real people whose covariance an outbreak sets, and how each stream's rows follow from them."""

from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.censoring import overlaps
from dsajax.inference.calibration.rows import Linearised, regridded
from dsajax.models.reporting.chain import chain_of
from dsajax.models.roles import spreading_law
from dsajax.simulation.hazards import hazard_of

# Cells must resolve the infectious period, and the cost grows with the cube of their number.
_CELLS_PER_PERIOD = 6
_FEWEST_CELLS = 96
_MOST_CELLS = 384
_MOST_CELLS_OF_GROUPS = 1024
_FEWEST_CELLS_OF_A_GROUP = 32


class Layout(NamedTuple):
    """Counts stand in one vector: each stream of events by group and cell, and then the periods by bin.

    A stock is that in the middle of each cell. A signal is counted as if it befell everyone, and its scale
    then thins it as sampling does.
    """

    population: float
    edges: np.ndarray  # of the cells, up to the horizon
    infected: np.ndarray
    events: dict[str, np.ndarray]
    period_edges: np.ndarray | None
    by_rho: dict[str, np.ndarray] | None  # the slopes of `events` by log rho
    protected: np.ndarray | None = None  # newly, in each cell

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    def groups(self) -> int:
        return len(self.infected) // self.cells

    @property
    def infected_so_far(self) -> np.ndarray:
        """In all groups, by the end of each cell."""
        return self.infected.reshape(self.groups, -1).sum(0).cumsum()


def layout_of(linear: Linearised, horizon: float) -> Layout:
    assert linear.infected is not None
    median_period = float(hazard_of(spreading_law(linear.model)).age_at(np.log(2)))
    needed = _CELLS_PER_PERIOD * horizon / median_period
    stocks = [name for name in linear.events if chain_of(linear.model, name).is_stock]
    for name in stocks:  # each of its values should have a cell of its own
        needed = max(needed, 1.1 * horizon / np.diff(np.unique(linear.streams[name].lower)).min(initial=horizon))
    cells = int(np.clip(needed, _FEWEST_CELLS, _MOST_CELLS))
    cells = min(cells, max(_MOST_CELLS_OF_GROUPS // len(linear.infected), _FEWEST_CELLS_OF_A_GROUP))
    edges = np.linspace(0, horizon, cells + 1)

    def people(per_person: np.ndarray, name: str = "") -> np.ndarray:
        in_cells = np.concatenate([regridded(each, linear.width, edges) for each in per_person])
        return linear.population * in_cells / (edges[1] if name in stocks else 1)

    periods = linear.streams.get("periods")
    return Layout(
        population=linear.population,
        edges=edges,
        infected=np.maximum(people(linear.infected), 0),
        events={name: np.maximum(people(each, name), 0) for name, each in linear.events.items()},
        period_edges=None if periods is None else np.unique([0, *periods.lower, *periods.upper, np.inf]),
        by_rho=None if linear.by_rho is None else {name: people(each, name) for name, each in linear.by_rho.items()},
        protected=None if linear.protected is None else np.maximum(people(linear.protected), 0),
    )


class Capture(NamedTuple):
    """How one stream sees the outbreak."""

    part: slice  # of the layout's vector
    shares: np.ndarray  # (rows, counts): the weight that each person adds to each row
    per_person: np.ndarray  # (rows,): below 1 for a sample, and above it on a day that reports more than its share


def captures(layout: Layout, linear: Linearised) -> dict[str, Capture]:
    streams = linear.streams
    found = {}
    cells = len(layout.infected)
    for at, (name, people) in enumerate(layout.events.items()):
        rows = streams[name]
        inside = overlaps(rows.lower, rows.upper, layout.edges)
        chain = chain_of(linear.model, name)
        if chain.is_stock:
            inside = np.eye(layout.cells)[np.searchsorted(layout.edges[1:-1], (rows.lower + rows.upper) / 2)]
        inside = (np.eye(layout.groups)[rows.group, :, None] * inside[:, None]).reshape(len(inside), -1)
        behind = inside @ people + 1e-300
        per_person = np.minimum(rows.mean / behind, 7 * max(rows.case_weight, rows.mean.sum() / behind.sum()))
        found[name] = Capture(slice(at * cells, (at + 1) * cells), per_person[:, None] * inside, per_person)
    if layout.period_edges is not None:
        rows = streams["periods"]
        # There may be more periods than cases, if some come from another study.
        share = min(rows.mean.sum() / layout.infected.sum(), rows.case_weight)
        inside = layout.period_edges[:-1] == rows.lower[:, None]
        found["periods"] = Capture(slice(len(layout.events) * cells, None), share * inside, np.full(len(inside), share))
    return found
