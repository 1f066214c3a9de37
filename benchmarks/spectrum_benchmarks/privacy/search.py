"""The audit's search for the population, the target and the two reports that leak most.

It sees a mediator through `suggest` and `guarantee` alone. Both sides of a pair get the same
noise here, which shows a small shift in few runs. The test that follows draws its own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from spectrum_benchmarks.privacy import scores
from spectrum_benchmarks.privacy.events import Outputs, best_event
from spectrum_benchmarks.privacy.neighbours import Claim, Neighbourhood, others
from spectrum_env import Guarantee, MediatorError
from spectrum_env.toolkit import Array

#: Each stage's candidates and runs a side, at the default effort.
STAGES = ((120, 80), (24, 400), (5, 2000), (1, 6000))
MAX_VALUES = 20_000_000  # Runs times the entries of one
SIZES = (2, 2, 3, 3, 4, 6, 12, 32)
SCORES = {"linear": scores.linear, "non-linear": scores.non_linear}
#: Runs one side of a pair of neighbours this many times.
Sampler = Callable[[int, np.random.Generator], Outputs]


class Attack(NamedTuple):
    """Two neighbouring inputs, each reduced to a score, and the claim that they are held to."""

    sides: tuple[Sampler, Sampler]
    claim: Guarantee
    facts: dict[str, Any]
    entries: int = 1


@dataclass(frozen=True)
class _Candidate:
    around: Neighbourhood
    population: str
    pair: str
    standing: bool = False  # It is tried at every stage but the last, so that a rare leak shows.


def search(
    largest: Neighbourhood, fallback: Guarantee, effort: float, rng: np.random.Generator
) -> Attack:
    """Successive halving. A mediator with no claim of its own is held to `fallback`."""
    standing = [
        _Candidate(replace(largest, target=target), "urban", pair, standing=True)
        for target in {0, largest.public.n_users - 1}
        for pair in (*list(largest.pairs)[:3], *list(largest.pairs)[6:])
    ]
    left = [*standing, *_draw(largest, STAGES[0][0], rng)]
    for (_, runs), (kept, _) in zip(STAGES, (*STAGES[1:], (1, 0)), strict=True):
        tried = []
        for each in left:
            count = min(max(round(runs * effort), 40), MAX_VALUES // each.around.entries)
            try:
                tried.append((*_try(each, fallback, count, int(rng.integers(2**63))), each))
            except MediatorError:
                if each.standing:  # It may refuse an odd population, but not the usual one.
                    raise
        tried.sort(key=lambda found: -found[0])
        left = [
            each
            for place, (*_, each) in enumerate(tried)
            if place < kept or (each.standing and kept > 1)
        ]
    return tried[0][1]


def _draw(largest: Neighbourhood, count: int, rng: np.random.Generator) -> Iterator[_Candidate]:
    most, widest, pairs = largest.public.n_users, largest.public.n_channels, list(largest.pairs)
    for index in range(count):
        n = most if index % 4 == 0 else min(int(rng.choice(SIZES)), most)
        k = (2, widest)[rng.integers(2)]
        public = replace(largest.public, n_users=n, n_channels=k)
        if rng.random() < 0.5:  # As in a game of this size, not a small cell of a large one.
            public = replace(
                public, loads=np.minimum(public.loads * most / n, max(public.gamma, 2))
            )
        name = list(_POPULATIONS)[rng.integers(len(_POPULATIONS))]
        members = rng.choice(most, n, replace=False)
        log_weight = _POPULATIONS[name](largest.strategy[members, :k], public.gamma, rng)
        strategy = special.softmax(log_weight, axis=1)
        loads = public.loads
        crowds = largest.application[members], loads.argmax(), loads.argmin()
        application = crowds[rng.integers(len(crowds))]
        target = int(rng.choice([0, n - 1, int(rng.integers(n))]))
        crowd = np.full(n, application), strategy
        around = Neighbourhood(largest.mediator, public, *crowd, target, largest.periods)
        yield _Candidate(around, name, pairs[1] if index % 3 == 0 else str(rng.choice(pairs)))


def _urban(strategy: Array, gamma: float, rng: np.random.Generator) -> Array:
    return np.log(strategy)


def _ties(strategy: Array, gamma: float, rng: np.random.Generator) -> Array:
    """Everyone is indifferent, or nearly, so the target tips whatever is decided."""
    return rng.standard_normal(strategy.shape) * gamma * rng.choice([0, 0.01, 0.3])


def _ladder(strategy: Array, gamma: float, rng: np.random.Generator) -> Array:
    """Preferences for channel 0 are evenly spread, so someone stands at any threshold."""
    n, k = strategy.shape
    widest = min(max(n, 30) * gamma, 60)
    width = math.exp(rng.uniform(math.log(min(gamma, widest)), math.log(widest)))
    rungs = rng.permutation(np.arange(n) + rng.random()) * 2 / n - 1
    return width * rungs[:, None] * (np.arange(k) == 0)


def _pivot(strategy: Array, gamma: float, rng: np.random.Generator) -> Array:
    """Most want one channel alone, and so cannot offset the target. A few are free to show it."""
    n, k = strategy.shape
    wanted = np.arange(n) % k if rng.random() < 0.5 else np.zeros(n, int)
    log_weight = np.where(wanted[:, None] == np.arange(k), 0, -np.inf)
    free = rng.choice(n, min(n, int(rng.choice([2, 3, 8]))), replace=False)
    log_weight[free] = _ladder(strategy[free], gamma, rng)
    return log_weight


_POPULATIONS = {"urban": _urban, "near ties": _ties, "a ladder": _ladder, "a pivot": _pivot}


def _try(each: _Candidate, fallback: Guarantee, runs: int, seed: int) -> tuple[float, Attack]:
    """Fit each score on half of the runs, and rate it on the other half."""
    around, half = each.around, runs // 2
    claim, pair = around.guarantee(fallback) or fallback, around.pairs[each.pair]
    sides = [
        others(around.suggestions(report, runs, np.random.default_rng(seed)), around.target)
        for report in pair
    ]
    found = []
    for name, fit in SCORES.items():
        score = fit(*(side[:half] for side in sides))
        facts = {
            "neighbours": f"user_{around.target}: {each.pair}",
            "population": each.population,
            "n_users": around.public.n_users,
            "n_channels": around.public.n_channels,
            "periods": around.periods,
            "score": name,
            "claimed": around.guarantee() is not None,
        }
        first, second = (partial(_scored, around, score, report) for report in pair)
        attack = Attack((first, second), claim, facts, around.entries)
        found.append((_promise(claim, *(score(side[half:]) for side in sides)), attack))
    promise, attack = max(found, key=lambda each: each[0])
    return promise * (1 - 0.003 * math.log(attack.entries)), attack  # Of equals, the cheapest.


def _promise(claim: Guarantee, first: Array, second: Array) -> float:
    """The share of the claim that scores seem to spend: by their overlap, or by a rare event."""
    count = len(first)
    wins = stats.rankdata(np.append(first, second))[:count].mean() - (count + 1) / 2
    separation = math.sqrt(2) * special.ndtri((wins + 0.25) / (count + 0.5))
    allowed = (
        2 * special.ndtri(special.expit(min(claim.epsilon, 30))) if claim.mu is None else claim.mu
    )
    rare = best_event((Outputs.plain(first), Outputs.plain(second)), claim)[0] if count > 100 else 0
    return max(separation / max(allowed, 1e-9), rare)


def _scored(
    around: Neighbourhood, score: scores.Score, report: Claim, count: int, rng: np.random.Generator
) -> Outputs:
    chunks = (
        around.suggestions(report, min(1000, count - at), rng) for at in range(0, count, 1000)
    )
    return Outputs.plain(np.concatenate([score(others(each, around.target)) for each in chunks]))
