"""`stack`: many data sets as one pytree with a leading axis."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.text import listed
from dsajax.data.dataset import Data, check_has_cases
from dsajax.likelihood.design import Bins, Cases, Design, design_on, padded, with_completeness
from dsajax.likelihood.resolution import lasting_grid
from dsajax.runtime.arrays import Array
from dsajax.signals.kind import Binned, family_at
from dsajax.solvers.grid import Grid, grid_with_step

_INDICES = ("bin_of_cell", "windows")


@dataclasses.dataclass(frozen=True)
class Form:
    """What a stack's members have in common. Any data with the same key may stand for them in a compiled program."""

    key: tuple[Any, ...]
    example: Data = dataclasses.field(compare=False, repr=False)


class Stack(eqx.Module):
    """Data sets with a leading axis, for `log_likelihood` and `jax.vmap`.

    Attributes:
        counts: By stream, each data set's counts, padded with zeros. For individual times they are each row's weight.
    """

    counts: dict[str, Array]
    _rows: Design  # without its weights, and in floats throughout so that `grad` takes it
    _grid: Grid
    _form: Form = eqx.field(static=True)

    def __repr__(self) -> str:
        return f"Stack({', '.join(f'{name}={np.shape(each)}' for name, each in self.counts.items())})"


def example_of(stacked: Stack) -> Data:
    """One with the same streams. It has an origin only if they all have that one."""
    return stacked._form.example


def unstacked(stacked: Stack) -> tuple[Design, Grid]:
    """For a member, whose leading axis has been mapped away."""
    rows, grid = jax.lax.stop_gradient((stacked._rows, stacked._grid))
    streams = {name: _with_indices_as(np.int32, each) for name, each in rows.streams.items()}
    return dataclasses.replace(rows, streams=streams).with_weights(stacked.counts), grid


def leading_axes(stacked: Stack) -> int:
    return int(np.ndim(stacked._grid.step))


def _with_indices_as(kind: type, stream: Any) -> Any:
    found = {name: getattr(stream, name, None) for name in _INDICES}
    return dataclasses.replace(stream, **{name: each.astype(kind) for name, each in found.items() if each is not None})


def _longer_bins(bins: Bins, group: list[Bins]) -> Bins:
    size = max(len(each.weights) for each in group)
    own = len(bins.weights)
    if any(each.reported is not None for each in group):
        bins = with_completeness(bins)
    fields: dict[str, Any] = {
        name: getattr(bins, name) for name in ("lower", "upper", "weekdays", "reported", "share_variance", "exposure")
    }
    fields = {name: padded(each, size) for name, each in fields.items() if each is not None}
    fields |= {name: padded(getattr(bins, name), size, "constant") for name in ("weights", "observed")}
    is_aligned = all(each.bin_of_cell is not None for each in group)
    bin_of_cell = np.where(bins.bin_of_cell == own, size, np.asarray(bins.bin_of_cell)) if is_aligned else None
    family = family_at(bins.family, padded(np.arange(own), size))
    return dataclasses.replace(bins, **fields, bin_of_cell=bin_of_cell, family=family)


def _longer_cases(cases: Cases, group: list[Cases]) -> Cases:
    def length(each: Cases, field: str) -> int:
        return 0 if getattr(each, field) is None else len(getattr(each, field))

    sizes = {name: max(length(each, name) for each in group) for name in ("points", "lower", "upper", "log_unit")}
    fields: dict[str, Any] = {name: padded(getattr(cases, name), size) for name, size in sizes.items() if size}
    for name in ("weights", "windows"):
        of_points, of_spans = np.split(getattr(cases, name), [length(cases, "points")])
        longer = padded(of_points, sizes["points"], "constant"), padded(of_spans, sizes["lower"], "constant")
        fields[name] = np.concatenate(longer)
    windows, pieces = np.max([each.window_lower.shape for each in group], 0)
    ends = np.asarray(cases.window_upper[:, -1:]).repeat(pieces - cases.window_upper.shape[1], 1)  # empty pieces
    for name in ("window_lower", "window_upper"):
        fields[name] = padded(np.hstack([getattr(cases, name), ends]), windows)
    return dataclasses.replace(cases, **fields, on_cells=all(each.on_cells for each in group))


