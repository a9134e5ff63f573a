"""The rows of a tracked result's summary, for each draw."""

from typing import Any

import numpy as np
import pandas as pd

from dsajax.data.dataset import Data
from dsajax.data.units import has_count, is_per_person, unit_in
from dsajax.models.priors import draw_from
from dsajax.models.reporting.changes import changes_of
from dsajax.models.signals import scale_row, signals_of
from dsajax.models.sir import SIR, Model
from dsajax.models.slots import is_prior, slots
from dsajax.results.waves import look_ahead, outlook_edges, wave_outlook
from dsajax.tracking.counting import WEEKDAY_SLOTS
from dsajax.tracking.scales import SignalDraws
from dsajax.tracking.timeline import mean_of
from dsajax.tracking.trajectory import Trajectory


def table_of_draws(
    model: SIR,
    variants: list[SIR],
    trajectory: Trajectory,
    at_start: np.ndarray,
    drift_sd: np.ndarray,
    of_signals: dict[str, np.ndarray],
    data: Data,
) -> pd.DataFrame:
    """`variants` are the model at several draws from its laws' priors. Each has an equal run of the trajectory's draws.

    `at_start` is log R_t at time zero. The sizes are left to `wave_sizes`.
    """
    per_variant = len(drift_sd) // len(variants)
    generation_times = [mean_of(each.generation) for each in variants if each.generation]
    counting = next(iter(trajectory.streams.values())).stretches[-1].slots
    has_weekdays = any(np.any(counting.get(name, 1) != 1) for name in WEEKDAY_SLOTS)
    columns = {
        **rates_now(trajectory, data),
        "R0": np.exp(at_start),
        "growth_rate": trajectory.growth_rates(at_start),
        "generation_time": np.repeat(generation_times, per_variant),
        **no_sizes(trajectory),
        **trajectory.covariates.rows(),
        "drift.sd": drift_sd,
        "noise.dispersion": counting["noise.dispersion"],
        **{name: each for name, each in counting.items() if has_weekdays or name not in WEEKDAY_SLOTS},
        **change_rows(model, trajectory),
        **of_signals,
    }
    for at, each in enumerate(slots(model)):
        if is_prior(each.value) and each.name not in columns and each.name.startswith(("generation.", "delay.")):
            columns[each.name] = np.repeat([slots(variant)[at].value for variant in variants], per_variant)
    return pd.DataFrame(columns)


def change_rows(model: Model, trajectory: Trajectory) -> dict[str, np.ndarray]:
    """Each change in reporting, as the window that holds it has it."""
    rows: dict[str, np.ndarray] = {}
    for name, change in changes_of(model).items():
        stretches = trajectory.streams[str(change.stream)].stretches
        holding = next((each for each in stretches if each.end > (change.time or 0)), stretches[-1])
        rows |= {row: each for row, each in holding.slots.items() if row == f"reporting.{name}.ratio"}
    return rows


def infected_share(
    model: SIR, trajectory: Trajectory, data: Data, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """A survey with a known duration and scale says how many people stand behind each of the first signal's units."""
    for name, signal in signals_of(model).items():
        if is_per_person(data, name) and signal.duration is not None and signal.scale is not None:
            stream = trajectory.streams[name]
            infections = np.exp(trajectory.paths.log_infections, dtype=float).sum(1)
            timeline = trajectory.timeline
            if stream.share is not None:
                last = min(data.signals[name].upper[data.signals[name].observed][-1], data.horizon)
                times = np.minimum(
                    timeline.start + timeline.width * (np.arange(infections.shape[1]) - timeline.lags), last
                )
                infections = infections * stream.share.at(times - data.horizon, random)
            scale = draw_from(signal.scale, len(infections), random) if is_prior(signal.scale) else signal.scale
            return {"infected_share": stream.unit * infections[:, timeline.lags :].sum(1) / scale}
    return {}


def signal_rows(model: SIR, signals: dict[str, SignalDraws], group: int, data: Data) -> dict[str, np.ndarray]:
    """The further signals' empty slots, with each scale as it is now."""
    found: dict[str, np.ndarray] = {}
    for name, own in list(signals.items())[1:]:
        assert own.scale is not None
        to_own_unit = unit_in(data, name) / unit_in(data, next(iter(signals)))
        found |= {scale_row(model, name): own.scale.latest[:, group] * to_own_unit, **own.waits}
        if signals_of(model)[name].scale is not None and is_per_person(data, name):
            del found[scale_row(model, name)]
    return {each.name: found[each.name] for each in slots(model) if each.is_free and each.name in found}


def rates_now(trajectory: Trajectory, data: Data) -> dict[str, np.ndarray]:
    log_reproduction = trajectory.log_reproduction(np.array([data.horizon]))[:, 0]
    return {"R_now": np.exp(log_reproduction), "growth_rate_now": trajectory.growth_rates(log_reproduction)}


def no_sizes(trajectory: Trajectory) -> dict[str, Any]:
    return {"attack_rate": np.zeros(len(trajectory.outlook.level)), "n_effective": np.inf, "final_size": np.inf}


def wave_sizes(model: Model, trajectory: Trajectory, data: Data) -> dict[str, Any]:
    """Of the current wave. A draw in which nothing runs out has an infinite population."""
    outlook = trajectory.outlook
    generation_time = trajectory.timeline.generation_time
    edges, past = outlook_edges(data, look_ahead(data, generation_time))
    name, stream = next(iter(trajectory.streams.items()))
    if name != "infections" or not has_count(data):  # the number of infections behind an outcome or a level is unknown
        return no_sizes(trajectory)
    covered = edges[edges >= trajectory.timeline.start - trajectory.timeline.width / 2]
    curves = trajectory._replace(streams={name: stream}).curves(covered, model, data, pd.DataFrame())
    wave = wave_outlook(curves.smooth[name], edges, data, name, past, generation_time)
    final_size = wave.final_size
    with np.errstate(divide="ignore"):
        population = np.maximum((outlook.wave_cases / outlook.depletion).sum(1), wave.counted)
    reached = np.where(np.isfinite(population), np.minimum(final_size, population), 0)
    return {
        "attack_rate": reached / population,
        "n_effective": population / data.sampled,
        "final_size": final_size / data.sampled,
    }
