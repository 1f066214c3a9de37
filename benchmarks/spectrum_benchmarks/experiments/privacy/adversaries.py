"""The paper's two adversaries, guessing one of two values of a target's secret.

Every type is pinned. Without memory or sensing, periods are then independent and an adversary adds
up their evidence. With either, it weighs whole episodes.
Advantage is P(right) - P(wrong).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spectrum_benchmarks.experiments.privacy.neighbours import (
    CHANNELS,
    USERS,
    Claim,
    Neighbourhood,
)
from spectrum_benchmarks.experiments.privacy.scores import discriminant, linear
from spectrum_benchmarks.plotting import colour, label, log_axis, picture
from spectrum_benchmarks.plugins import find_mediator, labelled
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Block, Table
from spectrum_benchmarks.statistics import clopper_pearson
from spectrum_env import Guarantee
from spectrum_env.toolkit import (
    Array,
    StrPath,
    checks,
    guarantee_of,
    looks_back,
    randomised_response_profile,
)

PERIODS = (1, 4, 16, 64)
SECRETS = {"application": "another application", "favourite channel": "another channel"}
#: Joint privacy bounds the first two. It says nothing of the target's own transmissions.
ADVERSARIES = ("reader", "competitor", "competitor who hears the target")
#: An adversary, a number of periods, and its scores on each side; positive guesses the first.
Scores = Iterator[tuple[str, int, Array, Array]]


class AdversariesResults(Results):
    """Shows each adversary's advantage."""

    _picture_file = "adversaries.png"

    def _blocks(self, verbose: bool) -> list[Block]:
        blocks: list[Block] = []
        for periods in (PERIODS[0], PERIODS[-1]):
            lines: dict[tuple[str, ...], list[str]] = {}
            for row in (row for row in self["rows"] if row["periods"] == periods):
                spent = (
                    "not stated" if row["epsilon_spent"] is None else f"{row['epsilon_spent']:.3g}"
                )
                key = row["mediator"], f"{row['epsilon']:g}", spent, row["secret"]
                lines.setdefault(key, [f"{row['bound']:.2f}"]).append(f"{row['advantage']:.2f}")
            headers = (
                "mediator",
                "ε",
                "ε spent",
                "<secret",
                "bound",
                *ADVERSARIES[:2],
                "hears target",
            )
            rows = [(*key, *values) for key, values in lines.items()]
            blocks.append(Table(f"Advantage after {periods} period(s)", headers, rows))
        return [
            *blocks,
            "The bound does not cover a competitor who hears the target's own transmissions.",
        ]

    def _picture(self) -> bytes:
        return _plot(self["rows"])


@checks.plain_arguments
def run_adversaries(
    mediator: Any = ("paper", "billboard", "tracker", "exact"),
    *,
    epsilon: Sequence[float] = (0.1, 0.3, 1.0, 3.0, 10.0),
    trials: int = 200,
    seed: int = 0,
    budget: str = "period",
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
) -> Results:
    """Measure how well the paper's two adversaries guess a user's secret.

    Parameters
    ----------
    mediator : str, object, list or dict, default ("paper", "billboard", "tracker", "exact")
        As for `run_ic`.
    epsilon : list of float, default (0.1, 0.3, 1, 3, 10)
        The privacy budgets.
    trials : int, default 200
        The guesses on each side, at the most periods.
    seed : int, default 0
        Fixes the population and the noise.
    budget : {"period", "episode"}, default "period"
        Whether a budget covers one period or all 64.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.

    Returns
    -------
    Results
        `rows` has each adversary's `advantage`, which is P(right) - P(wrong), by mediator, budget,
        secret and number of periods. `bound` is what the mediator's guarantee allows.
    """
    found = labelled("mediator", mediator, find_mediator, most=16)
    trials = checks.integer("trials", trials, 10, 2000)
    seed = checks.integer("seed", seed, 0, 2**32 - 1)
    jobs = {}
    for name, each in found.items():
        for level in checks.sequence("epsilon", epsilon, 1, 100):
            game = {"epsilon": level, "budget": budget, "n_users": USERS, "n_channels": CHANNELS}
            around = Neighbourhood.of(each, seed, PERIODS[-1], **game)
            jobs[f"{name}, ε={level:g}"] = Job(
                partial(_measure, name, level, around, trials, seed), fingerprint=around.fingerprint
            )
    configuration = {"mediators": found, "epsilon": epsilon, "trials": trials, "seed": seed}
    configuration["budget"] = budget
    experiment = Experiment("adversaries", configuration, out, workers, ray, progress)
    rows = [row for each in experiment.run(jobs).values() for row in each["rows"]]
    return experiment.finish({"rows": rows}, AdversariesResults)


def advantage_bound(claim: Guarantee | None, periods: int) -> float:
    """The most that any test gains: the total variation that the guarantee allows."""
    if claim is None:
        return 1.0
    if claim.mu is not None:
        return math.erf(claim.mu * math.sqrt(periods / 8))
    failure = 1 - (1 - claim.delta) ** periods
    return failure + (1 - failure) * randomised_response_profile(claim.epsilon, periods)(0.0)


