"""What a series of levels shows of its own noise, before any epidemic is fitted to it."""

import numpy as np

_RELATIVE_VARIANCES = np.geomspace(1e-4, 1, 13)
# The mean level, in units. A low unit is the safer error, since the dispersion can make up for it.
_SIZES = np.geomspace(0.5, 1e6, 43)
_USUAL_SIZE = 500
_SIZE_SD = 2.0  # of its log
_DEGREES = 4
_LATEST = 200  # values
_UNITS_AT_LIMIT = 5  # at most. A method's noise is large near the least that it can detect
_FEWEST_AROUND = 2  # values on each side of a change of unit
_AROUND = 5
_LEAST_CHANGE = 7  # as a factor


def _rounding_step(values: np.ndarray) -> float:
    """Zero if the values are not multiples of their smallest difference."""
    gaps = np.diff(np.unique(np.append(values, 0)))
    step = gaps[gaps > 1e-7 * values.max()].min()
    return float(step) if np.allclose(values / step, np.round(values / step), rtol=0, atol=0.02) else 0.0


def detection_limit(values: np.ndarray) -> float:
    """Below which a zero lies. Zero if there is none."""
    if values.all() or not values.any():
        return 0.0
    return float(values[values > 0].min() * (1 - 1e-6) - _rounding_step(values) / 2)


def likely_unit(values: np.ndarray, exposure: np.ndarray, times: np.ndarray, limit: float) -> float:
    """The posterior mean, on a log scale, from how far each log lies from the line through its two neighbours."""
    if not values.any():
        return 1.0
    step = _rounding_step(values)
    kept = slice(max(np.flatnonzero(values)[-1] + 1 - _LATEST, 0), None)
    values = np.where(values < limit, limit / 2, values)[kept]
    exposure, times = exposure[kept], times[kept]
    units = values.mean() / _SIZES
    log_support = np.add.outer(-((np.log(_SIZES / _USUAL_SIZE) / _SIZE_SD) ** 2) / 2, 0 * _RELATIVE_VARIANCES)
    if len(values) > 2:
        later = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
        logs = np.log(values / exposure)
        is_informative = np.convolve(values > limit, np.ones(3), "valid") > 0
        misses = (logs[1:-1] - (1 - later) * logs[:-2] - later * logs[2:]) ** 2 / (1 + later**2 + (1 - later) ** 2)
        near = np.convolve(values, np.ones(3) / 3, "valid")[is_informative]
        variances = np.log1p(units[:, None, None] / near + _RELATIVE_VARIANCES[:, None])
        # Student's t, with a scale at which it has about the normal law's quartiles.
        scaled = misses[is_informative] / (0.83 * variances)
        log_support -= (np.log(variances) + (_DEGREES + 1) * np.log1p(scaled / _DEGREES)).sum(2) / 2
    weights = np.exp(log_support - log_support.max()).sum(1)
    # Rounding adds a twelfth of the step's square to the variance, which matters at the smallest values.
    of_rounding = step**2 / 12 / max(values.min(), step)
    return float(max(np.exp(weights @ np.log(units) / weights.sum()), of_rounding, limit / _UNITS_AT_LIMIT))


def change_of_unit(values: np.ndarray, times: np.ndarray) -> int | None:
    """The index of the first value after the last jump that is too large, and too lasting, for any epidemic."""
    rows = np.flatnonzero(values)
    logs = np.log(values[rows])
    steps = np.diff(logs)
    for at in np.flatnonzero(np.abs(steps) > np.log(_LEAST_CHANGE) / 2)[::-1]:
        before, after = logs[max(at + 1 - _AROUND, 0) : at + 1], logs[at + 1 : at + 1 + _AROUND]
        is_after_gap = times[rows[at + 1]] - times[rows[at]] > 1.5 * np.median(np.diff(times))
        if min(len(before), len(after)) < _FEWEST_AROUND or is_after_gap:
            continue
        others = np.append(np.diff(before), np.diff(after))
        usual = np.median(others)
        is_sudden = abs(steps[at] - usual) > max(np.log(_LEAST_CHANGE), 3 * np.abs(others - usual).max())
        if is_sudden and abs(_step_beside_trend(before, after)) > np.log(_LEAST_CHANGE):
            return int(rows[at + 1])
    return None


def _step_beside_trend(before: np.ndarray, after: np.ndarray) -> float:
    position = np.arange(len(before) + len(after))
    design = np.column_stack([position >= len(before), position, np.ones(len(position))])
    return float(np.linalg.lstsq(design, np.append(before, after))[0][0])
