"""Figs. 3, 6, 7 and 8: one cell."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spectrum_baselines import greedy, opt_out_random
from spectrum_benchmarks.experiments.figures.common import MEDIATORS, Drawn, Rows, one_shots
from spectrum_benchmarks.plotting import colour, log_axis, picture
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Networks, Public, Reports, bounds
from spectrum_env.mediators import make
from spectrum_env.toolkit import Array

ROUNDS = (10, 20, 30)


@dataclass
class _Watched:
    """`paper`, keeping the targets that SparCost set."""

    targets: list[Array] = field(default_factory=list)

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        state = rng.bit_generator.state
        self.targets.append(make("paper").targets(reports, public, rng))
        rng.bit_generator.state = state
        return make("paper").suggest(reports, public, rng)


def fig3(runs: int, seed: int, tick: Tick) -> Drawn:
    """Loads under free competition and under each mediator, against SparCost's targets."""
    sizes, rows = (500, 1000, 2000), []
    for index, n in enumerate(sizes):
        tick(index / len(sizes), f"n={n}")
        watched = _Watched()
        games: dict[str, dict[str, Any]] = {
            "free competition": {"mediator": "none", "background": greedy},
            "paper": {"mediator": watched},
            "billboard": {"mediator": "billboard"},
            "exact": {"mediator": "exact"},
        }
        loads = {
            name: np.array([p.channel_load[0] for p in one_shots(runs, seed, n_users=n, **game)])
            for name, game in games.items()
        }
        loads["SparCost's targets"] = np.array(watched.targets)
        for name, load in loads.items():
            gaps = {
                f"mean_distance_to_{key}": np.abs(load - loads[reference]).mean()
                for key, reference in (("targets", "SparCost's targets"), ("equilibrium", "exact"))
            }
            rows += [
                {"n_users": n, "series": name, "channel": d, "load_in_first_run": value, **gaps}
                for d, value in enumerate(load[0])
            ]
    with picture(1, len(sizes), (4.0, 3.5), sharey=True) as result:
        for n, axes in zip(sizes, result.axes.flat, strict=True):
            for index, (name, style) in enumerate(zip(loads, (".-",) * 4 + ("*",), strict=True)):
                line = _select(rows, n_users=n, series=name)
                y = [row["load_in_first_run"] for row in line]
                axes.plot(y, style, color=colour((2, 0, 1, 3, 6)[index]), label=name)
            axes.set(title=f"n={n:,}, one run", xlabel="channel", xticks=range(0, 15, 2))
        result.axes[0, 0].set_ylabel("load Q")
        result.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return result.png, rows


def fig6(runs: int, seed: int, tick: Tick) -> Drawn:
    """The bound η and the measured regret, against the number of users."""
    rows = _regrets("n_users", range(500, 2001, 100), runs, seed, tick)
    return _plot_regrets(rows, "n_users", "users, n"), rows


def fig7(runs: int, seed: int, tick: Tick) -> Drawn:
    """The same per channel, against the number of channels."""
    rows = _regrets("n_channels", range(5, 21), runs, seed, tick)
    return _plot_regrets(rows, "n_channels", "channels, k"), rows


def _regrets(axis: str, values: Sequence[int], runs: int, seed: int, tick: Tick) -> Rows:
    rows = []
    for index, value in enumerate(values):
        tick(index / len(values), f"{axis}={value}")
        size: dict[str, Any] = {axis: value}
        public = Networks(scenario="paper", **size).public()
        sizes = public.n_users, public.n_channels, len(public.loads), public.gamma
        for rounds in ROUNDS:
            eta = bounds.eta(*sizes, public.epsilon / 2, public.delta / 2, public.beta, rounds)
            for mediator in MEDIATORS:
                game = {axis: value, "mediator": mediator, "mediator_options": {"rounds": rounds}}
                regrets = [(p.regret.mean(), p.regret.max()) for p in one_shots(runs, seed, **game)]
                mean, worst = np.mean(regrets, axis=0)
                point = {axis: value, "rounds": rounds, "mediator": mediator, "eta": eta}
                rows.append(point | {"mean_regret": mean, "worst_regret": worst})
    return rows


def _plot_regrets(rows: Rows, axis: str, name: str) -> bytes:
    per = " / k" if axis == "n_channels" else ""
    panels = {
        "eta": "the bound η",
        "worst_regret": "worst user's regret",
        "mean_regret": "mean regret",
    }
    with picture(1, 3, (4.0, 3.5)) as result:
        for (key, title), axes in zip(panels.items(), result.axes.flat, strict=True):
            for index, mediator in enumerate(MEDIATORS[: 1 if key == "eta" else 2]):
                for rounds, style in zip(ROUNDS, ("-", "--", ":"), strict=True):
                    line = _select(rows, mediator=mediator, rounds=rounds)
                    y = [row[key] / (row[axis] if per else 1) for row in line]
                    x, text = [row[axis] for row in line], f"{mediator}, T={rounds}"
                    axes.plot(x, y, style, color=colour(index), label=text)
            if key != "eta":
                log_axis(axes.yaxis)
                axes.yaxis.get_major_locator().set_params(subs=(1, 3))
            axes.set(title=title + per, xlabel=name, ylabel="nats")
            axes.xaxis.get_major_locator().set_params(integer=True)
        result.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return result.png


def fig8(runs: int, seed: int, tick: Tick) -> Drawn:
    """What opting in is worth, when those who opt out play random mixed strategies."""
    games: dict[str, dict[str, Any]] = {
        "paper": {},
        "paper, ξ=0.003": {"mediator_options": {"xi": 0.003}},
        "billboard": {"mediator": "billboard"},
    }
    rows: Rows = []
    for name, game in games.items():
        for share in (0.2, 0.5, 0.8):
            tick(len(rows) / 9, name)
            mix = {"background": [(opt_out_random, 1 - share)], "actions": "continuous"}
            means = []
            for period in one_shots(runs, seed, **game, **mix):
                # ln p is the same in or out, and would only add noise to the gap.
                utility = period.utility - np.log(period.contention)
                own = np.log(period.contention).mean()
                means.append(
                    [own + utility[side].mean() for side in (~period.opted_out, period.opted_out)]
                )
            inside, outside = np.transpose(means)
            row = {"mediator": name, "opt_in_share": share}
            row |= {"utility_in": inside.mean(), "utility_out": outside.mean()}
            gap = Estimate.of(inside - outside).columns()
            rows.append(row | {"gap": gap.pop("gain"), **gap})
    with picture(1, 2) as result:
        left, right = result.axes[0]
        for name, shade in zip(games, (0, 2, 1), strict=True):
            line, ratios = _select(rows, mediator=name), ["2:8", "5:5", "8:2"]
            for side, style in (("in", "o-"), ("out", "x--")):
                y = [row[f"utility_{side}"] for row in line]
                left.plot(ratios, y, style, color=colour(shade), label=f"{name}: opted {side}")
            errors = [row["ci_high"] - row["gap"] for row in line]
            right.errorbar(
                ratios, [row["gap"] for row in line], errors, fmt="o-", color=colour(shade)
            )
        left.set(xlabel="opted in : opted out", ylabel="mean utility, nats")
        right.set(xlabel="opted in : opted out", ylabel="in minus out, nats")
        result.figure.legend(loc="outside lower center", ncols=3)
    return result.png, rows


def _select(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]
