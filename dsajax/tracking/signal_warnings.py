"""What a tracked result says of signals that do not go together, and of covariates that show nothing."""

import math

import numpy as np
import pandas as pd

from dsajax.common.text import figure, printable
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.data.notes import Notice
from dsajax.data.units import unit_in
from dsajax.models.signals import signals_of
from dsajax.models.sir import Model
from dsajax.results.agreement import disagreement, not_matched
from dsajax.results.bands import observed_counts
from dsajax.signals.kind import family_at, working_values
from dsajax.tracking.inputs import Inputs
from dsajax.tracking.scales import SignalDraws
from dsajax.tracking.series import Series
from dsajax.tracking.timeline import Window
from dsajax.tracking.trajectory import Trajectory


def disagreeing(
    inputs: Inputs, draws: list[SignalDraws], group: int, window: Window, model: Model, data: Data
) -> list[Notice]:
    """The signals whose scale changed quickly in the last window, or lies far from the one that was given."""
    timeline = inputs.timeline
    notable = math.log(inputs.settings.notable_change)
    knots = timeline.edges[window.first : window.last + 1 : timeline.cells_per_knot].clip(0)
    knots = knots[knots >= min(knots[0] + inputs.settings.settling * timeline.generation_time, knots[-2])]
    span = min(math.ceil(timeline.memory / timeline.spacing), len(knots) - 1)
    first, *others = (printable(each.name) for each in inputs.signals)
    notices = []
    for signal, own in zip(inputs.signals, draws, strict=True):
        if own.scale is None:
            continue
        walk = np.median(own.scale.walk[:, group, -len(knots) :], 0)
        changes = walk[span:] - walk[:-span]
        at = int(np.abs(changes).argmax())
        name = printable(signal.name)
        if abs(changes[at]) > notable:
            when = f"from {moment(data, round(knots[at]))} to {moment(data, round(knots[at + span]), closing=True)}"
            message = (
                f"The {name} disagree with the {first if len(others) == 1 else 'other signals'}: {when} they "
                f"{'rose' if changes[at] > 0 else 'fell'} by a factor of {math.exp(abs(changes[at])):.2g} beside them. "
                "So they had little weight in R_t then. Check whether their counting changed."
            )
            if len(others) == 1:
                message += f" If it was that of the {first}, mark those counts as unobserved."
            notices.append(Notice("signal_disagrees", message))
        elif abs(walk[-1]) > notable:
            latest = np.median(own.scale.latest[:, group]) * unit_in(data, signal.name)
            message = (
                f"The {name} disagree with the {signals_of(model)[signal.name].scale_slot} that they were given. The "
                f"data show about {figure(latest, 2)}, which their curve follows. "
                f"Check it, and whether only some of the {first} are counted."
            )
            notices.append(Notice("signal_disagrees", message))
    return notices


def impossible_shares(draws: pd.DataFrame) -> list[Notice]:
    message = (
        "The {name} outnumber the cases that they could have come from, so their share is above 1, and is a ratio to "
        "the cases that were counted. Many cases were missed, or the delay is wrong."
    )
    rows = [each for each in draws if each.startswith("outcomes.") and each.endswith(".share")]
    names = [printable(each.split(".")[1]) for each in rows if (draws[each] > 1).any()]
    return [Notice("share_above_one", message.format(name=each)) for each in names]


def constant_covariates(data: Data) -> list[Notice]:
    message = (
        "The covariate {name!r} has not changed within the data, so its effect is not determined. If it changes later, "
        "the forecast allows for a wide range of effects."
    )
    names = [name for name, each in data.covariates.items() if not np.ptp(each.until(data.horizon).values)]
    return [Notice("constant_covariate", message.format(name=each), (f"covariates.{each}",)) for each in names]


def streams_not_matched(
    trajectory: Trajectory, model: Model, data: Data, series: dict[str, Series], rows: list[str]
) -> list[Notice]:
    """Over the counts that had their full weight, as far back as the trajectory goes."""
    notices = []
    for name, own in series.items():
        edges = observed_counts(data, name).edges
        edges = edges[edges >= trajectory.timeline.start - trajectory.timeline.width / 2]
        is_plain = (own.variance == 0) & (own.spans.lower >= edges[0])
        for each in trajectory.anomalies:
            is_plain &= (own.spans.upper <= each.start) | (own.spans.lower >= each.end)
        if not is_plain.any():
            continue
        curves = trajectory._replace(streams={name: trajectory.streams[name]}).curves(
            edges, model, data, pd.DataFrame()
        )
        at = np.searchsorted(edges, own.spans.lower[is_plain])
        expected = (
            curves.expected(name)[:, at] / trajectory.streams[name].unit * np.asarray(own.spans.reported)[is_plain]
        )
        relative_variance = curves.variance(name)[0, at] + np.asarray(own.spans.share_variance)[is_plain]
        family = family_at(own.family, is_plain)
        values, variance = working_values(family, own.counts[is_plain], expected[0], relative_variance)
        if finding := disagreement(values, expected, variance, trajectory.streams[name].unit):
            notices.append(not_matched(name, finding, rows, len(series) == 1))
    return notices
