"""Figs. 5 and 9: users moving between cells, and where they end up in the long run."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.patches import RegularPolygon

from spectrum_baselines import mover
from spectrum_benchmarks.experiments.figures.common import (
    MEDIATORS,
    Drawn,
    Rows,
    one_shots,
    periods_of,
)
from spectrum_benchmarks.plotting import colour, picture
from spectrum_benchmarks.runner.progress import Tick
from spectrum_env import SCENARIOS, Application, Networks, Scenario
from spectrum_env.toolkit import Array, centres

CITY_PATTERN = Networks(scenario="city").channels
USERS = 1000
PAPER_PERIODS, PERIODS = 100, 300
#: The paper's radio, and `city`'s congestion with every channel alike, so that only k differs.
CITIES = {
    "paper": replace(SCENARIOS["paper"], cells=CITY_PATTERN),
    "city": replace(SCENARIOS["city"], cells=CITY_PATTERN, min_usable_share=1),
}


def _game(scenario: Scenario, mediator: str) -> dict[str, Any]:
    return {"scenario": scenario, "mediator": mediator, "mediator_options": {"rounds": 20}}


def fig5(runs: int, seed: int, tick: Tick) -> Drawn:
    """The map before and after 100 periods, with T=20."""
    maps: dict[str, Array] = {}
    for index, mediator in enumerate(MEDIATORS):
        tick(index / len(MEDIATORS), mediator)
        networks = Networks(
            seats=0, periods=PAPER_PERIODS, background=mover, **_game(CITIES["paper"], mediator)
        )
        networks.reset(seed)
        roster = networks.roster()
        maps["at the start"] = roster.cell[0]
        last = next(islice(periods_of(networks, seed), PAPER_PERIODS - 1, None))
        maps[f"after {PAPER_PERIODS} periods: {mediator}"] = last.cell
    side, rows = CITIES["paper"].cell_side_m, []
    stations = centres(len(CITY_PATTERN), side)
    with picture(1, len(maps), (4.0, 4.5)) as result:
        for (name, cell), axes in zip(maps.items(), result.axes.flat, strict=True):
            points, moved = stations[cell] + roster.offset[0], cell != roster.cell[0]
            for shade, (who, text) in enumerate(((~moved, "in its first cell"), (moved, "moved"))):
                axes.scatter(*points[who].T, s=5, color=colour(shade), label=text)
            for c, k in enumerate(CITY_PATTERN):
                users, stayed = int(np.sum(cell == c)), int(np.sum((cell == c) & ~moved))
                rows.append(
                    {"map": name, "cell": c, "channels": k, "users": users, "stayed": stayed}
                )
                axes.add_patch(
                    RegularPolygon(
                        stations[c], 6, radius=side, orientation=np.pi / 6, fill=False, color="grey"
                    )
                )
                box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
                axes.text(
                    *stations[c], f"{k} ch\n{users} users", ha="center", va="center", bbox=box
                )
            axes.set(title=name, aspect="equal")
            axes.set_axis_off()
        legend = axes.get_legend_handles_labels()
        result.figure.legend(*legend, loc="outside lower center", ncols=2, markerscale=2)
    return result.png, rows


def fig9(runs: int, seed: int, tick: Tick) -> Drawn:
    """Users per cell over time, against the distribution that equalises utility."""
    rows: Rows = []
    episodes = max(runs // 50, 1)
    with picture(len(CITIES), len(MEDIATORS), (5.0, 3.3), sharex=True) as result:
        for index, axes in enumerate(result.axes.flat):
            name, mediator = list(CITIES)[index // 2], MEDIATORS[index % 2]
            tick(index / 4, f"{name}, {mediator}")
            game = _game(CITIES[name], mediator)
            networks = Networks(seats=0, periods=PERIODS, background=mover, **game)
            history = [
                [np.bincount(p.cell, minlength=7) for p in periods_of(networks, seed << 32 | run)]
                for run in range(episodes)
            ]
            users = np.mean(history, axis=0)
            predicted = equal_utility(game, max(runs // 10, 8), seed)
            for c in np.argsort(CITY_PATTERN, kind="stable")[::-1]:
                k = CITY_PATTERN[c]
                axes.plot(
                    np.arange(PERIODS) + 1, users[:, c], color=colour(c), label=f"{k} channels"
                )
                axes.plot(PERIODS + 8, predicted[c], "<", color=colour(c), clip_on=False)
                cell = {"scenario": name, "mediator": mediator, "cell": c, "channels": k}
                cell |= {"long_run": users[-100:, c].mean(), "equal_utility": predicted[c]}
                rows += [cell | {"period": t + 1, "users": u} for t, u in enumerate(users[:, c])]
            axes.set(title=f"scenario {name}, mediator {mediator}", xlabel="period", ylabel="users")
        axes.plot([], [], "k<", label="equal utility")
        result.figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return result.png, rows


def equal_utility(game: dict[str, Any], runs: int, seed: int) -> Array:
    """Users per cell at which no cell is better than an occupied one.

    Each cell's utility by its number of users comes from single-cell games with the city's
    loads, so the prediction owes nothing to the movers.
    """
    loads = Networks(n_users=USERS, **game).layout.loads
    menu = tuple(Application(float(-np.expm1(-load))) for load in loads)
    alone = replace(
        game["scenario"], cells=None, applications=menu, offered_load=None, normalise_loads=False
    )
    grid, marginal = (1, 25, 50, 75, 100, 130, 160, 200, 250, 330, 500, 1000), []
    for k in CITY_PATTERN:
        curve = []
        for n in grid:
            cell = game | {"scenario": alone, "n_users": n, "n_channels": k}
            # A user's mean log rate and ln p are the same in every cell, so they are taken out.
            curve.append(
                np.mean(
                    [
                        (p.utility - np.log(p.rates).mean(axis=1) - np.log(p.contention)).mean()
                        for p in one_shots(runs, seed, **cell)
                    ]
                )
            )
        falling = np.maximum.accumulate(curve[::-1])[::-1]
        marginal.append(np.interp(np.arange(1, USERS + 1), grid, falling))
    taken = np.argsort(-np.array(marginal), axis=None, kind="stable")[:USERS]
    return np.bincount(taken // USERS, minlength=len(CITY_PATTERN))
