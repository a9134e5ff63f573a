"""`compare`: which of several models the same data favour."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsajax.bootstrap.bootstrap import Bootstrap
from dsajax.bootstrap.delays import DelayBootstrap
from dsajax.common.errors import InputError
from dsajax.inference.calibration.penalty import Part, extra_parameters
from dsajax.inference.calibration.sandwich import Sandwich, sandwich_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import problem_for
from dsajax.mle.delays import DelayFit
from dsajax.mle.expansion import expanded_at
from dsajax.mle.joint.result import Joint, linear_of
from dsajax.mle.result import Fit
from dsajax.models.flexible import is_bend
from dsajax.models.law import Law
from dsajax.models.shifted import unshifted
from dsajax.posterior.delays import DelayPosterior
from dsajax.posterior.posterior import Posterior
from dsajax.results.result import Result
from dsajax.runtime.precision import in_float64

_OF_DELAYS = DelayFit | DelayBootstrap | DelayPosterior


@in_float64
def compare(results: Mapping[Any, Any] | Iterable[Any], *, calibrated: bool = True) -> pd.DataFrame:
    """Rank fits by AIC, or posteriors by leave-one-out cross-validation; the best comes first.

    `AIC` and `elpd_loo` take cases to be independent. `dependence` is how many more parameters each model is
    charged for because they are not. `difference` and `weight` include that charge.

    Joint results of any method are ranked by AIC at their maximum. A pooled slot counts as many parameters as the
    outbreaks' own data determine.

    Args:
        results: A list, or a dictionary by name, of results from the same data. Scenarios from `what_if` are set side
            by side instead, with each one's total and its `difference` from the fitted one.
        calibrated: False leaves the charge out.

    Returns:
        A table with a row for each result, the best first.

    Examples:
        >>> model = dsa.SIR(infectious=dsa.Gamma())
        >>> fit = dsa.fit(model, dsa.datasets.synthetic())
        >>> markov = dsa.fit(dsa.SIR(), fit.data)
        >>> dsa.compare({"exponential": markov, "gamma": fit}).index[0]
        'gamma'
    """
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise InputError("compare takes a list or a dictionary of results.")
    given: list[Any] = list(results.values() if isinstance(results, Mapping) else results)
    if given and hasattr(given[0], "side_by_side"):
        return given[0].side_by_side(results if isinstance(results, Mapping) else given)
    if not given or not all(isinstance(each, Fit | Bootstrap | Posterior | Joint | _OF_DELAYS) for each in given):
        raise InputError("compare needs results of fit, bootstrap or sample. To judge forecasts, use backtest.")
    names = list(results) if isinstance(results, Mapping) else _names(given)
    for name, each in zip(names, given, strict=True):
        if each.data != given[0].data:
            raise InputError(
                f"{name!r} and {names[0]!r} come from different data, so their likelihoods cannot be compared. "
                "Fit both to the same window, streams and scale."
            )
    fits = [getattr(each, "fit", each) for each in given]
    calibrated = calibrated and given[0].subject == "epidemic"  # pairs of events are independent
    if all(isinstance(each, Fit | Joint | DelayFit) for each in fits):
        table = _by_aic(fits, calibrated)
    elif any(isinstance(each, Fit | DelayFit) for each in fits):
        raise InputError("Fits are compared by AIC and posteriors by LOO. Give one kind at a time.")
    else:
        table = _by_loo(given, calibrated)
    table["warnings"] = [", ".join(dict.fromkeys(notice.code for notice in each.warnings)) for each in given]
    return table.set_axis(names).sort_values("difference", kind="stable")


def _named_parts(model: Any) -> tuple[Any, ...]:
    if isinstance(model, Law):
        return unshifted(model)[:1]
    return model.generation or model.contact, model.infectious, model.drift, model.network, model.frailty


def _names(results: list[Result]) -> list[str]:
    laws = [_named_parts(each.specification) for each in results]
    names = [", ".join(type(part).__name__ for part in parts if part is not None) for parts in laws]
    return [name if names.count(name) == 1 else f"{name} ({at})" for at, name in enumerate(names)]


class _Charges(NamedTuple):
    extra: np.ndarray  # for each model, in parameters
    scale: float  # what a parameter of the best model is worth on average


def _charges(results: list[Any], merits: np.ndarray, calibrated: bool) -> _Charges:
    if not calibrated:
        return _Charges(np.zeros(len(results)), 1.0)
    parts = [_parts(each) for each in results]
    extra = np.sum([extra_parameters([each[name] for each in parts], merits) for name in parts[0]], 0)
    best = int(merits.argmax())
    count = _parameters(results[best]) if results[best].is_joint else len(parts[best][None].sandwich.information)
    return _Charges(extra, 1 + extra[best] / count)


def _parts(result: Any) -> dict[Any, Part]:
    if isinstance(result, Joint):
        covariances = zip(result.members.items(), linear_of(result).own_covariances(), strict=True)
        return {name: Part(member.sandwich, covariance) for (name, member), covariance in covariances}
    return {None: Part(result.sandwich if isinstance(result, Fit) else _sandwich_at_draw(result))}


def _sandwich_at_draw(posterior: Posterior) -> Sandwich:
    model = posterior.specification
    space = space_for(model, posterior.data, density=True)
    with_path = space.coordinates(posterior.central_draw)
    problem = expanded_at(problem_for(model, posterior.data, space, posterior.grid), with_path)
    seed = posterior.provenance["options"]["seed"]
    return sandwich_at(model, posterior.data, problem, problem.space.standardised(with_path), seed)


def _parameters(fit: Fit | Joint | DelayFit) -> float:
    """A pooled slot's values and a flexible law's bends count only as far as the data move them."""
    if isinstance(fit, DelayFit):
        return fit.parameters
    if isinstance(fit, Joint):
        linear = linear_of(fit)
        pairs = zip(linear.own_covariances(), linear.own, strict=True)
        determined = sum(np.trace(covariance @ own.information) for covariance, own in pairs)
        return float(determined + np.isnan(linear.hierarchy.given_spreads).sum())
    bends = [at for at, name in enumerate(fit.free_slots) if is_bend(name)]
    if not bends:
        return len(fit.free_slots)
    held_by_prior = fit.sandwich.responses(fit.sandwich.linear.slot_prior).diagonal()
    return float(len(fit.free_slots) - held_by_prior[bends].sum())


def _by_aic(fits: list[Any], calibrated: bool) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "log_likelihood": [each.log_likelihood for each in fits],
            "parameters": [_parameters(each) for each in fits],
        }
    )
    table["AIC"] = 2 * (table["parameters"] - table["log_likelihood"])
    charged = _charges(fits, -table["AIC"].to_numpy(), calibrated)
    table["dependence"] = charged.extra
    criterion = (table["AIC"] + 2 * charged.extra) / charged.scale
    table["difference"] = criterion - criterion.min()
    support = np.exp(-table["difference"] / 2)
    return table.assign(weight=support / support.sum())


def _by_loo(posteriors: list[Any], calibrated: bool) -> pd.DataFrame:
    import arviz

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # the table counts those points
        found = [arviz.loo(each.idata, pointwise=True) for each in posteriors]
    old = arviz.__version__.startswith("0.")
    points = np.stack([np.ravel(each.loo_i if old else each.elpd_i) for each in found])
    charged = _charges(posteriors, points.sum(1), calibrated)
    criterion = (points.sum(1) - charged.extra) / charged.scale
    gaps = (points[criterion.argmax()] - points) / charged.scale
    return pd.DataFrame(
        {
            "elpd_loo": points.sum(1),
            "p_loo": [float(each.p_loo if old else each.p) for each in found],
            "dependence": charged.extra,
            "difference": criterion.max() - criterion,
            "difference_se": gaps.std(1) * points.shape[1] ** 0.5,
            "unreliable_points": [int((np.asarray(each.pareto_k) > 0.7).sum()) for each in found],
        }
    )
