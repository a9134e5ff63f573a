"""Counts of events, which are Poisson or negative binomial.

A *variance* here is relative, as in `ReportingPart.variance`: a count with mean m has variance m + variance * m ** 2.
"""

from typing import Any, NamedTuple

from dsajax.signals.kind import Binned, Family, special_functions

LEAST_VARIANCE = 1e-12  # stands for none
_LARGEST_MEAN = 1e15  # that NumPy's Poisson sampler is given


def weight_of(mean: Any, variance: Any) -> Any:
    """How much a count says, beside a Poisson count. Times the mean, it is Fisher's information on the log mean."""
    return 1 / (1 + variance * mean)


def draw_factors(variance: Any, shape: tuple[int, ...], random: Any, xp: Any) -> Any:
    """With mean one. A Poisson count whose mean is multiplied by one is negative binomial."""
    variance = xp.maximum(variance, LEAST_VARIANCE)
    return random.gamma(1 / variance, variance, shape)


class CountFamily(NamedTuple):
    def log_density(self, values: Any, log_mean: Any, variance: Any, xp: Any) -> Any:
        """Without the term -log(values!)."""
        log_gamma = special_functions(xp).gammaln
        dispersion = 1 / variance
        log_odds = log_mean + xp.log(variance)
        orderings = log_gamma(values + dispersion) - log_gamma(dispersion)
        return orderings + values * log_odds - (values + dispersion) * xp.logaddexp(0, log_odds)

    def slope_and_curvature(self, values: Any, mean: Any, variance: Any, xp: Any) -> tuple[Any, Any]:
        weight = weight_of(mean, variance)
        return weight * (values - mean), weight * mean * weight * (1 + variance * values)

    def draw(self, mean: Any, variance: Any, random: Any, xp: Any) -> Any:
        return random.poisson(xp.minimum(mean * draw_factors(variance, mean.shape, random, xp), _LARGEST_MEAN))


COUNTS = CountFamily()


def counts_people(family: Family) -> bool:
    """Whether each value is a plain number of people, so that the cases' own likelihood and chance apply to it."""
    return isinstance(family, CountFamily)


class Counts(Binned):
    """Numbers of events between consecutive `edges`, which default to 0, 1, 2, ...

    `observed` is False for intervals in which nobody was counting; their values are ignored. Time before
    the first edge and after the last is unobserved too. `exposure` is what each count is in proportion to, such as
    the hospitals that reported.
    """

    @property
    def family(self) -> Family:
        return COUNTS
