"""`compare`: which of several models the same data favour."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dsajax._errors import InputError
from dsajax.inference.bootstrap.bootstrap import Bootstrap
from dsajax.inference.mle.fit import Fit
from dsajax.inference.posterior.posterior import Posterior
from dsajax.inference.results.result import Result, estimate_of


def compare(results: Mapping[Any, Result] | Iterable[Result]) -> pd.DataFrame:
    """Rank fits by AIC, or posteriors by leave-one-out cross-validation; the best comes first.

    Args:
        results: A list, or a dictionary by name, of results from the same data.
    """
    if isinstance(results, Result | str) or not isinstance(results, Iterable):
        raise InputError("compare takes a list or a dictionary of results.")
    given = list(results.values() if isinstance(results, Mapping) else results)
    if not given or not all(isinstance(each, Fit | Bootstrap | Posterior) for each in given):
        raise InputError("compare needs results of fit, bootstrap or sample. To judge forecasts, use backtest.")
    names = list(results) if isinstance(results, Mapping) else _names(given)
    for name, each in zip(names, given, strict=True):
        if each.data != given[0].data:
            raise InputError(
                f"{name!r} and {names[0]!r} come from different data, so their likelihoods cannot be compared. "
                "Fit both to the same window, streams and scale."
            )
    fits = [each.fit if isinstance(each, Bootstrap) else each for each in given]
    if all(isinstance(each, Fit) for each in fits):
        table = _by_aic(fits)
    elif any(isinstance(each, Fit) for each in fits):
        raise InputError("Fits are compared by AIC and posteriors by LOO. Give one kind at a time.")
    else:
        table = _by_loo(given)
    table["warnings"] = [", ".join(dict.fromkeys(notice.code for notice in each.warnings)) for each in given]
    return table.set_axis(names).sort_values("difference", kind="stable")


def _names(results: list[Result]) -> list[str]:
    models = [each.specification for each in results]
    laws = [(each.generation or each.contact, each.infectious, each.drift) for each in models]
    names = [", ".join(type(part).__name__ for part in parts if part is not None) for parts in laws]
    return [name if names.count(name) == 1 else f"{name} ({at})" for at, name in enumerate(names)]


def _by_aic(fits: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "log_likelihood": [each.log_likelihood for each in fits],
            "parameters": [len(estimate_of(each).parameters) for each in fits],
        }
    )
    table["AIC"] = 2 * (table["parameters"] - table["log_likelihood"])
    table["difference"] = table["AIC"] - table["AIC"].min()
    support = np.exp(-table["difference"] / 2)
    return table.assign(weight=support / support.sum())


def _by_loo(posteriors: list[Any]) -> pd.DataFrame:
    import arviz

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # the table counts those points
        found = [arviz.loo(each.idata, pointwise=True) for each in posteriors]
    old = arviz.__version__.startswith("0.")
    points = np.stack([np.ravel(each.loo_i if old else each.elpd_i) for each in found])
    gaps = points[points.sum(1).argmax()] - points
    return pd.DataFrame(
        {
            "elpd_loo": points.sum(1),
            "p_loo": [float(each.p_loo if old else each.p) for each in found],
            "difference": gaps.sum(1),
            "difference_se": gaps.std(1) * points.shape[1] ** 0.5,
            "unreliable_points": [int((np.asarray(each.pareto_k) > 0.7).sum()) for each in found],
        }
    )
