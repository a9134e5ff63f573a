"""How smooth each flexible law is, and whether the data determine its shape.

A first search holds the laws straight. Each is then let bend more and more, and Laplace's method gives the evidence
for each degree of roughness.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from dsajax.common.progress import Update
from dsajax.common.text import figure
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.data.observations import time_scale
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Problem
from dsajax.inference.problem.searchable import Searchable
from dsajax.inference.search.global_search import FULL_RUN, search
from dsajax.inference.search.information import Information, bases_at, information_at
from dsajax.inference.search.local_runs import run
from dsajax.mle import seed_driven
from dsajax.mle.best_fit import Start, first_problem
from dsajax.models.drift import fill_with_path
from dsajax.models.flexible import flexible_laws
from dsajax.models.sir import Model
from dsajax.models.slots import M, fill, follow
from dsajax.simulation.hazards import hazard_of

STRAIGHT = 0.003  # as the sd of the bends
_ROUGHNESSES = np.geomspace(0.03, 2, 6)
# The mean of its exponential prior. Counts seldom rule out a cliff in the survival function, and no real law has one.
_USUAL_ROUGHNESS = 0.4
_PLAUSIBLE = 2.0  # a roughness within this much log evidence of the best
_LONGEST_ERROR = 3.0  # on a log scale, along a direction in which the likelihood is flat
_WIDEST_BAND = 0.2  # of the survival function, for a shape that counts as determined
_SHIFT = 1e-4


class _Rung(NamedTuple):
    x: np.ndarray
    information: Information
    log_evidence: float


def with_roughness(model: M, bends: list[str], sd: float) -> M:
    import numpyro.distributions as dist  # it takes a second

    return fill(model, dict.fromkeys(bends, dist.Normal(0.0, float(sd))))


def _climbed(problem: Searchable, start: np.ndarray) -> _Rung:
    found = run(problem, start[None], FULL_RUN, basis=bases_at(problem, start[None]))
    information = information_at(problem, found.x[0])
    _, log_volume = np.linalg.slogdet(information.root(_LONGEST_ERROR))
    return _Rung(found.x[0], information, float(found.objective[0] + log_volume))


def chosen_roughness(problem_with: Callable[[float], Searchable], start: np.ndarray) -> tuple[float, np.ndarray, _Rung]:
    """The sd of one law's bends, a start for a fit with it, and the roughest fit that is plausible."""
    rungs: list[_Rung] = []
    for sd in _ROUGHNESSES:
        rungs.append(_climbed(problem_with(sd), rungs[-1].x if rungs else start))
    log_evidence = np.array([each.log_evidence for each in rungs])
    log_evidence += np.log(_ROUGHNESSES) - _ROUGHNESSES / _USUAL_ROUGHNESS
    log_sd = scipy.special.softmax(log_evidence) @ np.log(_ROUGHNESSES)
    roughest = np.flatnonzero(log_evidence >= log_evidence.max() - _PLAUSIBLE)[-1]
    return float(np.exp(log_sd)), rungs[np.abs(np.log(_ROUGHNESSES) - log_sd).argmin()].x, rungs[roughest]


def _model_at(problem: Problem, x: np.ndarray) -> Any:
    return fill_with_path(problem.template, problem.space.values(x))


def _undetermined(problem: Problem, law: str, rung: _Rung) -> list[Notice]:
    def survival(x: np.ndarray) -> np.ndarray:
        return np.exp(-hazard_of(follow(_model_at(problem, x), law)).by(ages))

    fitted = _model_at(problem, rung.x)
    # Contacts that would come after recovery are never seen, and do not matter.
    limiting = [law, *(["infectious"] if law == "contact" else [])]
    ages = np.linspace(0, min(hazard_of(follow(fitted, each)).age_at(np.array(3.0)) for each in limiting), 41)[1:]
    axes = rung.information.root(_LONGEST_ERROR).T
    slopes = np.stack([survival(rung.x + _SHIFT * each) - survival(rung.x) for each in axes]) / _SHIFT
    widths = 2 * 1.96 * np.linalg.norm(slopes, axis=0)
    if widths.max() < _WIDEST_BAND:
        return []
    wide = ages[~(widths < _WIDEST_BAND)]
    message = (
        f"The data do not determine the shape of the flexible law {law!r}: its survival function is uncertain by more "
        f"than {_WIDEST_BAND / 2:g} either way between ages {figure(wide[0], 2)} and {figure(wide[-1], 2)}. What is "
        "shown there rests on the smoothing. Add recoveries or periods, fix the other laws, or choose a family."
    )
    return [Notice("shape_not_determined", message)]


def smoothed(
    model: Model, data: Data, seed: int, step: float | None, method: str, update: Update
) -> tuple[Model, Start | None]:
    """The model with a prior and a middle for each flexible law. The start has the best fit, then the straight one."""
    laws = flexible_laws(model)
    if not laws:
        return model, None

    def problem_of(model: Model) -> Problem:
        return first_problem(model, data, space_for(model, data), step, method)

    def rougher(model: Model, law: str, sd: float) -> Problem:
        return problem_of(with_roughness(model, [f"{law}.bends"], sd))

    update(description="Choosing the smoothness")
    given = {law: follow(model, law) for law in laws}
    unplaced = [law for law in laws if given[law].middle is None]
    model = with_roughness(model, [f"{law}.bends" for law in laws], STRAIGHT)
    model = fill(model, {f"{law}.middle": time_scale(data) for law in unplaced})
    problem = problem_of(model)
    modes, _ = seed_driven.set_aside(problem, data, search(problem, seed)[0])
    straight = x = modes.x[0]
    medians = {law: hazard_of(follow(_model_at(problem, x), law)).age_at(np.log(2)) for law in unplaced}
    model = fill(model, {f"{law}.middle": float(each) for law, each in medians.items()})

    notices = []
    for law in laws:
        sd, start, roughest = chosen_roughness(functools.partial(rougher, model, law), x)
        model = with_roughness(model, [f"{law}.bends"], sd)
        if given[law].bends is not None:
            model = fill(model, {f"{law}.bends": given[law].bends})
        x = _climbed(problem_of(model), start).x
        notices += _undetermined(problem_of(model), law, roughest)
    return model, Start(np.stack([x, straight]), notices)
