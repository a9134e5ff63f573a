"""`Track`: the result of `track`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError, tail_probability
from dsajax.common.labels import ByName
from dsajax.common.steps import Steps
from dsajax.common.text import chance_in_words, counted, figure, printable
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.data.streams import is_count, is_instant
from dsajax.inference.calibration.assumptions import Uncertainty
from dsajax.models.drift import Drift
from dsajax.models.reporting.anomalies import Anomaly
from dsajax.models.reporting.calendar import without_added_parts
from dsajax.models.reporting.weekday import Weekday
from dsajax.models.signals import signals_of
from dsajax.models.sir import SIR, Model
from dsajax.models.slots import fill, slots
from dsajax.results.bands import by_interval, growth_table, usual_edges
from dsajax.results.curves import Curves, FittedCurves
from dsajax.results.estimate import Estimate
from dsajax.results.presentation import lag_facts, prior_facts
from dsajax.results.result import Call, Code
from dsajax.results.seen import SIZES
from dsajax.results.waves import supports_size
from dsajax.tracking.attribution import caused_by_group
from dsajax.tracking.draws import rates_now, wave_sizes
from dsajax.tracking.history import spliced
from dsajax.tracking.request import Request
from dsajax.tracking.trajectory import Trajectory

# The seeds of `Track.model` are so few that its epidemic never reaches more than about this share of people.
_NEGLIGIBLE_DEPLETION = 1e-9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Track(Estimate):
    """An epidemic followed through its changes in transmission. Estimates are medians, and intervals are central.

    Attributes:
        converged: Whether the fit behind the draws settled.
    """

    converged: bool
    trajectory: Trajectory  # of the last window alone, if there is a way to fit the history
    fit_history: Callable[[], Trajectory] | None = None
    group_members: ByName["Track"] = dataclasses.field(default_factory=ByName)

    title = "Tracked epidemic"
    susceptibility_note = "is free, as part of each one's R_t"
    is_current = True
    needing_a_count = SIZES
    group_row = "R_now"
    picture_names = ("close-up",)

    @cached_property
    def whole_trajectory(self) -> Trajectory:
        return self.trajectory if self.fit_history is None else spliced(self.fit_history(), self.trajectory)

    @property
    def curves(self) -> FittedCurves:
        timeline = self.trajectory.timeline
        return super().curves._replace(seed=self.trajectory.seed, at_hand=timeline.start - timeline.width / 2)

    @property
    def probability_growing(self) -> float:
        """The chance that R_t is above 1 at the end of the data, or NaN if R_t now is not determined."""
        if "R_now" in self.undetermined_rows:
            return np.nan
        return float((self.draws["R_now"] > 1).mean())

    def growth_rates(self, level: float = 0.95) -> pd.DataFrame:
        """The growth rate that R_t implies, per unit of time, and the chance that it is positive."""
        edges = usual_edges(self.data)
        rates = self.trajectory.growth_rates(self.whole_trajectory.log_reproduction((edges[1:] + edges[:-1]) / 2))
        return growth_table(self.data, edges, np.vstack([np.median(rates, axis=0), rates]), level)

    @property
    def members(self) -> ByName[Any]:
        """If groups were tracked, each one's own `Track`."""
        return self.group_members

    def transmission_shares(self, level: float = 0.95) -> pd.DataFrame:
        """If groups were tracked, the share of each interval's infections that each group's cases caused."""
        groups = self.specification.groups
        if groups is None:
            raise InputError("Only groups have shares in transmission. Give track a data set for each, and groups=.")
        tail = tail_probability(level)
        caused = caused_by_group(groups, [each.whole_trajectory for each in self.group_members.values()], self.data)
        ends = np.quantile(caused / caused.sum(1, keepdims=True), [0.5, tail, 1 - tail], axis=0).swapaxes(0, 1)
        tables = {
            name: by_interval(self.data, usual_edges(self.data), *own)
            for name, own in zip(self.group_members, ends, strict=True)
        }
        return pd.concat(tables, names=["group"]).reset_index(0).reset_index(drop=True)

    @cached_property
    def model(self) -> Model:
        """A model with the estimated R_t. Its drift carries the whole of R_t, depletion included."""
        trajectory = self.whole_trajectory
        timeline = trajectory.timeline
        knots = np.linspace(0, self.data.horizon, timeline.cells + 1)
        log_reproduction = np.median(trajectory.log_reproduction(knots), axis=0)
        infections = np.exp(np.median(trajectory.paths.log_infections, axis=0), dtype=float).sum(0)
        assert isinstance(self.specification, SIR)
        model = dataclasses.replace(
            self.specification,
            rho=_NEGLIGIBLE_DEPLETION * infections[timeline.lags] / infections.sum(),
            R0=np.exp(log_reproduction[0]),
            drift=Drift(None, timeline.memory, knots[1], log_reproduction - log_reproduction[0]),
            groups=None,
            covariates=None,
            covariate_values=None,
            weekday=Weekday() if "weekday.sunday" in self.estimates else None,
        )
        return fill(model, {each.name: self.estimates[each.name] for each in slots(model) if each.is_free})

    @property
    def free_slots(self) -> list[str]:
        return [name for name in self.estimates if "." in name]

    @property
    def outline(self) -> Model:
        return self.specification

    @property
    def leading_rows(self) -> list[str]:
        return list(self.estimates)

    def interval_ends(self, level: float) -> np.ndarray:
        intervals = super().interval_ends(level)
        for name in self.unbounded_rows():
            intervals[list(self.estimates).index(name), 1] = 1 if name == "attack_rate" else np.inf
        for at in np.flatnonzero(np.isposinf(intervals[:, 0])):  # nearly every draw grows without end
            intervals[at, 0] = self.certain_bounds(list(self.estimates)[at])[0]
        share = list(self.estimates).index("attack_rate")
        if "attack_rate" in self.unbounded_rows() and intervals[share, 0] == 1:  # in those draws, all are reached
            intervals[share, 0] = 0
        return intervals

    @property
    def least_values(self) -> dict[str, float]:
        """Sizes are the current wave's, and not those of all the cases."""
        so_far = float(self.trajectory.outlook.wave_cases.sum(1).min() / self.data.sampled)
        least = {name: float(self.draws[name].min()) for name in SIZES}
        return {name: so_far if np.isinf(value) else value for name, value in least.items()}

    def unbounded_rows(self) -> dict[str, tuple[bool, bool]]:
        return {name: (False, name != "attack_rate") for name in SIZES if np.isnan(self.estimates[name])}

    def solve_curves(self, edges: np.ndarray, uncertain: bool) -> Curves:
        table = pd.concat([pd.DataFrame([self.estimates]), self.draws], ignore_index=True)
        trajectory = self.trajectory if edges[0] >= self.curves.at_hand else self.whole_trajectory
        return trajectory.curves(edges, self.specification, self.data, table)

    def altered(
        self, changes: Mapping[str, float], covariates: Mapping[str, Steps], doses: Mapping[str, Steps]
    ) -> "Track":
        if covariates and self.trajectory.guide is not None:
            raise InputError(
                "The future of pooled places or of groups is simulated when they are tracked. Put the covariates' "
                "coming values in the data."
            )
        known = self.trajectory.covariates
        trajectory = self.trajectory._replace(covariates=known._replace(series=known.series | dict(covariates)))
        if changes:
            trajectory = trajectory._replace(
                intervention=(changes["interventions.0.time"], changes["interventions.0.factor"])
            )
        members = ByName((name, each.altered(changes, {}, {})) for name, each in self.group_members.items())
        return dataclasses.replace(self, trajectory=trajectory, group_members=members)

    def all_cases(self, edges: np.ndarray) -> dict[str, np.ndarray]:
        """As they are counted, since nothing here says what share that is."""
        smooth = self.solve_curves(edges, True).smooth
        streams = self.data.events.items()
        return {name: smooth[name] for name, each in streams if is_count(each) and not is_instant(each)}

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty("posterior", "the generation time as given, and counts that scatter around a drifting curve")

    @property
    def finding_names(self) -> tuple[str, ...]:
        return (
            "R_now",
            "probability_growing",
            "growth_rate_now",
            "wave_size",
            "infected_share",
            "covariates",
            "outcomes",
        )

    @property
    def anomalies(self) -> tuple[Anomaly, ...]:
        return self.trajectory.anomalies

    @property
    def headline(self) -> dict[str, float]:
        return {"converged": self.converged, "probability_growing": self.probability_growing}

    def details(self) -> dict[str, Any]:
        return self.headline | {"reproduction_numbers": self.reproduction_numbers().to_dict("records")}

    @property
    def closed_model(self) -> Model:
        raise InputError('A tracked result follows no one population, so it has no states. Plot "curve" or "Rt".')

    @property
    def call(self) -> Call:
        model = without_added_parts(self.specification)
        parts = {
            name: getattr(model, name) for name in ("generation", "delay", "outcomes", "signals", "reporting", "groups")
        }
        options = self.call_options
        if isinstance(options["expected_size"], str):
            options["expected_size"] = Code(f"dist.{options['expected_size']}")
        is_pooled = "pooled" in self.provenance and model.groups is None
        return Call("track", {"data": self.data}, parts | options | {"pooled": is_pooled or None})

    def covariate_facts(self) -> list[str]:
        fact = "Each covariate multiplies transmission by its row, to the power of its value. R_t includes that."
        if self.specification.delay is None:
            fact += (
                " With no delay given, it is taken to act on the same day's reports. If they lag, its effect is missed."
            )
        return [fact] if self.specification.covariates else []

    def method_facts(self) -> list[str]:
        estimate, lower, upper = self.summary().loc["R_now"]
        now = (
            f"R_t is now {estimate:.2f} ({lower:.2f} to {upper:.2f}). The chance that the epidemic is growing is "
            f"{chance_in_words(self.probability_growing)}."
        )
        return [
            *prior_facts(self.specification, "Priors"),
            *_expected_size_facts(self.provenance["options"]["expected_size"]),
            *_pooling_facts(self.provenance.get("pooled"), self.specification.groups is not None),
            *_season_facts(self.provenance.get("seasons")),
            "R_t now is not determined." if "R_now" in self.undetermined_rows else now,
            *lag_facts(self.specification),
            *_duration_facts(self.specification, self.data),
            f"Estimates: medians of {len(self.draws):,} draws. R0 and growth_rate are for the start of the data.",
            self.uncertainty.sentence(),
        ]


