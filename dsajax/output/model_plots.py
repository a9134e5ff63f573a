"""Plots of the model itself: its states, its density over time and age, and the Sellke construction."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dsajax.common.errors import InputError, choice
from dsajax.data.description import time_unit
from dsajax.models.roles import recovery_law
from dsajax.output import style
from dsajax.results.estimate import Estimate
from dsajax.runtime.arrays import Array
from dsajax.simulation.hazards import hazard_of
from dsajax.simulation.outbreak import Outbreak
from dsajax.solvers.solve import Solution, solve

_STATES = (
    ("Susceptible", style.BLUE, "-"),
    ("Infected", style.VERMILION, "--"),
    ("Recovered", style.GREEN, "-."),
    ("Protected", style.PURPLE, ":"),
)
_SHARE = "Share of the initially susceptible"


def _states(ax: Axes, times: Array, states: Sequence[Array], label: str) -> None:
    for (name, colour, dashes), values in zip(_STATES, states, strict=True):
        if name != "Protected" or np.any(values > 1e-12):
            ax.plot(times, values, dashes, color=colour, label=name)
    ax.set_xlabel("Time")
    style.count_axis(ax, label)
    style.legend(ax)


def _shares(solution: Solution) -> list[Array]:
    return [solution.susceptible, solution.infected, solution.recovered, solution.protected]


def solved_states(solution: Solution, ax: Axes) -> None:
    order = np.argsort(np.ravel(solution.times))
    times, *states = (np.ravel(each)[order] for each in (solution.times, *_shares(solution)))
    _states(ax, times, states, _SHARE)


def fitted_states(result: Estimate, ax: Axes) -> None:
    model = result.closed_model
    found = solve(model, np.linspace(0, result.data.horizon, 200))
    _states(ax, result.data.label(found.times), _shares(found), _SHARE)
    style.time_axis(ax, result.data)


def simulated_states(outbreak: Outbreak, ax: Axes) -> None:
    times = np.linspace(0, min(outbreak.recovery_times.max(), outbreak.horizon), 600)
    events: tuple[Any, ...] = (
        outbreak.infection_times,
        outbreak.recovery_times,
        outbreak.return_times,
        *outbreak.protection,
    )
    infected, recovered, returned, gained, lost = (np.searchsorted(np.sort(each), times, "right") for each in events)
    susceptible = outbreak.population - infected + returned - gained + lost
    seeds = len(outbreak.recovery_times) - outbreak.final_size
    _states(ax, times, [susceptible, seeds + infected - recovered, recovered - returned, gained - lost], "People")


def _surface(ax: Axes, solution: Solution, times: Array, state: str, unit: str) -> None:
    choice("state", state, ["susceptible", "infected", "recovered"])
    if solution.densities is None or getattr(solution.densities, state) is None:
        raise InputError("This solution has no such density. Give solve the ages, and for y_S a susceptible_age.")
    mesh = ax.pcolormesh(
        times,
        solution.densities.ages,
        getattr(solution.densities, state).T,
        cmap="cividis",
        shading="nearest",
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"Density of the {state}")
    since = {"susceptible": "Age", "infected": "Time since infection", "recovered": "Time since recovery"}[state]
    ax.set(xlabel="Time", ylabel=since + unit)


def solved_ages(solution: Solution, ax: Axes, *, state: str = "infected") -> None:
    _surface(ax, solution, solution.times, state, "")


def fitted_ages(result: Estimate, ax: Axes, *, state: str = "infected") -> None:
    model = result.closed_model
    data = result.data
    oldest = (
        min(hazard_of(recovery_law(model)).age_at(np.array(5.0)) * 1.1, data.horizon)
        if state == "infected"
        else data.horizon
    )
    found = solve(model, np.linspace(0, data.horizon, 200), ages=np.linspace(0, oldest, 121)[1:])
    _surface(ax, found, data.label(found.times), state, f" ({time_unit(data)})")
    style.time_axis(ax, data)


def sellke(outbreak: Outbreak, ax: Axes) -> None:
    if outbreak.sellke is None:
        raise InputError('This outbreak has no thresholds. Simulate it with method="sellke".')
    thresholds, times, pressure = outbreak.sellke
    top = max(1.25 * pressure[-1], 1.05 * thresholds[0])
    every = math.ceil(len(thresholds) / 60)
    reached = np.append(outbreak.infection_times, np.full(len(thresholds) - outbreak.final_size, times[-1]))
    hit = np.arange(len(thresholds)) < outbreak.final_size
    shown = np.arange(len(thresholds)) % every == 0
    some = "" if every == 1 else f" (one in {every})"
    ax.hlines(
        thresholds[shown & hit],
        0,
        reached[shown & hit],
        color=style.VERMILION,
        linewidth=0.6,
        label=f"Thresholds passed{some}",
    )
    ax.hlines(
        thresholds[shown & ~hit],
        0,
        times[-1],
        color=style.GREY,
        linewidth=0.6,
        linestyle=":",
        label="Thresholds never reached",
    )
    ax.plot(times, pressure, color=style.BLUE, linewidth=2, label="Cumulative infection pressure")
    ax.plot(reached[shown & hit], thresholds[shown & hit], "o", color=style.VERMILION, markersize=3.5)
    ax.set(xlabel="Time", ylabel="Infection pressure", ylim=(0, top), xlim=(0, times[-1]))
    style.legend(ax, loc="lower right")