def _kind(data: Data, rows: Design) -> tuple[str, ...]:
    """All that must be the same throughout a stack, in words."""
    found = []
    for name, stream in rows.streams.items():
        if isinstance(stream, Bins):
            found.append(f"counts of {name}")
            continue
        kinds = (["exact times"] if stream.points is not None else []) + (
            ["intervals"] if stream.lower is not None else []
        )
        found.append(f"{' with '.join(kinds)} of {name}" + (" from whole days" if stream.start_width else ""))
    seeds = ["no recoveries of seeds"] if not data.seed_recoveries else []
    return (*sorted(found), *seeds, *(["a known population"] if data.population is not None else []))


def stack(datasets: Iterable[Data] | Mapping[Any, Data], *, step: float | None = None) -> Stack:
    """Join data sets into one pytree with a leading axis. They need the same streams, but not the same length.

    Args:
        datasets: A list of `Data`, or a dictionary, whose order is kept.
        step: The solver's step. By default each data set gets one that suits it.

    Returns:
        A `Stack`. `log_likelihood` gives a value for each member, and `jax.vmap` can map over them.

    Examples:
        >>> import jax
        >>> model = dsa.SIR(0.01, dsa.Exponential(0.4), dsa.Exponential(0.2))
        >>> both = dsa.stack([dsa.Data(dsa.Counts([5, 21, 60, 48])), dsa.Data(dsa.Counts([2, 3, 9]))])
        >>> jax.vmap(dsa.log_likelihood, (None, 0))(model, both).shape
        (2,)
    """
    if isinstance(datasets, Data) or not isinstance(datasets, Iterable):
        raise InputError(f"stack takes a list of data sets; got {type(datasets).__name__}. Put it in brackets.")
    named = dict(datasets) if isinstance(datasets, Mapping) else dict(enumerate(datasets))
    if not named:
        raise InputError("There is nothing to stack: the list is empty. Give at least one data set.")
    members = list(named.values())
    for each in members:
        check_has_cases(each)
    if step is None:
        steps = max(lasting_grid(each).steps for each in members)
        grids = [lasting_grid(each, steps) for each in members]
    else:
        grids = [grid_with_step(max(each.horizon for each in members), step)] * len(members)
    # Exact times are not merged, since the model that says where their density jumps is not known yet.
    designs = [
        design_on(data, float(grid.step), grid.steps, (), False) for data, grid in zip(members, grids, strict=True)
    ]
    kinds = [_kind(*each) for each in zip(members, designs, strict=True)]
    for name, kind in zip(named, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"Only data of one kind can be stacked. The first has {listed(list(kinds[0]))}, and {name!r} has "
                f"{listed(list(kind))}. Make a stack for each kind."
            )

    def same_size(rows: Design) -> Design:
        streams = {}
        for name, stream in rows.streams.items():
            group: list[Any] = [each.streams[name] for each in designs]
            longer = _longer_bins(stream, group) if isinstance(stream, Bins) else _longer_cases(stream, group)
            streams[name] = _with_indices_as(float, longer)
        return dataclasses.replace(rows, streams=streams)

    rows, grid = jax.tree.map(lambda *each: np.stack(each), *zip(map(same_size, designs), grids, strict=True))
    counts = {name: each.weights for name, each in rows.streams.items()}
    return Stack(counts, rows.with_weights(dict.fromkeys(counts)), grid, _common_form(members, kinds[0]))


def _common_form(members: list[Data], kind: tuple[str, ...]) -> Form:
    def longest_interval(data: Data) -> float:
        return max(
            (np.median(np.diff(each.edges)) for each in data.events.values() if isinstance(each, Binned)), default=0
        )

    example = max(members, key=longest_interval)  # the hardest to give a weekday effect
    if len({each.origin for each in members}) > 1:
        example = dataclasses.replace(example, origin=None)
    return Form((kind, example.origin, longest_interval(example)), example)
