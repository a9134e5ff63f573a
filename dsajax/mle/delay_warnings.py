"""What a fit of delays must own up to."""

from collections.abc import Mapping

import numpy as np

from dsajax.common.errors import InputError
from dsajax.common.text import figure, listed, printable
from dsajax.data.delays import AnyDelays, Delays
from dsajax.data.notes import Notice
from dsajax.models.law_summary import FIGURES
from dsajax.results.delays import DelayEstimate
from dsajax.simulation.delays import imitated, is_regular

NOT_DETERMINED = "delay_not_determined"
_BEYOND_CHANCE = 1.2  # Kolmogorov's distance times the root of the cases: about 0.3% of fits of the true family
_NOTABLE_DISTANCE = 0.03
_MISSING_SHARE = 0.1
_MISSING_PAIRS = 15


def of_data(data: AnyDelays) -> list[Notice]:
    notices = []
    for name, each in data.items() if isinstance(data, Mapping) else [("", data)]:
        if isinstance(each, InputError):
            notices.append(Notice("group_left_out", printable(f"The group {name} was left out. {each}")))
        else:
            notices += [*each.reading.warnings, *_growth_ignored(each), *_late_start(each)]
    return list(dict.fromkeys(notices))


def _growth_ignored(delays: Delays) -> list[Notice]:
    if delays.growth.any() or not delays.notable_growth:
        return []
    message = (
        "The first events are growing, so they lie late in their long windows, but they were taken to be uniform "
        f"there. The delay is then too long. Give their growth= (--growth), which is about {delays.notable_growth:.2g}."
    )
    return [Notice("growth_ignored", message)]


def _late_start(delays: Delays) -> list[Notice]:
    """Second events that begin long after they were due."""
    first, second = np.mean(delays.first, 0), np.mean(delays.second, 0)
    if delays.cohort == "second" or not np.isfinite(second).all():
        return []
    order = np.argsort(delays.naive)
    shares = np.append(0, delays.weights[order].cumsum()) / delays.size
    due = delays.weights @ shares[np.searchsorted(delays.naive[order], second.min() - first)]
    if due < max(_MISSING_PAIRS, _MISSING_SHARE * delays.size):
        return []
    message = (
        "The second events begin long after many were due. If these cases were chosen by their second event, as this "
        'month\'s deaths are, the estimate is wrong. Give cohort="second" (--cohort second) and the growth.'
    )
    return [Notice("late_second_events", message)]


def not_determined(result: DelayEstimate) -> list[Notice]:
    found = {name: sides for name, sides in result.unbounded_rows().items() if name.partition("[")[0] in FIGURES}
    if not found:
        return []
    is_truncated = any(each.until is not None for each in result.groups.values())
    cause = "There are too few pairs for this law, or their windows are too wide."
    if is_truncated and any(above for name, (_, above) in found.items() if name.startswith("mean")):
        cause = "Longer delays would not have been seen yet, and the data cannot say how many there are."
    message = (
        f"The data do not determine {listed(list(found))}. {cause} An end that is given still holds. Wait for more "
        "data, or give a slot a prior from another outbreak (--prior)."
    )
    return [Notice(NOT_DETERMINED, printable(message))]


def misfit(result: DelayEstimate, seed: int) -> list[Notice]:
    notices = []
    for name, part in result.members.items() or [("", result)]:
        (delays,) = part.groups.values()
        if not is_regular(delays):
            continue
        expected = imitated(part.model, delays, seed)
        _, at = np.unique(np.append(delays.naive, expected.naive).round(6), return_inverse=True)
        distance = np.abs(np.bincount(at, np.append(delays.weights / delays.size, -expected.weights)).cumsum()).max()
        if distance > max(_NOTABLE_DISTANCE, _BEYOND_CHANCE / delays.size**0.5):
            message = (
                f"The law does not match the delays{name and f' of {name}'}: its distribution function is off by up to "
                f"{figure(distance, 2)}. Its tail, and any correction for truncation, are then in doubt. Compare other "
                "laws, such as Flexible() (--law flexible), or fit groups apart."
            )
            notices.append(Notice("law_misfits", printable(message)))
    return notices
