"""Finds the populations at which a mediator's behaviour jumps, as at a branch on an exact count.

Users change their reports one after another, under the same noise, until all have. A private
mediator's advice to the others then creeps. The steps at which it moves most are suspects.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spectrum_benchmarks.experiments.privacy.candidates import (
    MOST_APPLICATIONS,
    Candidate,
    in_period,
    resized,
    spread,
    with_idle_users,
)
from spectrum_benchmarks.experiments.privacy.neighbours import (
    IDLE,
    Claim,
    Neighbourhood,
    reports_of,
)
from spectrum_env import MediatorError, Reports
from spectrum_env.toolkit import OPTED_OUT, Memory, consult, looks_back

MOST_STEPS = 1000  # A longer walk takes strides, and then steps through the one that moved most.
SUSPECTS = 16
#: From a user's application to its new claim.
Change = Callable[[int], Claim]


def at_jumps(whole: Neighbourhood, effort: float, rng: np.random.Generator) -> list[Candidate]:
    """The steps that stand out most, at the whole game's size and at two smaller ones."""
    n, k, last = whole.public.n_users, whole.public.n_channels, whole.public.periods - 1
    changes: dict[str, Change] = {
        "opting out": lambda _: Claim(OPTED_OUT, ()),
        "falling idle": lambda _: Claim(IDLE, ()),
        "one channel alone": lambda own: Claim(own, (0,)),
    }
    for j in spread(len(whole.public.loads), MOST_APPLICATIONS):
        changes[f"claiming application {j}"] = lambda _, j=j: Claim(j, ())  # type: ignore[misc]
    found: list[tuple[float, Candidate]] = []
    for users, period in dict.fromkeys(
        [(n, 0), (min(n, 100), last), (min(n, 100), 0), (min(n, 12), 0)]
    ):
        around = whole if users == n else resized(whole, users, min(k, 4), "urban", rng)
        around = in_period(replace(around, application=whole.application[:users]), period)
        for name, change in changes.items():
            with suppress(MediatorError):  # It may refuse an odd population.
                steps = max(round(MOST_STEPS * min(effort, 1)), 100)
                there = with_idle_users(around) if name == "falling idle" else around
                found += _walk(there, name, change, steps, int(rng.integers(2**63)))
    return [each for _, each in sorted(found, key=lambda each: -each[0])[:SUSPECTS]]


def _walk(
    around: Neighbourhood, name: str, change: Change, most: int, seed: int
) -> Iterator[tuple[float, Candidate]]:
    """The step that stands out most: how far, and its two populations."""
    n, k = around.strategy.shape
    public, start = around.publics[around.only - around.first], around.reports(None)[0]  # type: ignore[operator]
    claims = [change(own) for own in start.application.tolist()]
    application, strategy = (
        np.array([each.application for each in claims]),
        start.strategy.copy("K"),
    )
    strategy[application < 0] = 1 / k
    if claims[0].channels:
        strategy[:] = np.isin(np.arange(k), claims[0].channels)
    memory = _memory_before(around, seed)

    def after(count: int) -> Reports:
        done = np.arange(n) < count
        claimed = np.where(done, application, start.application)
        return reports_of(public, claimed, np.where(done, strategy.T, start.strategy.T).T)

    def moves(counts: list[int]) -> Iterator[np.ndarray]:
        """By user, how far the advice moves from each count to the next."""
        before = None
        for at, count in enumerate(counts):
            advice = consult(
                around.mediator, after(count), public, np.random.default_rng(seed), memory
            )[0]
            if before is not None:
                moved = np.abs(advice - before).sum(axis=1)
                moved[counts[at - 1] : count] = 0
                yield moved
            before = advice

    counts = spread(n + 1, most + 1)
    sizes = np.array([moved.sum() for moved in moves(counts)])
    # A step stands out against all, and against its neighbours but one: a test for equality jumps
    # twice.
    padded = np.pad(sizes, 3, "edge" if len(sizes) < 4 else "reflect")
    beside = np.sort([np.roll(padded, shift)[3:-3] for shift in (-3, -2, -1, 1, 2, 3)], axis=0)[-2]
    standing = sizes / (beside + sizes.mean() + 1e-9)
    if sizes[at := int(standing.argmax())] > 1e-9:
        fine = list(range(counts[at], counts[at + 1] + 1))
        user, moved = max(zip(fine, moves(fine), strict=False), key=lambda each: each[1].sum())
        base, witnesses = after(user), tuple(np.argsort(-moved, kind="stable")[:4].tolist())
        pair = Claim(int(start.application[user]), ()), claims[user]
        there = replace(
            around,
            application=np.where(base.active, base.application, IDLE),
            strategy=base.strategy,
            target=user,
            witnesses=witnesses,
        )
        yield float(standing[at]), Candidate(there, f"{user} others {name}", name, pair)


def _memory_before(around: Neighbourhood, seed: int) -> Memory | None:
    memory, rng = None, np.random.default_rng([seed, 1])
    for public in around.publics[: around.only] if looks_back(around.mediator) else ():
        memory = consult(around.mediator, around.reports(None)[0], public, rng, memory)[1]
    return memory
