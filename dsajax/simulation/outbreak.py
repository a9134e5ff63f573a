"""`simulate`: one outbreak among a finite population, exact in law."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dsajax.common.errors import InputError, choice, positive_number, random_seed, whole_number
from dsajax.common.labels import ByName
from dsajax.common.steps import Steps
from dsajax.common.text import counted
from dsajax.data.dataset import Data
from dsajax.data.grouping import combined
from dsajax.data.notes import Reading
from dsajax.data.observations import as_fields
from dsajax.data.streams import Stream
from dsajax.models.covariates import as_series
from dsajax.models.drift import continued, memory_of, spacing_of
from dsajax.models.groups import reporting_of
from dsajax.models.reporting.chain import chain_of
from dsajax.models.reporting.part import Spans
from dsajax.models.reporting.weekday import weekday_shares
from dsajax.models.roles import has_turnover
from dsajax.models.signals import signals_of
from dsajax.models.sir import (
    DYNAMICS,
    SIR,
    GeneralSIR,
    Model,
    check_model,
    require_solvable,
    with_given_covariates,
    with_given_doses,
)
from dsajax.models.slots import fill
from dsajax.runtime.precision import in_float64
from dsajax.signals.counts import Counts, draw_factors
from dsajax.signals.names import EVENTS, IMPORTED, PREVALENCE, STREAMS
from dsajax.signals.snapshots import Snapshots
from dsajax.signals.times import Intervals
from dsajax.simulation import network, people, reinfection, sellke, thinning
from dsajax.simulation.people import Episodes

_MOST_PEOPLE = {"network": 50_000_000, "sellke": 50_000, "general": 2_000_000, "turnover": 2_000_000}
_NOBODY = Episodes(np.zeros(0), np.zeros(0))
_MOST_INTERVALS = 100_000
_DRAWN_KNOTS = 520  # ten years of weeks; a drift fades after its last knot


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak:
    """A simulated outbreak, run to its end or its horizon. With waning immunity, each infection has an entry.

    Attributes:
        model: The model, with the path that was drawn for its drift.
        infection_times: Of those initially susceptible who were infected, ascending.
        report_times: Of the same people, after the model's delay if it has one.
        onset_times: When the same people, and then the seeds, became infectious.
        recovery_times: Of the same people, and then of the seeds.
        sellke: The thresholds and the cumulative pressure, if that construction was used.
        outcome_times: For each of the model's outcomes and signals, when it befell those that it did.
        groups: If the model has groups, each one's part of the outbreak.
        return_times: When the same people were susceptible again.
        protection: The `starts` and `ends` of all protection by a vaccine.
        horizon: Up to when infections were followed.
    """

    model: Model
    population: int
    seed: int
    infection_times: np.ndarray
    report_times: np.ndarray
    onset_times: np.ndarray
    recovery_times: np.ndarray
    sellke: sellke.Sellke | None
    episodes: dict[str, Episodes] = field(default_factory=dict)  # of the model's outcomes and signals
    groups: ByName["Outbreak"] = field(default_factory=ByName)
    _group: int | None = None  # its place among the model's, if it is one group's part
    arrival_times: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of imported cases, who are the last seeds
    return_times: np.ndarray = field(default_factory=lambda: np.zeros(0))
    protection: Episodes = _NOBODY
    horizon: float = np.inf

    @property
    def final_size(self) -> int:
        """How many of the initially susceptible were infected."""
        return len(self.infection_times)

    @property
    def outcome_times(self) -> dict[str, np.ndarray]:
        return {name: each.starts for name, each in self.episodes.items()}

    def data(
        self,
        horizon: float | None = None,
        *,
        streams: str | Sequence[str] = EVENTS,
        interval: float | None = None,
        sample: int | None = None,
        seed: int | None = None,
    ) -> Data:
        """What an observer would have recorded.

        Args:
            horizon: When observation ends; by default, with the last event.
            streams: Any of "infections", "recoveries", "periods", "prevalence" and the model's outcomes and signals.
                By default the first two, and with an interval the model's too. Periods still running at the
                horizon are right-censored. Prevalence is taken in the middle of each interval.
            interval: Count the events over intervals of this length, with the model's noise, weekday
                effect and reporting parts. By default they are exact times.
            sample: Keep this many cases of each stream, at random.
            seed: For the sample and the noise; by default, the outbreak's own.
        """
        names = [streams] if isinstance(streams, str) else list(streams)
        if streams is EVENTS and interval is not None:
            names += self.outcome_times
        for name in names:
            choice("stream", name, [*STREAMS, PREVALENCE, *self.outcome_times])
            if name not in STREAMS and interval is None:
                raise InputError(f"The stream {name!r} is counted, so it needs an interval. Give interval=1.")
        if not self.final_size and self._group is None:
            raise InputError("The seeds infected nobody, so there are no data. Try another seed, or more seeds.")
        seed = self.seed if seed is None else random_seed(seed)
        episodes = {name: episodes_of(self, name) for name in (*EVENTS, *self.episodes, PREVALENCE)}
        events = {name: each.starts for name, each in episodes.items() if each.ends is None}
        end = max(each.max(initial=0) for each in events.values())
        end = min(end, self.horizon) if horizon is None else positive_number("horizon", horizon)
        if end > self.horizon:
            raise InputError(f"This outbreak was followed up to time {self.horizon:g}. Give simulate a later horizon.")
        if self.groups and interval is not None and sample is None:
            end = (
                end
                if horizon or end == self.horizon
                else interval * np.ceil(end / positive_number("interval", interval) - 1e-9)
            )
            options: dict[str, Any] = {"streams": names, "interval": interval, "seed": seed}
            return combined({name: each.data(end, **options) for name, each in self.groups.items()})
        found: dict[str, Stream] = {
            name: np.sort(events[name][events[name] <= end]) for name in events if name in names
        }
        if interval is not None:
            lengths = whole_number(
                "The number of intervals",
                np.ceil(end / positive_number("interval", interval) - 1e-9),
                1,
                _MOST_INTERVALS,
            )
            edges = np.arange(lengths + 1.0) * interval
            end = edges[-1] = edges[-1] if horizon is None and end < self.horizon else end
            random = np.random.default_rng([seed, 1] if self._group is None else [seed, 1, self._group])
            found = {name: self._counted(name, times, edges, random) for name, times in found.items()}
            for name, (starts, ends) in episodes.items():
                if name in names and ends is not None:
                    times = (edges[1:] + edges[:-1]) / 2
                    numbers = self._reported(name, number_at(starts, ends, times), Spans(times, times), random)
                    found[name] = Snapshots(numbers, times)
        if len(self.arrival_times) and "infections" in found:
            arrived = self.arrival_times[self.arrival_times <= end]
            found[IMPORTED] = arrived if interval is None else Counts(np.histogram(arrived, edges)[0], edges)
        if "periods" in names and self.final_size:
            found["periods"] = self._periods(end)
        among = f" among {self.population:,}" if self._group is None else ""
        source = f"a simulated outbreak{among} (seed {self.seed})"
        covariates = {name: each.until(end) for name, each in as_series(self.model.covariate_values).items()}
        is_part = self._group is not None
        data = Data(
            **as_fields(found, self.model.outcomes or ()),
            horizon=end,
            reading=Reading(source),
            covariates=covariates,
            **self._doses(),
            _may_be_empty=is_part,
        )
        return data if sample is None else data.subsample(sample, seed=seed)

    def _doses(self) -> dict[str, Any]:
        doses = self.model.doses
        if doses is None:
            return {}
        kept = slice(max(int(np.searchsorted(doses.times, doses.changes.max(initial=0))) + 1, 3))
        given = self.population * np.diff(doses.shares[self._group or 0, kept])
        return {"population": self.population, "doses": Steps(given, np.asarray(doses.times[kept]))}

    def _counted(self, name: str, times: Any, edges: np.ndarray, random: np.random.Generator) -> Counts:
        spans = Spans(edges[:-1], edges[1:], weekday_shares(edges, 0.0))
        return Counts(self._reported(name, np.histogram(times, edges)[0], spans, random), edges)

    def _reported(self, name: str, counts: np.ndarray, spans: Spans, random: np.random.Generator) -> np.ndarray:
        chain = chain_of(self.model, name)
        factor, variance = chain.counting.effect(spans, np)
        factor = factor * max(chain.scale, 1)
        if self.model.groups is not None and self._group is not None:
            reporting = reporting_of(self.model.groups, np)
            factor = factor * reporting[self._group] / reporting.max()
        if variance.any():
            factor = factor * draw_factors(variance, counts.shape, random, np)
        # Cases are dropped or added at random, so that a Poisson count stays Poisson given the factor.
        kept = random.binomial(counts, np.minimum(factor, 1))
        return kept + np.floor(counts * np.maximum(factor - 1, 0) + random.random(len(counts)))

    def _periods(self, end: float) -> Stream:
        onset, recovery = (each[: self.final_size] for each in (self.onset_times, self.recovery_times))
        recovery = recovery[onset < end]
        onset = onset[onset < end]
        if (recovery <= end).all():
            return recovery - onset
        return Intervals(np.minimum(recovery, end) - onset, np.where(recovery <= end, recovery - onset, np.inf))

    def __repr__(self) -> str:
        seeds = counted(len(self.recovery_times) - self.final_size, "seed")
        if np.isfinite(self.horizon):
            among = f"among {self.population:,} by time {self.horizon:.4g}"
            return f"Outbreak: {seeds} led to {counted(self.final_size, 'infection')} {among}"
        return (
            f"Outbreak: {seeds} infected {self.final_size:,} of {self.population:,}; "
            f"over by time {self.recovery_times.max(initial=0):.4g}"
        )


def episodes_of(outbreak: Outbreak, stream: str) -> Episodes:
    """The seeds' come last."""
    own = people.own_episodes(outbreak.onset_times, outbreak.recovery_times)
    return {"infections": Episodes(outbreak.report_times), **own, **outbreak.episodes}[stream]


