"""One window's likelihood, as a quadratic in the logs of R_t at the knots.

The log of an expected count is nearly linear in those, in the log of the first infections and in the weekday
effects. `anchored` finds a good fit by Gauss-Newton steps, and `quadratic` expands the negative binomial
likelihood there. `averaging` can then integrate over any normal prior in closed form.

The expansion uses the likelihood's mean slope and curvature over each count's uncertainty, as variational
inference does. For large counts that is Laplace's method. For a run of zeros, Laplace's method would leave an
upper tail that the zeros rule out.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from dsajax.inference.tracking.incidence import incidence
from dsajax.inference.tracking.series import Series

_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(7)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()
_FIRST_INFECTIONS_SD = 6.0  # of their log, around the series' mean rate: next to no information
_ROUGH_STEPS = 3  # of least squares on the log counts, which cannot overshoot as the likelihood's steps can
_MOST_STEPS = 60
_LONGEST_STEP = 0.7  # in log R_t
_SETTLED = 0.01  # in log-likelihood units, and in the variance of a log count
_HALVINGS = 12
# The coordinates are the log of the first infections, seven weekday effects, and then the knots.
WEEKDAYS = slice(1, 8)
NUISANCE = slice(8)
KNOTS = slice(8, None)


class Setting(NamedTuple):
    """A window's counts, and the linear maps that lead to them."""

    series: Series
    weights: np.ndarray  # of the generation time
    to_cells: np.ndarray  # from the knots
    to_counts: np.ndarray  # from the infections in each cell
    calm_root: np.ndarray  # takes a shock at each knot to the drift at all of them
    volatility: np.ndarray  # each shock's size, relative to the drift's sd
    log_typical: float  # infections in a cell
    introduction: int | None = None  # the cell at whose start the epidemic began, if it was not already under way

    @property
    def drift_root(self) -> np.ndarray:
        return self.calm_root * self.volatility


class Prior(NamedTuple):
    """The one under which a fit is anchored."""

    mean: np.ndarray  # of log R_t at the knots
    drift_sd: float
    weekday_sd: float
    dispersion: float


class Linearised(NamedTuple):
    point: np.ndarray
    log_counts: np.ndarray
    count_slopes: np.ndarray  # (counts, coordinates)
    log_infections: np.ndarray
    infection_slopes: np.ndarray  # (cells, knots)


