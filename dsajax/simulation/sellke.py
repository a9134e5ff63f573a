"""The Sellke construction: a person is infected when the cumulative pressure passes their threshold."""

from typing import NamedTuple

import numpy as np
import scipy

from dsajax.models.roles import contact_law
from dsajax.models.sir import SIR
from dsajax.simulation.hazards import hazard_of
from dsajax.simulation.people import Courses, epochs, susceptibilities

_DRAWN_POINTS = 400


class Sellke(NamedTuple):
    """Every susceptible's threshold, ascending, and the cumulative infection pressure at `times`."""

    thresholds: np.ndarray
    times: np.ndarray
    pressure: np.ndarray


def infection_times(
    model: SIR, courses: Courses, population: int, random: np.random.Generator
) -> tuple[np.ndarray, Sellke]:
    contact = hazard_of(contact_law(model))
    weights = susceptibilities(model, population, random)
    thresholds = np.sort(random.exponential(size=population) / (1 if weights is None else weights))
    times = np.append(np.full(population, np.inf), np.zeros(len(courses.end) - population))

    def exerted(time: float, who: np.ndarray) -> float:
        ages = np.minimum(time - times[who], courses.end[who]) - courses.onset[who]
        return float(contact.by(ages).sum()) / population

    active = np.arange(population, len(times))
    infected = 0
    now = 0.0
    pressure = 0.0
    for _, end, factor in epochs(model):
        while len(active):
            last = min(end, (times[active] + courses.end[active]).max())
            before = exerted(now, active)
            available = factor * (exerted(last, active) - before)
            if infected == population or pressure + available <= thresholds[infected]:
                now = last
                pressure = pressure + available
                break
            goal = before + (thresholds[infected] - pressure) / factor
            now = scipy.optimize.brentq(
                lambda time, who, goal: exerted(time, who) - goal, now, last, (active, goal), 1e-13 * last
            )
            pressure = thresholds[infected]
            times[infected] = now
            active = np.append(active[times[active] + courses.end[active] > now], infected)
            infected += 1

    everyone = np.flatnonzero(np.isfinite(times))
    drawn = np.linspace(0, (times + courses.end)[everyone].max(), _DRAWN_POINTS)
    drawn = np.union1d(drawn, times[:infected][:: infected // _DRAWN_POINTS + 1])
    curve = np.zeros(len(drawn))
    for start, end, factor in epochs(model):
        so_far = np.array([exerted(time, everyone) for time in np.clip(drawn, start, end)])
        curve += factor * (so_far - exerted(start, everyone))
    return times, Sellke(thresholds, drawn, curve)
