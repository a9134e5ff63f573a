"""What a model's parameters cost in a comparison, when cases are not independent.

AIC charges each parameter the gain in log-likelihood that chance alone gives it. Dependence multiplies that
gain by the parameter's ratio of variances (Varin and Vidoni 2005).
"""

from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.sandwich import Sandwich

# A fit may end near R0 = 1 with few seeds, where the linear formula has no bound. So a model whose counts would vary
# this many times as much as another's does not speak for the rest.
_WILD = 10


class Charges(NamedTuple):
    extra: np.ndarray  # for each model, in parameters
    scale: float  # what a parameter of the best model is worth on average


def charges(sandwiches: list[Sandwich], merits: np.ndarray) -> Charges:
    """Of models with the same kind of noise, the best says how the counts vary, so that all are judged alike."""
    is_noisy = np.array([each.linear.model.noise is not None for each in sandwiches])
    # The early chance that rho absorbs is large, and the same for every model in which rho is free.
    all_retimed = all(each.timing is not None for each in sandwiches)
    own = 1 + np.array([_extra_parameters(each, all_retimed) for each in sandwiches])
    is_sound = {noisy: own <= _WILD * own[is_noisy == noisy].min() for noisy in set(is_noisy)}
    extra = []
    for sandwich, noisy in zip(sandwiches, is_noisy, strict=True):
        reference = sandwiches[int(np.where((is_noisy == noisy) & is_sound[noisy], merits, -np.inf).argmax())]
        extra.append(_extra_parameters(reference.with_slopes_of(sandwich), all_retimed))
    best = int(merits.argmax())
    return Charges(np.array(extra), 1 + extra[best] / len(sandwiches[best].information))


def _extra_parameters(sandwich: Sandwich, retimed: bool) -> float:
    """No direction is charged less than AIC charges it."""
    added = sandwich.variance[:-1, :-1] - sandwich.information
    if retimed:
        added = sandwich.retiming.T @ added @ sandwich.retiming
    return float(np.maximum(np.linalg.eigvals(sandwich.responses(added)).real, 0).sum())
