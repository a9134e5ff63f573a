"""The reporting anomalies that a user should hear of: their dates, their cause and the remedy."""

import calendar

import numpy as np

from dsajax.common.text import chance_in_words, listed, printable
from dsajax.data.dataset import Data
from dsajax.data.description import moment
from dsajax.data.notes import Notice
from dsajax.models.reporting.anomalies import BACKLOG, CORRECTION, LATE, OUTLIER, SCHEDULE, UNFINISHED, Anomaly
from dsajax.results.bands import observed_counts, usual_interval
from dsajax.tracking.explanations import Explanation
from dsajax.tracking.schedule import Schedule
from dsajax.tracking.series import corrections_of
from dsajax.tracking.settings import Settings

_SURE = 0.975
_RECENT = 4  # times the stretch in question. An older correction or change of schedule has no bearing on R_t now
_TEXTS = {
    UNFINISHED: (
        "Reports for {when} look unfinished: cases are not yet in, as over a weekend or a holiday, or a correction "
        "has taken some away.",
        "If you have earlier vintages or report dates, give as_of= (--as-of) or reported= (--reported). If you know "
        "how complete the counts are, give completeness= (--completeness).",
    ),
    BACKLOG: (
        "Reports for {when} look like a backlog: older cases that were added all at once.",
        "If you know when those cases happened, move them there. If the surge is real, the next counts will show it.",
    ),
    LATE: (
        "Cases of {when} look reported late: a dip and then a catch-up, as after a weekend or a holiday, or on a turn "
        "to weekly reports.",
        "If these were holidays, give holidays= (--holidays), so that the forecast allows for the next ones.",
    ),
    OUTLIER: (
        "The value for {when} looks like an outlier, as from a sample that was not typical.",
        "If the change is real, the next values will show it.",
    ),
    CORRECTION: (
        "The count for {when} is negative, and so a correction. It was left out, and the counts before it stand as "
        "they were published.",
        "If it withdraws the very latest cases, give negatives='recent' (--negatives recent).",
    ),
    SCHEDULE: (
        "The schedule changed on {start}: {change}. Each report since is taken to hold the silent days before it, and "
        "the forecast keeps to that schedule.",
        "If the zeros are real, give weekday=False (--no-weekday).",
    ),
}


def notable_anomalies(
    data: Data, stream: str, explanations: list[Explanation], schedule: Schedule | None, settings: Settings
) -> tuple[Anomaly, ...]:
    """Of several explanations only the likeliest one's anomalies are named, with the chance that there was any."""
    in_question = max(settings.days_in_question * data.is_dated, settings.counts_in_question * usual_interval(data))
    edges = observed_counts(data, stream).edges
    corrections = np.flatnonzero(corrections_of(data, stream)[0] & (edges[1:] > data.horizon - in_question))
    found = [Anomaly(CORRECTION, float(edges[at]), float(edges[at + 1]), 1.0) for at in corrections]
    if schedule is not None and schedule.since > data.horizon - _RECENT * in_question:
        found.append(Anomaly(SCHEDULE, schedule.since, data.horizon, 1.0))
    possible = [each for each in explanations if each.anomalies]
    chance = sum(each.chance for each in possible) / sum(each.chance for each in explanations)
    if chance >= settings.notable_chance:
        likeliest = max(possible, key=lambda each: each.chance)
        found += [each._replace(chance=float(chance)) for each in likeliest.anomalies]
    return tuple(found)


def anomaly_warnings(
    data: Data, stream: str, anomalies: tuple[Anomaly, ...], schedule: Schedule | None
) -> list[Notice]:
    notices = []
    for kind, start, end, chance in anomalies:
        first, last = moment(data, start), moment(data, end, closing=True)
        when = str(first) if first == last else f"{first} to {last}"
        finding, remedy = _TEXTS[kind]
        sentences = [finding.format(when=when, start=first, change=schedule and _in_words(schedule, data))]
        if chance < _SURE:
            sentences.append(
                f"The chance of that is {chance_in_words(chance)}, and otherwise transmission changed. R_t and the "
                "forecast span both."
            )
        elif kind not in (CORRECTION, SCHEDULE):
            sentences.append("R_t and the forecast allow for that.")
        if stream != next(iter(data.events)):
            sentences[0] = f"For the {printable(stream)}: {sentences[0]}"
        notices.append(Notice(kind, " ".join([*sentences, remedy])))
    return notices


def _in_words(schedule: Schedule, data: Data) -> str:
    silent = np.flatnonzero(schedule.is_silent).tolist()
    if not data.is_dated:
        return "reports turned weekly" if len(silent) == 6 else f"reports stopped on {len(silent)} days in each week"
    if len(silent) == 6:
        return f"reports turned weekly, on {calendar.day_name[int(schedule.is_silent.argmin())]}s"
    return f"reports stopped on {listed([f'{calendar.day_name[day]}s' for day in silent])}"
