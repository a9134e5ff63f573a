"""The draws behind a fit's bands and forecasts.

Replicate outbreaks take off early or late by chance, but when this one did is known. So there are two sets:
draws of the parameters, and draws for the curve of this very outbreak.
"""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsajax.common.errors import InputError
from dsajax.inference.calibration.ratios import with_own_sizes
from dsajax.inference.calibration.stretch import stretch_for
from dsajax.inference.problem.objective import Problem
from dsajax.inference.search.local_runs import measure, run
from dsajax.mle.maximum import Maximum
from dsajax.mle.replicates.batch import Plan, refit_replicates, usable_draws
from dsajax.mle.replicates.imitation import default_method
from dsajax.results.seen import at_least_seen
from dsajax.runtime.precision import in_float64

# The fewest that place the ends of a 95% band.
_REPLICATES = 200
_FEWEST_USABLE = 180
# Refitting rho alone is a smooth search along one line, whose steps on a log scale start at most this long.
_LONGEST_RETIMING_STEP = 0.3
_RETIMING_BUDGET = 30


class OwnDraws(NamedTuple):
    parameters: pd.DataFrame
    curves: pd.DataFrame
    plan: Plan | None = None  # of the replicates behind them, which a bootstrap need not refit again
    rows: np.ndarray | None = None


@in_float64
def own_draws(fit: Maximum) -> OwnDraws:
    found = _drawn(fit)
    return found._replace(
        parameters=at_least_seen(found.parameters, fit.data), curves=at_least_seen(found.curves, fit.data)
    )


def of_this_outbreak(fit: Maximum, draws: pd.DataFrame, seed: int) -> OwnDraws:
    """From replicate outbreaks. Their own sizes are those of other outbreaks, and give way to this one's."""
    curves = retimed(fit, draws, seed)
    counted = fit.sandwich.people * fit.data.sampled
    return OwnDraws(with_own_sizes(draws, curves, fit.variance_ratios, counted, seed), curves)


def _drawn(fit: Maximum) -> OwnDraws:
    seed = fit.provenance["options"]["seed"]
    is_calibrated = fit.interval_kind == "calibrated"

    def replicates(method: str) -> OwnDraws:
        plan = Plan(method, seed, is_calibrated)
        found = refit_replicates(fit, _REPLICATES, plan)
        draws = usable_draws(found.table)
        return OwnDraws(draws, draws, plan, found.rows)

    if is_calibrated and default_method(fit) == "outbreak":
        with contextlib.suppress(InputError):  # the fitted model may be one in which outbreaks seldom take off
            found = replicates("outbreak")
            if len(found.parameters) >= _FEWEST_USABLE:
                return of_this_outbreak(fit, found.parameters, seed)._replace(plan=found.plan, rows=found.rows)
    found = replicates("parametric")
    return _with_outbreak_chance(fit, found.parameters, seed) if is_calibrated and fit.data.events else found


@in_float64
def retimed(fit: Maximum, draws: pd.DataFrame, seed: int | None) -> pd.DataFrame:
    """Each draw with its rho, which sets the timing, fitted to the real data again. A seed adds that fit's error."""
    problem = fit.surface.problem
    starts = problem.space.coordinates(draws)
    if "rho" not in problem.space.names:
        return _rows_at(problem, starts)
    is_rho = np.array([name == "rho" for name in problem.space.names])
    curvature = fit.surface.information.matrix[is_rho][:, is_rho].item()
    step = max(curvature, _LONGEST_RETIMING_STEP**-2) ** -0.5
    found = run(problem, starts, _RETIMING_BUDGET, basis=step * np.diag(is_rho))
    if seed is None or fit.interval_kind != "calibrated":
        return _rows_at(problem, found.x)
    # The counts do not fix the timing exactly either.
    error = fit.sandwich.timing_error * np.random.default_rng([seed, 2]).standard_normal((len(starts), 1))
    return _rows_at(problem, found.x + error * is_rho)


def _with_outbreak_chance(fit: Maximum, draws: pd.DataFrame, seed: int) -> OwnDraws:
    """Where outbreaks cannot be replicated, their chance is added as normal noise."""
    surface = fit.surface
    stretch = stretch_for(surface, fit.sandwich, tempered=False)
    x = surface.problem.space.coordinates(draws)
    z = np.random.default_rng([seed, 2]).standard_normal((len(x), stretch.noise.shape[1]))
    # A drift's path has taken up the outbreak's chance already, as far as the curve goes.
    curves = draws if fit.model.drift is not None else _rows_at(surface.problem, x + z @ stretch.curve_noise.T)
    return OwnDraws(_rows_at(surface.problem, x + z @ stretch.noise.T), curves)


def _rows_at(problem: Problem, x: np.ndarray) -> pd.DataFrame:
    return problem.table(measure(problem, np.clip(x, *problem.space.limits)).rows)