def number_at(starts: np.ndarray, ends: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(starts), times, "right") - np.searchsorted(np.sort(ends), times, "right")


@in_float64
def simulate(
    model: Model,
    population: int | None = None,
    *,
    seed: int = 0,
    method: Literal["network", "sellke"] = "network",
    covariates: Mapping[str, ArrayLike] | None = None,
    doses: ArrayLike | Mapping[str, ArrayLike] | None = None,
    horizon: float | None = None,
) -> Outbreak:
    """Simulate an outbreak exactly, for any laws and any seed age.

    Args:
        model: A model with a number in every slot.
        population: How many are initially susceptible. There are `round(rho * population)` seeds besides.
            With groups it is shared out by their sizes, and by default is their sum.
        seed: The same seed gives the same outbreak.
        method: "network" is fast. "sellke" has the same law, and keeps its thresholds and pressure.
        covariates: By name, each one's value in every unit of time from zero. The last goes on for good.
        doses: The share of the people who get one in each unit of time from zero. With groups, also by name.
        horizon: With waning immunity, how long to follow it. By default, five times as long as a case stays immune.

    Returns:
        An `Outbreak`, run to its end. Its `data()` gives what an observer would have seen.

    Examples:
        >>> model = dsa.SIR(0.01, dsa.Exponential(0.4), dsa.Exponential(0.2))
        >>> outbreak = dsa.simulate(model, 100_000, seed=0)
        >>> print(f"{outbreak.final_size / 100_000:.1f}")
        0.8
    """
    check_model(model)
    needs_path = model.drift is not None and model.drift.path is None
    require_solvable(
        model, "simulate", ("",) if needs_path else (*DYNAMICS, "noise", "weekday", "reporting", "groups"), path=False
    )
    choice("method", method, ["network", "sellke"])
    if isinstance(model, GeneralSIR) and method == "sellke":
        raise InputError("The Sellke construction needs an SIR model. Leave out method.")
    if (model.drift or model.network or model.groups or model.imports) and method == "sellke":
        raise InputError(
            "The Sellke construction is not available with a drift or a network, groups or imported cases. Leave out "
            "method."
        )
    if has_turnover(model) and method == "sellke":
        raise InputError("The Sellke construction has no waning immunity or vaccination. Leave out method.")
    model = with_given_doses(with_given_covariates(model, covariates), doses)
    end = np.inf
    if isinstance(model, SIR) and model.immunity is not None:
        end = reinfection.usual_horizon(model) if horizon is None else positive_number("horizon", horizon)
    if population is None and model.groups is not None:
        population = round(sum(model.groups.sizes.values()))
    most = _MOST_PEOPLE["general" if isinstance(model, GeneralSIR) else "turnover" if has_turnover(model) else method]
    population = whole_number("population", population, 1, most)
    seeds = round(float(model.rho) * population)
    if seeds < 1 and model.imports is None:
        raise InputError(f"rho * population is {float(model.rho) * population:.2g}, so there is no seed. Raise either.")
    whole_number("rho * population", seeds, 0, most)
    return run_outbreak(model, population, seeds, random_seed(seed), method, end)


