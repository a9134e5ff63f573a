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
_NOTABLE_BIAS = 0.03


def of_data(data: AnyDelays) -> list[Notice]:
    notices = []
    for name, each in data.items() if isinstance(data, Mapping) else [("", data)]:
        if isinstance(each, InputError):
            notices.append(Notice("group_left_out", printable(f"The group {name} was left out. {each}")))
        else:
            notices += [*each.reading.warnings, *_growth_ignored(each)]
    return list(dict.fromkeys(notices))


def _growth_ignored(delays: Delays) -> list[Notice]:
    start, end = delays.first
    width = float((end - start).max())
    if delays.growth.any() or not width or not is_regular(delays) or delays.reading.source:
        return []
    counts = np.bincount(((start - start.min()) / width).round().astype(int), delays.weights)
    # Over all cases, the mean growth rate is the last window's rate of cases less the first's, over their number.
    lateness = (counts[-2:].max() - counts[0]) / delays.size * width / 12
    if len(counts) < 3 or lateness < _NOTABLE_BIAS * abs(delays.naive_mean):
        return []
    message = (
        "The first events are growing, so they lie late in their long windows, but they were taken to be uniform "
        "there. The delay is then too long. Give Delays their growth=, or use read_delays, which finds it."
    )
    return [Notice("growth_ignored", message)]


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
