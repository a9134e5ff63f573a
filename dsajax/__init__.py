"""Dynamic Survival Analysis of non-Markovian epidemics, in JAX.

Names load on first use, so reading a file or asking for help does not wait for JAX.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "_errors": ["InputError"],
    "models.slots": ["Slot", "parameter"],
    "models.law": ["Law"],
    "models.families": ["Exponential", "Gamma", "LogLogistic", "LogNormal", "Weibull"],
    "models.interventions": ["Intervention"],
    "models.reporting": ["NegativeBinomial", "Weekday"],
    "models.sir": ["SIR", "GeneralSIR", "Intensity"],
    "solvers.solve": ["Solution", "solve"],
    "data.streams": ["Counts", "Intervals"],
    "data.dataset": ["Data"],
    "data.reader": ["read", "read_many"],
    "likelihood.evaluate": ["log_likelihood"],
    "simulation.outbreak": ["Outbreak", "simulate"],
    "inference.mle": ["Fit", "fit"],
    "inference.profile": ["Profile", "profile"],
    "inference.bootstrap": ["Bootstrap", "bootstrap"],
    "inference.posterior": ["Posterior", "sample"],
    "inference.compare": ["compare"],
    "inference.many": ["Fits", "fit_many", "fit_over_time"],
    "output.forecast": ["forecast"],
    "output.plot": ["plot"],
    "output.report": ["report"],
    "output.storage": ["load", "save"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = [*sorted(_HOME_OF), "datasets"]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("dsajax.datasets")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'dsajax' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"dsajax.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