def run_outbreak(
    model: Model, population: int, seeds: int, seed: int, method: str = "network", horizon: float = np.inf
) -> Outbreak:
    """`simulate` without its checks, which take as long as a small outbreak."""
    random = np.random.default_rng(seed)
    if model.drift is not None and model.drift.path is None:
        model = _with_drawn_path(model, random)
    everybody = [people.new_cases(model, population, random), people.seeds(model, seeds, random)]
    arrivals = people.draw_arrivals(model, population, random)
    if len(arrivals):
        everybody.append(people.new_cases(model, len(arrivals), random))
    courses = people.Courses(*map(np.concatenate, zip(*everybody, strict=True)))
    construction = None
    groups = people.memberships(model, population, seeds, random)
    starts = np.append(np.zeros(seeds), arrivals)
    if isinstance(model, SIR) and has_turnover(model):
        found = reinfection.spread(model, courses, starts, groups, horizon, random)
    else:
        if isinstance(model, GeneralSIR):
            times = thinning.infection_times(model, courses, population, random)
        elif method == "sellke":
            times, construction = sellke.infection_times(model, courses, population, random)
        else:
            times = network.infection_times(model, courses, starts, random, groups)
        found = _infected_once(times, courses, population)

    is_case = found.hosts < population
    cases, times = found.hosts[is_case], found.times[is_case]
    reports, _ = people.draw_episodes(model.delay, None, times, random)
    onsets, recoveries = found.times + found.courses.onset, found.times + found.courses.recovery
    outcomes = {}
    befallen = {}
    for name, signal in signals_of(model).items():
        is_befallen = random.random(len(cases)) < float(signal.scale)
        befallen[name] = cases[is_befallen]
        outcomes[name] = people.draw_episodes(signal.delay, signal.duration, times[is_befallen], random)
    whole = Outbreak(
        model=model,
        population=population,
        seed=seed,
        infection_times=times,
        report_times=reports,
        onset_times=onsets,
        recovery_times=recoveries,
        sellke=construction,
        episodes=outcomes,
        arrival_times=arrivals,
        return_times=found.returns,
        protection=found.protection,
        horizon=horizon,
    )

    def part(is_own: np.ndarray, at: int) -> Outbreak:
        return replace(
            whole,
            population=int(is_own[:population].sum()),
            **{
                name: getattr(whole, name)[is_own[cases]]
                for name in ("infection_times", "report_times", "return_times")
            },
            **{name: getattr(whole, name)[is_own[found.hosts]] for name in ("onset_times", "recovery_times")},
            episodes={name: each.of(is_own[befallen[name]]) for name, each in outcomes.items()},
            protection=found.protection.of(is_own[found.protected]),
            _group=at,
        )

    if groups is None or model.groups is None:
        return whole
    return replace(whole, groups=ByName((name, part(groups == at, at)) for at, name in enumerate(model.groups.sizes)))


def _infected_once(times: np.ndarray, courses: people.Courses, population: int) -> reinfection.Spread:
    cases = np.flatnonzero(np.isfinite(times[:population]))
    hosts = np.append(cases[np.argsort(times[cases])], np.arange(population, len(times)))
    own = people.Courses(*(each[hosts] for each in courses))
    return reinfection.Spread(hosts, times[hosts], own, np.full(len(cases), np.inf), _NOBODY, np.zeros(0, int))


def _with_drawn_path(model: Model, random: np.random.Generator) -> Model:
    drift = model.drift
    assert drift is not None
    start = drift.sd * random.standard_normal(1)
    path = continued(np.asarray(start), drift.sd, _DRAWN_KNOTS, memory_of(drift) / spacing_of(drift), random)
    return fill(model, {"drift.path": path[0]})
