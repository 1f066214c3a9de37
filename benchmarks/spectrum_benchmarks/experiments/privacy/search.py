"""The audit's search for the population, the target and the two reports that leak most.

It sees a mediator's suggestions and `guarantee` alone. Both sides of a pair get the same
noise here, which shows a small shift in few runs. The test that follows draws its own.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from spectrum_benchmarks.experiments.privacy import candidates, jumps, scores
from spectrum_benchmarks.experiments.privacy.candidates import Candidate
from spectrum_benchmarks.experiments.privacy.events import Outputs, best_event
from spectrum_benchmarks.experiments.privacy.neighbours import Claim, Neighbourhood
from spectrum_env import Guarantee, MediatorError
from spectrum_env.toolkit import Array

#: Each stage's candidates and runs a side, at the default effort: in small cells, and in the game.
STAGES, GAME_STAGES = ((120, 80), (24, 400), (5, 2000), (1, 6000)), ((0, 60), (16, 300), (3, 2000))
OTHER_STAGES = ((0, 300), (4, 1500), (1, 3000))  # At other budgets, and with idle users
MAX_VALUES = 20_000_000  # Runs times the entries of one
BLATANT = 1.7  # The share of a claim that seems spent, past which the search need not go on
PILE_RUNS = 10_000
SCORES = {"linear": scores.linear, "non-linear": scores.non_linear}
#: Runs one side of a pair of neighbours this many times.
Sampler = Callable[[int, np.random.Generator], Outputs]


class Attack(NamedTuple):
    """Two neighbouring inputs, each reduced to a score, and the claim that they are held to."""

    sides: tuple[Sampler, Sampler]
    claim: Guarantee
    facts: dict[str, Any]
    cost: float = 1.0
    promise: float = 0.0
    usual: bool = True  # Or it is under other conditions, and of interest only if it succeeds.


def search(
    small: Neighbourhood,
    whole: Neighbourhood | None,
    fallback: Guarantee,
    effort: float,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> list[Attack]:
    """The best attacks: on cells up to a `small` one, and then all over the `whole` game.

    A mediator with no claim of its own is held to `fallback`. `advance` is told the share of the
    audit that is done, of which this is about half.
    """
    first = candidates.usual(small, STAGES[0][0], rng)
    races = [_halving(first, STAGES, fallback, effort / small.periods, rng)]
    leaders = [[*islice(races[0], 2)][-1]]
    advance(0.25 if whole is None else 0.1)
    if whole is None:
        return [[*leaders, *races[0]][-1]]
    # The early stages of both come first, as most bugs are blatant.
    if leaders[0].promise <= BLATANT:
        everywhere = [*candidates.across_the_game(whole, rng), *jumps.at_jumps(whole, effort, rng)]
        races.append(_halving(everywhere, GAME_STAGES, fallback, effort, rng))
        leaders += [*islice(races[1], 2)][-1:]
    if leaders[-1].promise > BLATANT:
        return leaders[-1:]
    advance(0.3)
    piles = _piles(small, whole, fallback, effort, rng)[:1]
    best, *other = ([leader, *race][-1] for leader, race in zip(leaders, races, strict=False))
    advance(0.5)
    others = _halving(
        [*candidates.other_conditions(whole, rng)], OTHER_STAGES, fallback, effort, rng
    )
    piles += [each._replace(usual=False) for each in [*others][-1:] if each.promise > 0.9]
    if other and other[0].promise > max(best.promise, 0.9):
        close = other[0].promise < 1.3 * best.promise
        return [best, *other, *piles] if close else [*other, *piles]
    return [best, *piles]


def _halving(
    left: list[Candidate], stages: Any, fallback: Guarantee, effort: float, rng: np.random.Generator
) -> Iterator[Attack]:
    """Successive halving. It yields the leader of each stage."""
    for (_, runs), (kept, _) in zip(stages, (*stages[1:], (1, 0)), strict=True):
        tried = []
        for each in left:
            thrift = 1 if stages is STAGES else min(3 / each.around.cost, 1) ** 0.7
            count = min(max(round(runs * effort * thrift), 40), MAX_VALUES // each.around.entries)
            try:
                tried.append((_try(each, fallback, count, int(rng.integers(2**63))), each))
            except MediatorError:
                if each.standing:  # It may refuse an odd population, but not the usual one.
                    raise
        if not tried:
            return
        # Of equals, the cheapest.
        tried.sort(
            key=lambda found: -found[0].promise * (1 - 0.003 * math.log(found[1].around.entries))
        )
        left = [
            each
            for place, (_, each) in enumerate(tried)
            if place < kept or (each.standing and kept > 1)
        ]
        yield tried[0][0]


def _piles(
    small: Neighbourhood,
    whole: Neighbourhood,
    fallback: Guarantee,
    effort: float,
    rng: np.random.Generator,
) -> list[Attack]:
    """Attacks on a rare run with no noise: it ends in one place, and the neighbour's in another."""
    tiny = candidates.resized(
        small, min(small.public.n_users, 4), small.public.n_channels, "urban", rng
    )
    late = candidates.resized(
        whole, min(whole.public.n_users, 4), whole.public.n_channels, "urban", rng
    )
    found = []
    for base, period in ((tiny, 0), (whole, 0), (late, whole.public.periods - 1)):
        each = Candidate.of(candidates.in_period(base, period), "urban", "another channel")
        around, seed = each.around, int(rng.integers(2**63))
        runs = min(
            max(round(PILE_RUNS * effort / around.cost**0.6), 40), MAX_VALUES // around.entries
        )
        with suppress(MediatorError):
            first = around.view(each.claims[0], runs, np.random.default_rng(seed))
            if pile := scores.near_a_pile(first):
                second = around.view(each.claims[1], runs, np.random.default_rng(seed))
                here, there = (np.mean(pile[0](side) > pile[1]) for side in (first, second))
                if here > 3 * there:
                    attack = _attack(each, fallback, pile[0], "a pile")
                    found.append(attack._replace(promise=here / around.cost))
    return sorted(found, key=lambda attack: -attack.promise)


def _try(each: Candidate, fallback: Guarantee, runs: int, seed: int) -> Attack:
    """Fit each score on half of the runs, and rate it on the other half."""
    sides = [each.around.view(claim, runs, np.random.default_rng(seed)) for claim in each.claims]
    found = []
    for name, fit in SCORES.items():
        score = fit(*(side[: runs // 2] for side in sides))
        attack = _attack(each, fallback, score, name)
        promise = _promise(attack.claim, *(score(side[runs // 2 :]) for side in sides))
        found.append(attack._replace(promise=promise))
    return max(found, key=lambda attack: attack.promise)


def _attack(each: Candidate, fallback: Guarantee, score: scores.Score, name: str) -> Attack:
    around = each.around
    facts = {
        "neighbours": f"user_{around.target}: {each.pair}",
        "population": each.population,
        "n_users": around.public.n_users,
        "n_channels": around.public.n_channels,
        "periods": around.periods if around.only is None else 1,
        "period": around.only,
        "budget": [around.public.epsilon, around.public.delta],
        "score": name,
        "claimed": around.guarantee() is not None,
    }
    first, second = (partial(_scored, around, score, claim) for claim in each.claims)
    return Attack((first, second), around.guarantee(fallback) or fallback, facts, around.cost)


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
    chunks = (around.view(report, min(1000, count - at), rng) for at in range(0, count, 1000))
    return Outputs.plain(np.concatenate([score(each) for each in chunks]))
