"""Line lists that are cut while the epidemic grows, with a known delay and a known fatality ratio."""

import numpy as np
import pandas as pd
from scipy import stats

MONDAY = pd.Timestamp("2024-01-01")
DAYS = 56
GROWTH = 0.12  # a day, which doubles the cases in under six
TO_REPORT = (5.0, 3.0)
TO_DEATH = (10.0, 5.0)
TO_RECOVERY = (16.0, 6.0)
RATIO = 0.3


def gamma(mean: float, sd: float) -> stats.rv_continuous:
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def onsets(count: int, random: np.random.Generator, growth: float = GROWTH) -> np.ndarray:
    return np.log1p(random.random(count) * np.expm1(growth * DAYS)) / growth


def dated(times: np.ndarray, interval: int = 1) -> pd.DatetimeIndex:
    """By the day, or by the week's Monday. What has not happened yet is blank."""
    return MONDAY + pd.to_timedelta(np.where(times < DAYS, times, np.nan) // interval * interval, "D")


def pairs(count: int, interval: int, seed: int) -> pd.DataFrame:
    """Only the cases that have been reported are in the list."""
    random = np.random.default_rng([seed, 1])
    first = onsets(count, random)
    second = first + gamma(*TO_REPORT).rvs(count, random_state=random)
    return pd.DataFrame({"onset": dated(first, interval), "report": dated(second, interval)}).dropna()


def cohort(count: int, interval: int, seed: int, ratio: float = RATIO) -> pd.DataFrame:
    """A fifth of the deaths have no date."""
    random = np.random.default_rng([seed, 2])
    first = onsets(count, random)
    dies = random.random(count) < ratio
    ending = first + np.where(dies, *(gamma(*each).rvs(count, random_state=random) for each in (TO_DEATH, TO_RECOVERY)))
    outcome = np.where(ending < DAYS, np.where(dies, "died", "recovered"), "in hospital")
    table = pd.DataFrame({"onset": dated(first, interval), "outcome": outcome, "outcome_date": dated(ending, interval)})
    return table.assign(
        true_date=table["outcome_date"], outcome_date=table["outcome_date"].mask(dies & (random.random(count) < 0.2))
    )


def counts(table: pd.DataFrame, interval: int) -> pd.DataFrame:
    dates = pd.date_range(MONDAY, periods=DAYS // interval, freq=f"{interval}D", name="date")
    events = {"cases": table["onset"], "deaths": table["true_date"][table["outcome"] == "died"]}
    return pd.DataFrame(
        {name: each.value_counts().reindex(dates, fill_value=0) for name, each in events.items()}
    ).reset_index()


def example() -> pd.DataFrame:
    """The manual's line list, by a branching process. examples/README.md gives its true values."""
    random = np.random.default_rng(0)
    infected, infectors = [0.0] * 6, [0] * 6
    for case, time in enumerate(infected, 1):
        times = time + gamma(6, 3).rvs(random.poisson(1.6), random_state=random)
        infected += times[times < DAYS].tolist()
        infectors += [case] * int((times < DAYS).sum())
    exposure, count = np.array(infected), len(infected)
    onset = exposure + gamma(5, 2.5).rvs(count, random_state=random)
    is_old = random.random(count) < 0.4
    dies = random.random(count) < 0.25
    to_death, to_recovery = (gamma(*each).rvs(count, random_state=random) for each in ((9, 4), (14, 5)))
    report = onset + gamma(3, 1.5).rvs(count, random_state=random) * np.where(is_old, 0.6, 1.2)
    ending = onset + np.where(dies, to_death, to_recovery)
    length = random.integers(1, 5, count)
    earliest = np.floor(exposure) - random.integers(length)
    table = pd.DataFrame(
        {
            "id": [f"C{each:04d}" for each in range(1, count + 1)],
            "infector": [f"C{each:04d}" if each and report[each - 1] < DAYS else "" for each in infectors],
            "age": np.where(is_old, "60+", "0-59"),
            "exposed_from": dated(earliest),
            "exposed_to": dated(np.minimum(earliest + length - 1, DAYS - 1)),
            "onset": dated(onset),
            "report": dated(report),
            "outcome": np.where(ending < DAYS, np.where(dies, "died", "recovered"), "open"),
            "died_on": dated(np.where(dies, ending, np.inf)),
            "recovered_on": dated(np.where(dies, np.inf, ending)),
        }
    )
    return table[report < DAYS]


if __name__ == "__main__":
    example().to_csv("examples/line_list.csv", index=False)
