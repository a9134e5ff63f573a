"""The best point of a joint likelihood.

1. Each outbreak is searched alone. Those fits give a few starts, from which all are climbed together.
2. Each one's grid is refined until a finer one agrees.
3. The spreads are set to their posterior medians, and the climb is repeated until they stay put.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsajax.common.progress import Update
from dsajax.data.notes import Notice
from dsajax.inference.problem.expectation import expectation_at
from dsajax.inference.problem.limits import space_for
from dsajax.inference.problem.objective import Problem, problem_for
from dsajax.inference.search.global_search import search
from dsajax.inference.search.local_runs import measure, plain_basis, run
from dsajax.likelihood.resolution import SETTLED, can_refine
from dsajax.mle import fit_warnings, seed_driven
from dsajax.mle.best_fit import Checked, check, first_problem
from dsajax.mle.joint.climb import Top, highest
from dsajax.mle.joint.hierarchy import Hierarchy, hierarchy_of
from dsajax.mle.joint.linear import Linear, linear_at
from dsajax.mle.joint.member import Member
from dsajax.mle.joint.outbreaks import Outbreaks
from dsajax.results.input_warnings import input_warnings
from dsajax.results.seen import at_least_seen
from dsajax.runtime.gathering import side_by_side
from dsajax.runtime.threads import in_background

_CANDIDATES = 3  # the largest outbreaks, whose own fits are tried as values for all
_OWN_RUN = 60
_FIRST_SPREADS = (0.1, 2.0)
_MOST_ROUNDS = 4
_SPREADS_SETTLED = 0.2  # on a log scale


class Search(NamedTuple):
    seed: int
    step: float | None
    method: str
    is_density: bool
    is_calibrated: bool


class JointMaximum(NamedTuple):
    linear: Linear
    members: list[Member]
    notices: list[Notice]


def joint_maximum(outbreaks: Outbreaks, how: Search, provenance: dict[str, Any], update: Update) -> JointMaximum:
    pairs = list(zip(outbreaks.models.values(), outbreaks.data.values(), strict=True))
    spaces = {name: space_for(*pair, how.is_density) for name, pair in zip(outbreaks.data, pairs, strict=True)}
    hierarchy = hierarchy_of(outbreaks.specification, spaces)
    alone = [
        first_problem(*pair, space, how.step, how.method) for pair, space in zip(pairs, spaces.values(), strict=True)
    ]
    problems = [
        replace(each, space=replace(each.space, prior_shares=hierarchy.prior_shares(each.space))) for each in alone
    ]

    def finer(at: int) -> Problem:
        return problem_for(*pairs[at], problems[at].space, problems[at].grid.finer())

    def searched(at: int) -> np.ndarray:
        modes, _ = search(alone[at], how.seed)
        return np.asarray(seed_driven.set_aside(alone[at], pairs[at][1], modes)[0].x[0])

    update(description="Searching each outbreak")
    with in_background(lambda: expectation_at(finer(0), np.mean(problems[0].space.likely, 0))):
        bests = list(side_by_side(searched, range(len(alone))))
    update(description="Fitting them together")
    starts, spreads = _starts(hierarchy, problems, bests)
    top = highest(hierarchy, problems, spreads, starts)

    update(description="Checking on finer grids")
    is_chosen = how.step is not None or how.method != "renewal"
    while True:
        own = hierarchy.own_points(top.points)
        checks = [check(finer(at), data, own[at][0]) for at, (_, data) in enumerate(pairs)]
        errors = [_grid_error(*each) for each in zip(problems, own, checks, strict=True)]
        coarse = [
            at for at, error in enumerate(errors) if error and not is_chosen and can_refine(problems[at].grid.finer())
        ]
        if not coarse:
            break
        problems = [finer(at) if at in coarse else each for at, each in enumerate(problems)]
        top = highest(hierarchy, problems, spreads, top.points)

    def members_at(top: Top) -> list[Member]:
        common: dict[str, Any] = {
            "provenance": provenance,
            "converged": bool(top.converged[0]),
            "is_density": how.is_density,
            "is_calibrated": how.is_calibrated,
        }
        parts = zip(outbreaks.data, problems, hierarchy.own_points(top.points), checks, strict=True)
        return [_member(outbreaks, *each, **common) for each in parts]

    update(description="Calibrating")
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        members = members_at(top)
        linear = linear_at(hierarchy, top.points[0], spreads, members)
        spreads = linear.spread_quantiles(np.array([0.5]))[0]
        if not rounds_left or (np.abs(np.log(spreads / linear.spreads)) < _SPREADS_SETTLED).all():
            break
        top = highest(hierarchy, problems, spreads, top.points)
    stopped = (
        [fit_warnings.not_converged("The optimiser stopped before it reached a maximum.")]
        if not top.converged[0]
        else []
    )
    return JointMaximum(linear, members, [*stopped, *fit_warnings.unconfirmed(max(errors), is_chosen)])


def _starts(hierarchy: Hierarchy, problems: list[Problem], bests: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Points, and first spreads. The last point has every pooled slot at its centre."""
    typical = hierarchy.joined(bests)
    departures = typical @ hierarchy.departures.T
    spreads = np.clip(1.5 * np.median(np.abs(departures), 0), *_FIRST_SPREADS)
    spreads = np.where(np.isnan(hierarchy.given_spreads), spreads, hierarchy.given_spreads)
    shared = len(hierarchy.shared)
    cases = [sum(float(stream.weights.sum()) for stream in each.design.streams.values()) for each in problems]
    largest = np.argsort(cases)[::-1][: _CANDIDATES if shared else 0]
    starts = np.tile(typical, (len(largest) + 2, 1, 1))
    for start, at in zip(starts[1:], largest, strict=False):
        has_slot = hierarchy.to_own[at].any(0)[:shared]
        start[:, :shared] = np.where(
            has_slot, (np.linalg.pinv(hierarchy.to_own[at]) @ bests[at])[:shared], typical[:, :shared]
        )
    starts[-1, :, hierarchy.common : hierarchy.common + len(spreads)] -= departures
    starts = np.clip(starts, *hierarchy.limits)

    def refitted(given: tuple[Problem, np.ndarray]) -> np.ndarray:
        """Its own slots alone; or from the centres, its timing alone."""
        problem, x = given
        names = np.array(problem.space.names)
        moves = np.tile(~np.isin(names, hierarchy.shared), (len(x), 1))
        moves[-1] &= (names == "rho") | np.isin(names, hierarchy.apart)
        return run(problem, x, _OWN_RUN, basis=moves[:, None] * plain_basis(problem)).x

    refits = hierarchy.joined(
        list(side_by_side(refitted, list(zip(problems, hierarchy.own_points(starts), strict=True))))
    )
    refits[..., :shared] = starts[..., :shared]
    return refits, spreads


def _grid_error(problem: Problem, x: np.ndarray, finer: Checked) -> float:
    moved = float(np.nan_to_num(abs(finer.log_likelihood - run(problem, x, 1).log_likelihood[0]), nan=1e9))
    return moved if moved >= SETTLED * finer.excess_variance else 0.0


def _member(
    outbreaks: Outbreaks, name: str, problem: Problem, x: np.ndarray, checked: Checked, **common: Any
) -> Member:
    model, data = outbreaks.models[name], outbreaks.data[name]
    found = measure(problem, x)
    notices = (
        *input_warnings(model, data),
        *data.reading.warnings,
        *fit_warnings.turned_early(model, data),
        *checked.not_matched,
        *fit_warnings.misfit(model, checked.scatter),
        *fit_warnings.before_peak(data, checked.rate),
    )
    return Member(
        specification=model,
        data=data,
        warnings=notices,
        log_likelihood=float(found.log_likelihood[0]),
        estimates=at_least_seen(problem.table(found.rows), data).iloc[0].to_dict(),
        grid=problem.grid,
        visited=problem.row_values(found.rows)[:, : len(problem.space.names)],
        name=name,
        prior_shares=np.asarray(problem.space.prior_shares),
        **common,
    )
