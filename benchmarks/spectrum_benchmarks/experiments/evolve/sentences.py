"""Says where a population ended, and only what its runs show."""

from typing import Any

import numpy as np

from spectrum_agents.toolkit import BEHAVIOURS
from spectrum_benchmarks.statistics import Estimate

SMALL = 0.01  # Of the utility's unit: a lie that gains or loses less is free.
TOLERANCE = 0.05  # The exploitability of an equilibrium, as a mean over all users
FEWEST_GENERATIONS = 8  # That can show a population to have settled
RARE = 0.05  # A smaller share of liars gets no sentence.
#: By how much each figure may still move over the last quarter of a population that has settled
STILL = dict.fromkeys(BEHAVIOURS, 0.05) | {"utility": 0.02}
Row = dict[str, Any]


def moving(curves: list[list[Row]]) -> list[str]:
    """The figures that trend over the last quarter, in the mean of the seeds, or that swing."""
    generations = np.array([point["generation"] for point in curves[0]])
    if generations[-1] < FEWEST_GENERATIONS:
        return list(STILL)
    last = generations >= 0.75 * generations[-1]
    moves, times = [], generations[last]
    for key, most in STILL.items():
        values = np.array([[point[key] for point in curve] for curve in curves])[:, last]
        slopes, levels = np.polyfit(times, values.T, 1)
        swing = (values - np.outer(slopes, times) - levels[:, None]).std(axis=1).mean()
        moves += [key] * bool(max(abs(slopes.mean()) * generations[-1] / 4, swing) > most)
    return moves


def kind_of_lie(rate: float, gain: Estimate | None) -> str | None:
    """ "pays", "is free", "loses" or "is unclear"; None if next to nobody lies."""
    if rate < RARE:
        return None
    if gain is None:
        return "is unclear"
    low, high = gain.bounds()
    if gain.mean > SMALL and low > 0:
        return "pays"
    if gain.mean < -SMALL and high < 0:
        return "loses"
    return "is free" if abs(gain.mean) <= SMALL and max(-low, high) < TOLERANCE else "is unclear"


def text(row: Row, moves: list[str], unit: str) -> str:
    """For a row of the results, and the figures that were still `moving`."""
    out, lie, disobey = (f"{row[rate]:.0%}" for rate in BEHAVIOURS)
    said = [f"It ends with {out} opting out, {lie} lying and {disobey} disobeying."]
    names = " and ".join(each.replace("opt_out", "opt-out").replace("_", " ") for each in moves)
    state = f"It had not settled, as its {names} still moved" if moves else "It had settled"
    if row["generations"] < FEWEST_GENERATIONS:
        state = "There were too few generations to tell whether it settles"
    gain = f"{_figure(row, 'exploitability')} {unit} on average over all users"
    if (low := row["exploitability_low"]) is None:
        said.append(f"{state}, and a deviator gains {gain}.")
    elif row["exploitability_high"] <= TOLERANCE:
        said.append(f"{state}. It is near an equilibrium: the best deviator found gains {gain}.")
    elif low > 0 and row["exploitability"] > TOLERANCE:
        stalled = "It is" if moves else "But it has stalled, or lacks the policy that pays, and is"
        said.append(f"{state}. {stalled} no equilibrium: a deviator gains {gain}.")
    else:
        said.append(f"{state}. It is not clear that it is an equilibrium: a deviator gains {gain}.")
    side = "less" if row["cost"] >= 0 else "more"
    cost = _figure(row, "cost", 1 if row["cost"] >= 0 else -1)
    said.append(f"Users earn {cost} {side} than if all followed.")
    if kind := row["lie"]:
        said.append(f"{_LIES[kind].format(_figure(row, 'lie_gain'))} {_harm(row)}")
    return " ".join(said)


_LIES = {
    "pays": "A lie pays its teller {}.",
    "is free": "A lie gains its teller {}, so lies spread or linger because they are free.",
    "loses": "A lie gains its teller {}, so the lies have yet to die out.",
    "is unclear": "It is not clear whether a lie pays: it gains {}.",
}


def _harm(row: Row) -> str:
    harm, low, high = (row[f"lie_harm{end}"] for end in ("", "_low", "_high"))
    figure = _figure(row, "lie_harm")
    if low is not None and max(-low, high) <= SMALL:
        return f"The lies do no harm to speak of: they cost the others {figure}."
    if low is not None and low > 0:
        return f"The lies harm the others: they cost each {figure}."
    if low is not None and high < 0 > harm:
        return f"The lies help the others: they bring each {_figure(row, 'lie_harm', -1)}."
    return f"It is not clear whether the lies do harm: they cost the others {figure}."


def _figure(row: Row, key: str, sign: int = 1) -> str:
    if row[key] is None:
        return "an unknown amount"
    margin = "" if row[f"{key}_high"] is None else f" ±{row[f'{key}_high'] - row[key]:.3f}"
    return f"{sign * row[key]:z.3f}{margin}"