def with_trajectory(alone: Track, trajectory: Trajectory, request: Request, **provenance: Any) -> Track:
    draws = alone.draws.assign(**rates_now(trajectory, alone.data))
    if request.has_sizes:
        draws = draws.assign(**wave_sizes(alone.specification, trajectory, alone.data))
    return dataclasses.replace(
        alone,
        provenance=alone.provenance | provenance,
        trajectory=trajectory,
        stored_draws=draws,
        estimates=estimates_from(draws, alone.warnings),
    )


def pooling_in_words(facts: dict[str, Any]) -> str:
    places = counted(facts["places"], "place")
    return f"Pooled over {places}. The panel has {facts['weight']:.0%} of the weight in R_t now and in the forecast."


def standing_in_words(name: str, facts: dict[str, Any]) -> list[str]:
    """How one place differs from the rest of its panel."""
    if facts["is_total"]:
        parts = facts.get("parts")
        if not parts or len(parts) == facts["places"]:
            return [f"{name} is their total, so its forecast is the sum of theirs."]
        return [f"{name} is the sum of {counted(len(parts), 'other place')}, and so is its forecast."]
    if facts.get("leaving", 0) > 0.5:
        return [f"{name} has a trend of its own, so its own counts decide its R_t now and its forecast."]
    return []


