"""Every choice that shapes a pooled forecast. `benchmarks/pooled.py` measures what each part earns.

Time is in periods, which are weeks for daily and weekly counts. Growth is the change in the log of a period's cases.
Where several values are given, the panel's own past decides among them.
"""

from typing import NamedTuple


class Pooling(NamedTuple):
    ahead: int = 13  # after which each place drifts on alone
    equal_history: float = 20  # with this much, the panel's forecast weighs as much as a place's own

    # Errors have heavy tails, and their scale is this share of a normal law's variance.
    degrees: float = 5
    squared_scale: float = 0.75

    # The common growth of the past. No place is known better than this, however large, so that none dominates.
    least_variance: float = 0.05
    outlying: float = 2.5  # deviations, beyond which a place loses weight
    shared_variance: float = 0.1  # of the variance of how complete a count is, the part that is the same everywhere

    # Its Gaussian process.
    history: int = 260
    mean_sd: float = 0.1  # of the growth over the whole history
    season_sds: tuple[float, ...] = (0.01, 0.07, 0.15)
    season_days: float = 35  # within which times of year are alike
    new_year_sds: tuple[float, ...] = (0.01, 0.1)  # holidays change both contacts and visits to doctors
    new_year_days: float = 7
    new_year_reach: float = 17.5  # days on each side of 1 January
    departure_sds: tuple[float, ...] = (0.05, 0.1, 0.2)  # of this year from the others
    persistence: float = 0.75  # of that, from one period to the next
    noise_sds: tuple[float, ...] = (0.02, 0.06)

    # Depletion: growth falls with the log of the cases, with the cases, and with their fading sum. The last two are
    # shares of their highest values so far. Each effect's prior has this mean, and an sd of the same size.
    depletion: tuple[float, float, float] = (-0.02, -0.1, -0.15)
    immunity: float = 20  # in which that sum fades
    few_cases: float = 30  # are added, since a handful use nothing up
    growth_limits: tuple[float, float] = (-1, 2)

    # A place's log share of the common trajectory is its usual one, plus an excess that has a trend.
    place_history: int = 52
    usual_variance: float = 1e-4  # each variance is that of one period's shock
    excess_persistences: tuple[float, ...] = (0.7, 0.85, 0.95)  # a place that is ahead runs out sooner
    excess_variances: tuple[float, ...] = (0.002, 0.008, 0.03)
    trend_persistence: float = 0.7
    trend_variances: tuple[float, ...] = (0.0005, 0.003, 0.012)
    count_variances: tuple[float, ...] = (0.003, 0.02)
    places_to_learn_from: int = 100

    # A rate of illness has a background of other causes, which differs by place. So it swings more or less widely.
    loading_sd: float = 0.2
    loading_lag: int = 6

    # The log ratio of the counts to a further signal is a random walk, seen with noise. The signal may lead.
    ratio_variances: tuple[float, ...] = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
    signal_variances: tuple[float, ...] = (0.001, 0.01, 0.05, 0.2)
    signal_scatters: tuple[float, ...] = (0.1, 1)  # times that of its values as counts
    signal_leads: tuple[float, ...] = (0, 0.25, 0.5)
    widest_ratio: float = 0.25  # as a variance, up to which a signal stands in for a missing count

    # A place may leave the panel, and its growth is then its own.
    leaving_chance: float = 0.004  # in one period
    shortest_absence: int = 2
    longest_absence: int = 12
    own_trend_sd: float = 0.35
    own_trend_variance: float = 0.001
    # However the evidence falls, the panel moves the latest growth by at most this many of the place's own deviations.
    largest_shift: float = 1

    def weight(self, periods: float) -> float:
        """Of the panel's forecast. It starts slowly, since a few periods show little of a common trajectory."""
        odds = (periods / self.equal_history) ** 1.5
        return odds / (1 + odds)
