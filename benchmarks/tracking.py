"""The speed of a warm `track` with its forecast, as ratios from one run."""

import numpy as np

import dsajax as dsa
from benchmarks.yardstick import seconds, show, yardstick


def waves(intervals: int, days: int) -> dsa.Data:
    """Noisy counts, with a weekday effect if they are daily."""
    random = np.random.default_rng(0)
    time = days * np.arange(intervals)
    weekday = np.where(time % 7 > 4, 0.6, 1.0)
    mean = days * weekday * np.exp(6 + 2 * np.sin(time / 35))
    counts = random.poisson(random.gamma(40, mean / 40))
    return dsa.Data(dsa.Counts(counts, days * np.arange(intervals + 1)), origin="2021-01-04")


def cost(data: dsa.Data) -> float:
    def work() -> None:
        dsa.forecast(dsa.track(data, dsa.Gamma(5.5, 3)), 28)

    work()
    return seconds(work, 7)


def main() -> None:
    unit = yardstick()
    weekly, daily, long = (cost(waves(*shape)) for shape in ((30, 7), (200, 1), (2000, 1)))
    rows = [
        ["30 weekly counts, in yardsticks", weekly / unit, 50, 15],
        ["200 daily counts, in yardsticks", daily / unit, 150, 50],
        ["2,000 daily counts over 200", long / daily, 15, ""],
    ]
    show(["Task", "Measured", "Must", "Aim"], rows)


if __name__ == "__main__":
    main()
