"""What a joint result must own up to."""

from collections.abc import Sequence

import numpy as np
import scipy

from dsajax.common.text import figure, listed
from dsajax.data.notes import Notice
from dsajax.inference.problem.space import to_value
from dsajax.mle.fit_warnings import NUISANCE, WIDE
from dsajax.mle.joint.hierarchy import Hierarchy
from dsajax.mle.joint.linear import Linear
from dsajax.mle.joint.member import Member
from dsajax.models.flexible import is_bend

_BEYOND_CHANCE = 1e-3
_NOTABLE_RATIO = 2.0  # of variances. Among many outbreaks, a smaller one is beyond chance and does little harm
_MOST_NAMED = 8


def _some(names: Sequence[str]) -> str:
    more = [f"{len(names) - _MOST_NAMED:,} more"] if len(names) > _MOST_NAMED else []
    return listed([*names[:_MOST_NAMED], *more])


def of_members(members: Sequence[Member]) -> list[Notice]:
    """One for each kind."""
    by_code: dict[str, dict[str, Notice]] = {}
    for member in members:
        for notice in member.warnings:
            by_code.setdefault(notice.code, {}).setdefault(member.name, notice)
    found = []
    for code, notices in by_code.items():
        first, notice = next(iter(notices.items()))
        example = f" In {first}:" if len(notices) > 1 else ""
        found.append(Notice(code, f"This holds for {_some(list(notices))}.{example} {notice.message}"))
    return found


def outbreaks_differ(linear: Linear) -> list[Notice]:
    freedom = len(linear.own) - 1
    limit = max(scipy.special.chdtri(freedom, _BEYOND_CHANCE), _NOTABLE_RATIO * freedom) if freedom else np.inf
    statistics = {name: each for name, each in linear.disagreements().items() if not name.startswith(NUISANCE)}
    names = sorted((name for name in statistics if statistics[name] > limit), key=lambda name: -statistics[name])
    if not names:
        return []
    message = (
        f"The outbreaks disagree on {_some(names)} by more than chance allows, yet the model makes them share "
        f"{'it' if len(names) == 1 else 'those'}. So the intervals are too narrow. Try Varying() in that slot "
        f"(--varying {names[0]})."
    )
    return [Notice("outbreaks_differ", message)]


def _rows(hierarchy: Hierarchy, is_chosen: np.ndarray) -> dict[str, tuple[int, int]]:
    """The chosen coordinates, by the names of their rows."""
    found = {}
    for at, column in np.argwhere(is_chosen).tolist():
        name = hierarchy.names[column]
        if column < hierarchy.common:
            found[name] = at, column
        elif hierarchy.to_own[at][:, column].any():
            found[f"{name}[{hierarchy.outbreaks[at]}]"] = at, column
    return found


def at_bound(hierarchy: Hierarchy, point: np.ndarray) -> list[Notice]:
    ends = []
    for row, (at, column) in _rows(hierarchy, hierarchy.on_limits(point)).items():
        name = hierarchy.names[column]
        value = to_value(hierarchy.scales[name], point[at, column], hierarchy.units[name])
        ends.append(f"{row} ({figure(float(value))})")
    if not ends:
        return []
    advice = "The data do not hold such a value on that side, so it is no estimate. Fix it, or give it a prior."
    return [Notice("at_bound", f"{_some(ends)} ended on a bound, or on a limit of the search. {advice}")]


def weakly_identified(hierarchy: Hierarchy, points: np.ndarray) -> list[Notice]:
    """The timing of an outbreak is always uncertain, and says nothing of the rest."""
    is_judged = [not name.startswith((*NUISANCE, "rho")) and not is_bend(name) for name in hierarchy.names]
    loose = list(_rows(hierarchy, (points.std(0) > WIDE) & is_judged))
    if not loose:
        return []
    message = (
        f"The data do not pin down {_some(loose)}. The intervals and bands of a joint fit take the likelihood to be a "
        "parabola, which is then only a rough guide. Use sample, or fix what is known, such as the generation time."
    )
    return [Notice("weakly_identified", message)]