class _Normal(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray


class _Newton(NamedTuple):
    step: np.ndarray
    gain: float  # in log density, if the likelihood were quadratic
    variances: np.ndarray  # of the log expected counts


class Anchor(NamedTuple):
    at: Linearised
    variances: np.ndarray  # of the log expected counts
    prior: _Normal
    converged: bool


class Quadratic(NamedTuple):
    """The log-likelihood is constant + slope @ x - x @ curvature @ x / 2."""

    constant: float
    slope: np.ndarray
    curvature: np.ndarray


class _Terms(NamedTuple):
    """Each count's mean log-likelihood, and its mean slope and curvature in the log expected count."""

    value: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


def nuisance_prior(setting: Setting, weekday_sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Means and precisions."""
    return np.append(setting.log_typical, np.zeros(7)), np.array([_FIRST_INFECTIONS_SD, *[weekday_sd] * 7]) ** -2


def weekday_factors(points: np.ndarray) -> np.ndarray:
    """Seven, which average one."""
    return 7 * special.softmax(points[..., WEEKDAYS], axis=-1)


def _linearised(setting: Setting, point: np.ndarray) -> Linearised:
    series = setting.series
    with np.errstate(all="ignore"):  # a wild step gives NaN, and is then halved
        found = incidence(setting.weights, setting.to_cells, point[KNOTS], setting.introduction)
        amounts = setting.to_counts @ found.infections
        by_knots = setting.to_counts @ found.slopes / amounts[:, None]
        factors = weekday_factors(point)
        by_weekday = series.weekdays * factors
        weekday = by_weekday.sum(1)
        return Linearised(
            point=point,
            log_counts=point[0] + np.log(amounts * weekday) + series.log_reported,
            count_slopes=np.column_stack(
                [np.ones(len(amounts)), by_weekday / weekday[:, None] - factors / 7, by_knots]
            ),
            log_infections=point[0] + np.log(found.infections),
            infection_slopes=found.slopes / found.infections[:, None],
        )


def _terms(series: Series, log_counts: np.ndarray, variances: np.ndarray, dispersion: float) -> _Terms:
    counts = series.counts[:, None]
    size = 1 / (1 / dispersion + series.extra_variance[:, None])
    log_odds = log_counts[:, None] + np.sqrt(variances)[:, None] * _NODES - np.log(size)
    chance = special.expit(log_odds)
    value = counts * log_odds - (counts + size) * np.logaddexp(0, log_odds)
    value += special.gammaln(counts + size) - special.gammaln(size)
    slope = counts - (counts + size) * chance
    curvature = (counts + size) * chance * (1 - chance)
    return _Terms(value @ _NODE_WEIGHTS, slope @ _NODE_WEIGHTS, curvature @ _NODE_WEIGHTS)


def _normal(setting: Setting, prior: Prior) -> _Normal:
    nuisance_mean, nuisance_precision = nuisance_prior(setting, prior.weekday_sd)
    whitening = np.linalg.inv(setting.drift_root) / prior.drift_sd
    precision = linalg.block_diag(np.diag(nuisance_precision), whitening.T @ whitening)
    return _Normal(np.append(nuisance_mean, prior.mean), precision)


def _newton(at: Linearised, prior: _Normal, slope: np.ndarray, curvature: np.ndarray) -> _Newton:
    covariance = np.linalg.inv(at.count_slopes.T * curvature @ at.count_slopes + prior.precision)
    gradient = slope @ at.count_slopes - prior.precision @ (at.point - prior.mean)
    step = covariance @ gradient
    variances = np.maximum((at.count_slopes @ covariance * at.count_slopes).sum(1), 0)
    return _Newton(step / max(1, np.abs(step[KNOTS]).max() / _LONGEST_STEP), float(gradient @ step / 2), variances)


def _toward(variances: np.ndarray, implied: np.ndarray) -> np.ndarray:
    """Variances and curvatures feed on each other, so a wide count's variance moves only part of the way."""
    widest = np.maximum(implied, variances)
    return variances + (implied - variances) / (1 + widest**2 / (2 + widest))


def anchored(setting: Setting, prior: Prior, start: Anchor | None = None) -> Anchor:
    series = setting.series
    normal = _normal(setting, prior)

    def height(at: Linearised) -> float:
        if not (np.isfinite(at.log_infections).all() and np.isfinite(at.log_counts).all()):
            return -np.inf
        departure = at.point - normal.mean
        log_likelihood = _terms(series, at.log_counts, variances, prior.dispersion).value.sum()
        return log_likelihood - departure @ normal.precision @ departure / 2

    at = _linearised(setting, normal.mean) if start is None else start.at
    variances = np.zeros(len(series.counts)) if start is None else start.variances
    for _ in range(_ROUGH_STEPS if start is None else 0):
        weight = 1 / (1 / (series.counts + 0.5) + 1 / prior.dispersion + series.extra_variance)
        rough = _newton(at, normal, weight * (np.log(series.counts + 0.5) - at.log_counts), weight)
        at = _linearised(setting, at.point + rough.step)

    for _ in range(_MOST_STEPS):
        terms = _terms(series, at.log_counts, variances, prior.dispersion)
        newton = _newton(at, normal, terms.slope, terms.curvature)
        if newton.gain < _SETTLED and (np.abs(newton.variances - variances) < _SETTLED * (1 + 10 * variances)).all():
            return Anchor(at, newton.variances, normal, True)
        before = height(at)
        trials = (_linearised(setting, at.point + newton.step / 2**halvings) for halvings in range(_HALVINGS))
        at = next((each for each in trials if height(each) >= before), at)
        variances = _toward(variances, newton.variances)
    return Anchor(at, variances, normal, newton.gain < 1)


def quadratic(series: Series, anchor: Anchor, dispersion: float) -> Quadratic:
    """Another dispersion than the anchor's puts the best fit elsewhere, so the expansion first steps there."""
    at = anchor.at
    terms = _terms(series, at.log_counts, anchor.variances, dispersion)
    newton = _newton(at, anchor.prior, terms.slope, terms.curvature)
    point = at.point + newton.step
    variances = _toward(anchor.variances, newton.variances)
    terms = _terms(series, at.log_counts + at.count_slopes @ newton.step, variances, dispersion)

    curvature = at.count_slopes.T * terms.curvature @ at.count_slopes
    gradient = terms.slope @ at.count_slopes
    at_point = (terms.value + terms.curvature * variances / 2).sum()
    constant = at_point - gradient @ point - point @ curvature @ point / 2
    return Quadratic(float(constant), gradient + curvature @ point, curvature)