def _pooling_facts(facts: dict[str, Any] | None, is_grouped: bool) -> list[str]:
    if facts is None:
        return []
    return [pooling_in_words(facts), *standing_in_words("This series" if is_grouped else "This place", facts)]


def _duration_facts(model: Model, data: Data) -> list[str]:
    name, first = next(iter(data.events.items()))
    if not is_instant(first) or name in signals_of(model):
        return []
    return [printable(f"Each case is taken to stay among the {name} for a generation time. If not, give its duration.")]


def _season_facts(facts: dict[str, Any] | None) -> list[str]:
    if facts is None:
        return []
    return [f"The series' own past seasons have {facts['weight']:.0%} of the weight in R_t now and in the forecast."]


def _expected_size_facts(guess: float | str | None) -> list[str]:
    if guess is None:
        return []
    return [f"Expected size of this wave: {guess if isinstance(guess, str) else figure(guess)}."]


def estimates_from(draws: pd.DataFrame, warnings: Iterable[Notice]) -> dict[str, float]:
    """Medians. A size that the draws do not agree on has none, and nor has a row that a check leaves unsupported."""
    estimates = draws.quantile(0.5, interpolation="lower").to_dict()
    estimates |= {row: np.nan for each in warnings for row in each.rows if row in estimates}
    if not supports_size(draws["final_size"].to_numpy()):
        estimates["final_size"] = np.nan
    if not supports_size(draws["n_effective"].to_numpy()):
        estimates["n_effective"] = np.nan
    if np.isnan(estimates["final_size"] + estimates["n_effective"]):
        estimates["attack_rate"] = np.nan
    return estimates
