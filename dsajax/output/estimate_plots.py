"""Plots of estimates: the laws, R0, pairs of parameters, profiles and many fits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from matplotlib.axes import Axes

from dsajax.batches.table import Fits, leading_row
from dsajax.common.errors import InputError, choice, tail_probability
from dsajax.common.text import figure
from dsajax.data.description import time_unit
from dsajax.mle.profile import Profile
from dsajax.models.law import Law
from dsajax.models.signals import row_prefix, signals_of
from dsajax.models.sir import Model
from dsajax.models.slots import fill, follow
from dsajax.output import style
from dsajax.results.estimate import Estimate
from dsajax.results.presentation import NOT_DETERMINED, has_row
from dsajax.runtime.arrays import Array
from dsajax.runtime.precision import copy_floats, in_float64
from dsajax.runtime.programs import program
from dsajax.simulation.hazards import hazard_of

_LAWS = {
    "contact": ("Contact interval", style.BLUE, "-"),
    "generation": ("Generation time", style.BLUE, "-"),
    "infectious": ("Infectious period", style.VERMILION, "--"),
    "latent": ("Latent period", style.GREEN, "-."),
    "delay": ("Reporting delay", style.PURPLE, ":"),
}
_DRAWS = 400


@program
def _densities(model: Model, draws: Mapping[str, Array], names: tuple[str, ...], ages: Array) -> Array:
    return lax.map(
        lambda each: jnp.exp(jnp.stack([follow(fill(model, each), name).log_density(ages) for name in names])), draws
    )


@in_float64
def laws(result: Estimate, ax: Axes, *, level: float = 0.95) -> None:
    model = result.model
    tail = tail_probability(level)
    names = tuple(
        name for name in _LAWS if isinstance(getattr(model, name), Law) and (result.data.events or name == "infectious")
    )
    looks = dict(_LAWS)
    for name, signal in signals_of(model).items():
        colour = style.colour_of(name, signals_of(model))
        for role, label, dashes in (("delay", "Delay to", "-"), ("duration", "Duration of", "--")):
            if getattr(signal, role) is not None:
                looks[row_prefix(model, name) + role] = (f"{label} {style.literal(name)}", colour, dashes)
    names += tuple(looks)[len(_LAWS) :]
    if model.network is not None:
        looks["contact"] = ("Contact interval of one pair", *_LAWS["contact"][1:])
    in_view = [name for name in names if name != "contact" or model.network is None]  # a pair's may be very long
    ages = np.linspace(0, 1.4 * max(hazard_of(follow(model, name)).age_at(np.array(3.5)) for name in in_view), 301)[1:]
    draws = result.draws.iloc[np.linspace(0, len(result.draws) - 1, _DRAWS).astype(int)]
    values = {name: np.append(result.central_draw[name], draws[name]) for name in result.free_slots}
    found = np.asarray(_densities(copy_floats(model), values, names, ages))
    for at, name in enumerate(names):
        label, colour, dashes = looks[name]
        ax.fill_between(
            ages, *np.quantile(found[1:, at], [tail, 1 - tail], axis=0), color=colour, alpha=0.2, linewidth=0
        )
        ax.plot(ages, found[0, at], dashes, color=colour, label=label)
    # A density may be infinite at zero, which must not flatten the rest.
    ax.set(
        xlabel=f"Duration ({time_unit(result.data)})",
        ylabel="Probability density",
        ylim=(0, 1.4 * found[0, :, 6:].max()),
        xlim=(0, ages[-1]),
    )
    style.legend(ax, title=f"With {level:.0%} bands", title_fontsize="small")


def _histogram(ax: Axes, values: np.ndarray) -> None:
    low, high = np.quantile(values, [0.002, 0.998])
    spaced = np.geomspace if style.scaled_axis(ax.xaxis, np.array([low, high])) else np.linspace
    ax.hist(values, list(spaced(low, high, 36)) if high > low else 1, color=style.BLUE, alpha=0.6)


def _finite(result: Estimate, names: Sequence[str]) -> pd.DataFrame:
    for name in names:
        choice("parameter", name, [each for each in result.estimates if has_row(each)])
    draws = result.draws[list(names)]
    draws = draws[np.isfinite(draws).all(axis=1)]
    if draws.empty:
        raise InputError(f"No draw of {', '.join(names)} is finite, so there is nothing to plot. Choose another.")
    return draws


def distribution(result: Estimate, ax: Axes, *, name: str = "R0") -> None:
    _histogram(ax, _finite(result, [name])[name].to_numpy())
    estimate, lower, upper = result.bounded_summary().loc[name]
    kind = result.uncertainty.kind
    shown = NOT_DETERMINED if name in result.open_ends() else figure(estimate, 3)
    ax.axvline(estimate, color="black", label=f"Estimate: {shown}")
    for index, end in enumerate(each for each in (lower, upper) if np.isfinite(each) and each != 0):
        ax.axvline(
            end,
            color="black",
            linestyle=":",
            label=None if index else f"95% {kind} interval: {figure(lower, 3)} to {figure(upper, 3)}",
        )
    ax.set(xlabel="$R_0$" if name == "R0" else name, ylabel="Draws", ylim=(0, 1.2 * ax.get_ylim()[1]))
    style.legend(ax, loc="upper right")


def pairs(result: Estimate, ax: Any, *, names: Sequence[str] | None = None) -> Any:
    """On one Axes, the first two names; otherwise a square grid."""
    names = list(result.free_slots[:6] if names is None else names)
    names = [*names, "R0" if "R0" in result.estimates else "q95"] if len(names) < 2 else names
    draws = _finite(result, names)

    def scatter(ax: Axes, x: str, y: str) -> None:
        ax.plot(
            draws[x],
            draws[y],
            ".",
            color=style.BLUE,
            markersize=2.5,
            alpha=min(1, 0.15 + 200 / len(draws)),
            rasterized=True,
        )
        ax.plot(result.estimates[x], result.estimates[y], "+", color=style.VERMILION, markersize=10, markeredgewidth=2)
        style.scaled_axis(ax.xaxis, draws[x].to_numpy())
        style.scaled_axis(ax.yaxis, draws[y].to_numpy())

    if isinstance(ax, Axes):
        scatter(style.axes(ax), *names[:2])
        ax.set(xlabel=names[0], ylabel=names[1])
        return ax
    size = len(names)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(size, size, figsize=(1.8 * size + 0.5,) * 2, layout="constrained", sharex="col")[1]
    if np.shape(ax) != (size, size):
        raise InputError(f"Pairs of {size} parameters need a {size} by {size} array of axes, or a single one.")
    for row, column in np.ndindex(size, size):
        panel = style.axes(ax[row][column])
        panel.set_visible(column <= row)
        if column == row:
            _histogram(panel, draws[names[row]].to_numpy())
            panel.set_yticks([])
        elif column < row:
            scatter(panel, names[column], names[row])
        panel.tick_params(labelsize="small", labelleft=column == 0)
        panel.set(xlabel=names[column] * (row == size - 1), ylabel=names[row] * (column == 0 < row))
    return ax


def profile_of(result: Estimate, ax: Axes, *, name: str = "R0", level: float = 0.95) -> None:
    profile_curve(result.profile_of(name, level), ax)


def profile_curve(found: Profile, ax: Axes) -> None:
    shown = np.isfinite(found.log_likelihood)
    ax.plot(found.values[shown], found.log_likelihood[shown], ".-", color=style.BLUE, markersize=4)
    label = f"{found.level:.0%} {found.method} interval: {figure(found.lower, 3)} to {figure(found.upper, 3)}"
    ax.axhline(found.cutoff, color=style.GREY, linestyle=":", label=label)
    is_bounded = found.lower not in (0, -np.inf) and found.upper < np.inf
    estimate = figure(found.estimate, 3) if is_bounded else NOT_DETERMINED
    ax.axvline(found.estimate, color=style.GREY, linewidth=0.8, label=f"Estimate: {estimate}")
    style.scaled_axis(ax.xaxis, found.values)
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.set(xlabel="$R_0$" if found.name == "R0" else found.name, ylabel="Profile log-likelihood")
    style.legend(ax)


def many(table: Fits, ax: Axes, *, name: str | None = None) -> None:
    """Each fit's estimate and interval. An arrowhead marks an end that runs off the plot."""
    if not table.fits:
        raise InputError("None of these data sets could be fitted, so there is nothing to plot. See the messages.")
    over_time = table.index.name == "end"
    name = name or ("n_effective" if over_time else leading_row(table))
    choice("parameter", name, next(iter(table.fits.values())).estimates)
    values = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)
    usable = values[np.isfinite(values) & (values != 0)]
    wide = style.scaled_axis(ax.yaxis, usable)
    ends = (
        (usable.min() / 1.5, usable.max() * 1.5)
        if wide
        else (usable.min() - 0.1 * np.ptp(usable), usable.max() + 0.1 * np.ptp(usable))
    )
    places = np.arange(len(table))
    shown = np.clip(values, *ends)
    ax.vlines(places, shown[:, 1], shown[:, 2], color=style.GREY, linewidth=1)
    for column, head in ((1, "v"), (2, "^")):
        cut = (shown[:, column] != values[:, column]) & ~np.isnan(values[:, column])
        ax.plot(places[cut], shown[cut, column], head, color=style.GREY, markersize=4)
    fine = (table["verdict"] == "ok").to_numpy()
    for kept, marker, colour, label in (
        (fine, "o", style.BLUE, "No warning"),
        (~fine, "s", style.ORANGE, "With a warning"),
    ):
        if kept.any():
            ax.plot(places[kept], shown[kept, 0], marker, color=colour, markersize=5, label=label)
    every = math.ceil(len(table) / 30)
    ax.set_xticks(places[::every], [style.literal(each)[:30] for each in table.index[::every]], rotation=45, ha="right")
    ax.set(xlabel="End of the window" if over_time else "", ylabel=f"{name}, with its 95% interval")
    style.legend(ax)
