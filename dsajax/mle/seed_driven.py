"""Maxima at which nothing spreads.

With flexible laws, one wave of cases can be explained without an epidemic: very many seeds infect nearly
every case themselves, and the wave is the shape of their infectiousness. Nothing in the likelihood rules
that out. Where an epidemic fits about as well, it is reported, and the user is told of the other.
"""

from dsajax.common.text import figure
from dsajax.data.dataset import Data
from dsajax.data.notes import Notice
from dsajax.data.observations import time_scale
from dsajax.data.streams import quantiles
from dsajax.inference.problem.objective import Problem
from dsajax.inference.search.global_search import is_epidemic, polished
from dsajax.inference.search.local_runs import Points, measure

CODE = "seed_driven_alternative"
_DECISIVE = 8.0  # log-likelihood units by which the data would have to prefer it


def set_aside(problem: Problem, data: Data, modes: Points) -> tuple[Points, list[Notice]]:
    """The modes without seed-driven ones, if the cases rise before they fall and an epidemic fits."""
    if problem.template.drift is not None:  # R0 is then only a level, which may lie below 1 in any epidemic
        return modes, []
    if not data.events or quantiles(next(iter(data.events.values())), [0.5])[0] < time_scale(data):
        return modes, []
    measured = measure(problem, modes.x)._replace(converged=modes.converged)
    epidemics = measured.take(is_epidemic(problem, measured) & (measured.objective > modes.objective[0] - _DECISIVE))
    if is_epidemic(problem, measured)[0] or not len(epidemics.x):
        return modes, []
    epidemics = polished(problem, epidemics)
    if not is_epidemic(problem, measure(problem, epidemics.x[:1]))[0]:
        return modes, []
    found = dict(zip(problem.row_names, problem.row_values(measured.rows)[0], strict=True))
    seeds = found["n_effective"] * found.get("rho", problem.template.rho)
    message = (
        f"A model in which nothing spreads fits as well (log-likelihood {modes.log_likelihood[0]:,.2f}): "
        f"R0 is {figure(found['R0'], 2)}, and {figure(seeds, 2)} seeds infect most cases themselves. The results "
        "here take it that there was an epidemic, with R0 above 1. If a common source is possible, these data "
        "cannot tell."
    )
    return epidemics, [Notice(CODE, message)]
