"""What a model's parameters cost in a comparison, when cases are not independent.

AIC charges each parameter the gain in log-likelihood that chance alone gives it. Dependence multiplies that
gain by the parameter's ratio of variances (Varin and Vidoni 2005).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsajax.inference.calibration.sandwich import Sandwich

# A fit may end near R0 = 1 with few seeds, where the linear formula has no bound. So a model whose counts would vary
# this many times as much as another's does not speak for the rest.
_WILD = 10


class Part(NamedTuple):
    """One outbreak under one model."""

    sandwich: Sandwich
    covariance: np.ndarray | None = None  # of its parameters, if other outbreaks inform them too


def extra_parameters(parts: Sequence[Part], merits: np.ndarray) -> np.ndarray:
    """For one outbreak, by model.

    Of models with the same kind of noise, the best says how the counts vary, so that all are judged alike.
    """
    sandwiches = [each.sandwich for each in parts]
    is_noisy = np.array([each.linear.model.noise is not None for each in sandwiches])
    # The early chance that rho absorbs is large, and the same for every model in which rho is free.
    all_retimed = all(each.timing is not None for each in sandwiches)
    own = 1 + np.array([_extra(Part(each), all_retimed) for each in sandwiches])
    is_sound = {noisy: own <= _WILD * own[is_noisy == noisy].min() for noisy in set(is_noisy)}
    extra = []
    for (sandwich, covariance), noisy in zip(parts, is_noisy, strict=True):
        reference = sandwiches[int(np.where((is_noisy == noisy) & is_sound[noisy], merits, -np.inf).argmax())]
        extra.append(_extra(Part(reference.with_slopes_of(sandwich), covariance), all_retimed))
    return np.array(extra)


def _extra(part: Part, retimed: bool) -> float:
    """No direction is charged less than AIC charges it."""
    sandwich, covariance = part
    added = sandwich.variance[:-1, :-1] - sandwich.information
    if retimed:
        added = sandwich.retiming.T @ added @ sandwich.retiming
    ratios = sandwich.responses(added) if covariance is None else added @ covariance
    return float(np.maximum(np.linalg.eigvals(ratios).real, 0).sum())
