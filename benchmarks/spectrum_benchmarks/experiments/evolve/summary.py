"""One row of the results, and its curve, from the runs of all seeds."""

from typing import Any

import numpy as np

from spectrum_agents.toolkit import BEHAVIOURS
from spectrum_benchmarks.runner.tables import Numbers
from spectrum_benchmarks.statistics import Estimate, interval

ALONG = (
    *BEHAVIOURS,
    *("utility", "reward", "regret", "truthful_utility", "truthful_reward", "cost"),
    *("throughput", "truthful_throughput", "gain", "exploitability"),
)
FEWEST_GENERATIONS = 8  # That can show a population to have settled
RARE = 0.05  # Of the users: fewer liars are not judged, and a rate that moves less is still.
#: Shares of the tolerance: a lie that gains or loses less is free, and a reward that moves less is
#: still.
FREE, STILL = 0.2, 0.4
Row = dict[str, Any]


def row_of(runs: list[Row], unit: str, tolerance: float) -> Row:
    """Where the population ended."""
    row, ends = Row(), [run["end"] for run in runs]
    for key in (*ALONG, "lie_gain", "lie_harm"):
        row |= _over_seeds(key, [end[key] for end in ends])
    row |= {
        key: ends[0][key] for key in ("periods", "epsilon_per_period", "epsilon_spent", "saved")
    }
    row["lie"] = _kind_of_lie(row, tolerance)
    row["settled"] = settled([run["curve"] for run in runs], tolerance)
    row |= {"seeds": len(runs), "generations": runs[0]["curve"][-1]["generation"]}
    out, lie, disobey = (f"{row[rate]:.0%}" for rate in BEHAVIOURS)
    gain = Numbers.near([20 * tolerance]).within(row, "exploitability")
    row["text"] = (
        f"It ends with {out} opting out, {lie} lying and {disobey} disobeying. The exploitability "
        f"that was found is {gain} {unit}, against a tolerance of {tolerance:g}."
    )
    return row


def curve_of(runs: list[Row]) -> list[Row]:
    """The same at each generation that was measured."""
    curve = []
    for points in zip(*(run["curve"] for run in runs), strict=True):
        curve.append({"generation": points[0]["generation"]})
        for key in ALONG:
            curve[-1] |= _over_seeds(key, [point[key] for point in points])
    return curve


def settled(curves: list[list[Row]], tolerance: float) -> bool:
    """Whether no figure trends over the last quarter, in the mean of the seeds, or swings."""
    generations = np.array([point["generation"] for point in curves[0]])
    if generations[-1] < FEWEST_GENERATIONS:
        return False
    last = generations >= 0.75 * generations[-1]
    for key, most in (dict.fromkeys(BEHAVIOURS, RARE) | {"reward": STILL * tolerance}).items():
        values = np.array([[point[key] for point in curve] for curve in curves])[:, last]
        slopes, levels = np.polyfit(generations[last], values.T, 1)
        swing = (values - np.outer(slopes, generations[last]) - levels[:, None]).std(axis=1).mean()
        if max(abs(slopes.mean()) * generations[-1] / 4, swing) > most:
            return False
    return True


def _kind_of_lie(row: Row, tolerance: float) -> str | None:
    gain, low, high = (row[f"lie_gain{end}"] for end in ("", "_low", "_high"))
    if row["lie_rate"] < RARE:
        return None
    if low is None:
        return "is unclear"
    if abs(gain) <= FREE * tolerance:
        return "is free" if max(-low, high) < tolerance else "is unclear"
    if low > 0:
        return "pays"
    return "loses" if high < 0 else "is unclear"


def _over_seeds(key: str, values: list[float | None]) -> Row:
    """A mean and its interval. A rate's stays within 0 and 1."""
    known = [each for each in values if each is not None]
    figures = interval(key, Estimate.of(known) if known[1:] else None)
    figures |= {key: float(np.mean(known))} if known else {}
    if key in BEHAVIOURS and known[1:]:
        figures = {name: min(max(each, 0.0), 1.0) for name, each in figures.items()}
    return figures