def _measure(
    name: str, epsilon: float, around: Neighbourhood, trials: int, seed: int, tick: Tick
) -> dict[str, Any]:
    rng, rows, mediator = np.random.default_rng(seed), [], around.mediator
    claims = [guarantee_of(mediator, public) for public in around.publics]
    steady = len(set(claims)) == 1 and not looks_back(mediator)
    for index, (secret, pair) in enumerate(SECRETS.items()):
        tick(index / len(SECRETS), secret)
        guess = _by_period if steady else _by_episode
        for adversary, periods, first, second in guess(around, around.pairs[pair], trials, rng):
            right, guesses = np.sum(first > 0) + np.sum(second <= 0), 2 * len(first)
            low, high = clopper_pearson(np.array(right), guesses, 0.025)
            whole = replace(around, periods=periods).guarantee()
            bound = advantage_bound(claims[0], periods) if steady else advantage_bound(whole, 1)
            rows.append(
                {
                    "mediator": name,
                    "epsilon": float(epsilon),
                    "epsilon_spent": whole.epsilon if whole else None,
                    "secret": secret,
                    "adversary": adversary,
                    "periods": periods,
                    "advantage": float(2 * right / guesses - 1),
                    "ci_low": float(2 * low - 1),
                    "ci_high": float(2 * high - 1),
                    "bound": 1.0 if adversary == ADVERSARIES[-1] else bound,
                }
            )
    return {"rows": rows}


def _by_period(
    around: Neighbourhood, pair: tuple[Claim, Claim], trials: int, rng: np.random.Generator
) -> Scores:
    fitting, count = trials * PERIODS[-1] // 4, 5 * trials * PERIODS[-1] // 4
    sides = [_evidence(replace(around, periods=1), claim, count, rng) for claim in pair]
    for adversary, first, second in zip(ADVERSARIES, *sides, strict=True):
        weights, midpoint = discriminant(first[:fitting, 0], second[:fitting, 0])
        scores = [side[fitting:, 0] @ weights - midpoint for side in (first, second)]
        for periods in PERIODS:
            totals = [each.reshape(-1, periods).sum(axis=1) for each in scores]
            yield adversary, periods, totals[0], totals[1]


def _by_episode(
    around: Neighbourhood, pair: tuple[Claim, Claim], trials: int, rng: np.random.Generator
) -> Scores:
    """Fitted on episodes that share their noise, which shows a small shift in few of them."""
    shared = int(rng.integers(2**63))
    fitting = [_evidence(around, each, trials // 2, np.random.default_rng(shared)) for each in pair]
    testing = [_evidence(around, each, trials, rng) for each in pair]
    for adversary, *sides in zip(ADVERSARIES, *fitting, *testing, strict=True):
        for periods in PERIODS:
            means = [each[:, :periods].mean(axis=1) for each in sides]
            score = linear(*means[:2])
            yield adversary, periods, score(means[2]), score(means[3])


def _evidence(
    around: Neighbourhood, claim: Claim, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """By run and period: the others' suggestions; their load by channel; that and the target's."""
    suggestions = around.suggestions(claim, count, rng).swapaxes(1, 2)
    draws = rng.random((*suggestions.shape[:3], 1), np.float32)
    channel = (suggestions.cumsum(axis=3)[..., :-1] <= draws).sum(axis=3)
    used = channel[..., None] == np.arange(suggestions.shape[3])
    loads = around.public.loads
    rest = np.einsum("stnk,n->stk", used[:, :, 1:], loads[around.application[1:]])
    heard = np.concatenate([rest, used[:, :, 0] * loads[claim.application]], axis=2)
    return suggestions[:, :, 1:].reshape(*rest.shape[:2], -1), rest, heard


def _plot(rows: list[dict[str, Any]]) -> bytes:
    """Against ε after 16 periods, and against periods at the ε nearest 1."""
    names = list(dict.fromkeys(row["mediator"] for row in rows))
    middle = min((row["epsilon"] for row in rows), key=lambda epsilon: abs(math.log(epsilon)))
    views = (("epsilon", "ε", "periods", 16), ("periods", "periods", "epsilon", middle))
    with picture(2, len(names), (4.0, 3.1), sharey=True) as result:
        for (axis, title, fixed, value), panels in zip(views, result.axes, strict=True):
            for name, axes in zip(names, panels, strict=True):
                shown = [row for row in rows if row["mediator"] == name and row[fixed] == value]
                _panel(axes, sorted(shown, key=lambda row: row[axis]), axis)
                where = f"ε={value:g}" if fixed == "epsilon" else f"{value} periods"
                axes.set(title=f"{label(name)}, {where}", xlabel=title)
            panels[0].set_ylabel("advantage")
        handles = result.axes[0, 0].get_legend_handles_labels()
        result.figure.legend(*handles, loc="outside lower center", ncols=min(len(names) + 1, 4))
    return result.png


def _panel(axes: Any, rows: list[dict[str, Any]], axis: str) -> None:
    for index, adversary in enumerate(ADVERSARIES):
        for secret, style in zip(SECRETS, ("s--", "o-"), strict=True):
            line = [row for row in rows if (row["adversary"], row["secret"]) == (adversary, secret)]
            x, y = [row[axis] for row in line], [row["advantage"] for row in line]
            axes.plot(
                x, y, style, color=colour(index), markersize=4, label=f"{adversary}: {secret}"
            )
    bound = {row[axis]: row["bound"] for row in rows if row["adversary"] == ADVERSARIES[0]}
    axes.plot(list(bound), list(bound.values()), "k:", linewidth=2, label="bound from privacy")
    log_axis(axes.xaxis, list(bound))
