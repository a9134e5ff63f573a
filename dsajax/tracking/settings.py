"""Every choice that shapes what `track` says. `benchmarks/ablation.py` measures what each part earns."""

from typing import NamedTuple

from dsajax.inference.latent.averaging import Scale
from dsajax.models.reporting.anomalies import BACKLOG, LATE, OUTLIER, UNFINISHED


class Duration(NamedTuple):
    """So many generations, or so many of the counts' intervals if that is longer."""

    generations: float
    intervals: float

    def of(self, generation_time: float, interval: float) -> float:
        return max(self.generations * generation_time, self.intervals * interval)


class Settings(NamedTuple):
    draws: int = 1000

    # Time. Counts cannot show changes much quicker than a generation, and their scatter changes over the months.
    knot_spacing: Duration = Duration(0.7, 1)
    memory: Duration = Duration(3.5, 2)  # in which a departure of transmission from its scenario fades
    window: Duration = Duration(36, 26)  # each has its own scatter, weekdays and size of drift
    quiet_start: float = 0.7  # an introduction is tried if the first rate is below this share of those soon after
    # If the first count has only a few cases, their infectors may have come this many generations before it.
    seed_leads: tuple[float, ...] = (0.35, 0.9)
    few_first_cases: float = 5

    # Priors on how far things wander and scatter.
    drift_sd: Scale = Scale(0.15, 1.0)
    # Drift comes in bursts, and a lockdown must not make calm months seem wild. So each knot's shock has its own size,
    # estimated from those within about one memory. The common size counts as this many of them.
    common_shocks: float = 3.0
    dispersion: Scale = Scale(30, 1.1)
    weekday_sds: tuple[float, ...] = (0.15, 1.5)  # a mild pattern, or days with hardly a report; or else none
    effect_sd: float = 1.0  # of log R_t, over the range of a covariate's values
    baseline_sd: float = 0.5  # of log R_t, in the middle of that range

    # Further signals. Each has a scale whose log is a random walk, and delays that are gamma laws unless given.
    scale_step: Scale = Scale(0.07, 0.8)
    given_scale_step: Scale = Scale(0.005, 0.8)  # next to none, unless the evidence insists
    scale_spacing: Duration = Duration(1.25, 1)  # of those steps
    wait_mean: tuple[float, float] = (1.2, 0.9)  # in generations, and the sd of its log
    wait_variation: tuple[float, float] = (0.55, 0.35)  # its sd over its mean, likewise
    settling: float = 4  # generations at a window's start, in which they come mostly from earlier infections
    notable_change: float = 1.5  # a signal is named if its scale changes by this factor within one memory

    # Groups. Each one's log R_t departs from the common one by an offset and a random walk.
    offset_sd: float = 0.3
    departure_sd: Scale = Scale(0.1, 1.0)
    common_noise_sd: Scale = Scale(0.08, 1.0)  # of the errors that all groups' counts of one interval share

    # Reporting anomalies, of which one would otherwise make a whole series seem noisy.
    unusual_deviations: float = 4  # a count is unusual if it lies this far from its neighbours...
    least_unusual: float = 0.4  # ...and at least this far on a log scale
    impossible_zero: float = 25  # a zero is a missing report if the counts on both sides imply this many cases
    pattern_change: float = 25  # the log-likelihood that a change in the weekday pattern must gain
    schedule_change: float = 10  # and that reports which stop on some weekdays must

    # The last counts have no later ones to be judged by, so each way to explain them has a chance beforehand.
    days_in_question: int = 14
    counts_in_question: int = 4  # if they are not daily
    anomaly_chances: tuple[tuple[str, float], ...] = ((UNFINISHED, 0.03), (BACKLOG, 0.08), (LATE, 0.05))
    sample_chances: tuple[tuple[str, float], ...] = (
        (OUTLIER, 0.05),
    )  # in their place, for values that never come late
    jump_chance: float = 0.1  # that transmission changed at a stroke, as it does under a lockdown...
    jump_sds: tuple[float, ...] = (0.25, 0.6)  # ...by about one of these, in log R_t
    odd_chance: float = 0.02  # that any one count is unusual for no reason that is modelled
    notable_chance: float = 0.4  # anomalies that are this likely get a warning

    # Scenarios.
    steady_chance: float = 0.5  # that nothing runs out
    usual_level: tuple[float, float] = (0.15, 0.1)  # the mean and sd of log R0, for a disease that is already about
    unusual_level_chance: float = 0.08  # that R0 may be anything all the same
    new_level: float = 2.0  # the mean of log R0 for a new outbreak, which is exponential
    newest: float = 2  # generations, up to which a series is taken for a new outbreak's beginning...
    novelty: float = 3  # ...and over which that chance then fades
    remainders: tuple[float, float] = (0.25, 100)  # those still susceptible, over the wave's cases so far
    least_wave: float = 100  # a new outbreak with fewer cases is given the room of one with this many
    spent_weight: float = 0.1  # of each e-fold below that range. At 1, a few counts would allow an R_t near zero
    # No scenario is true, and evidence ranks wrong models too firmly. So a lead counts in part until it is decisive.
    tempering: float = 0.5
    decisive_lead: float = 6.0

    # The user's guess at the wave's size.
    size_factor: float = 3  # it is within this factor 95% of the time...
    wrong_size_chance: float = 0.05  # ...unless it is plain wrong, which lets the data overrule it
    steady_chance_with_size: float = 0.1

    # The size of the coming drift. A calm or a wild past is only a partial guide to it.
    shrinkage_to_typical: float = 0.3
    drift_spread: float = 0.4  # on a log scale

    # Chance in who infects whom. The number that one case infects is negative binomial, and its dispersion is unknown:
    # near 0.1 a few people cause most cases, and near 10 hardly any stand out.
    offspring_dispersion: tuple[float, float] = (0.1, 10)
    few_cases: float = 30  # in a count of late, below which the counted cases are tried as the sources of the next...
    most_within_count: float = 0.1  # ...if no more than this share of infections fall in their infector's own count
    most_trust: float = 0.9  # in a count as a source, since some cases are always missed
    imported_memory: Duration = Duration(2, 2)  # imported cases go on at their mean rate over this time

    # The first week of a forecast must agree with R_t now, so the turn that the model expects comes in gradually.
    phase_in_days: float = 14
    phase_in: Duration = Duration(2.5, 2)  # if the unit of time is unknown

    # People's response, without which upper quantiles grow as real epidemics do not. `future.py` has the formula.
    saturation: float = 4.5  # times the highest rate lately seen
    least_saturation: float = 500  # infections in a generation, since a small outbreak can outrun any response
    saturation_with_size: float = 2.5  # times that again while a guess stands, since it says where the wave turns
    caution: float = 2
    relaxation: float = 0.08
    least_responsive_drift: float = 0.05  # where transmission has drifted less, nobody seems to respond
