"""The pairs of neighbouring inputs that the audit's search starts from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spectrum_benchmarks.experiments.privacy.neighbours import IDLE, Claim, Neighbourhood
from spectrum_env.toolkit import OPTED_OUT, Array, looks_back

SIZES = (2, 2, 3, 3, 4, 6, 12, 32)
MOST_PERIODS, MOST_APPLICATIONS = 24, 16  # Of more, this many are tried, evenly spread.


@dataclass(frozen=True)
class Candidate:
    """One that is `standing` is tried at every stage but the last, so that a rare leak shows."""

    around: Neighbourhood
    population: str
    pair: str
    claims: tuple[Claim, Claim]
    standing: bool = False

    @classmethod
    def of(
        cls, around: Neighbourhood, population: str, pair: str, standing: bool = False
    ) -> "Candidate":
        """With one of the usual pairs of reports."""
        return cls(around, population, pair, around.pairs[pair], standing)


def usual(largest: Neighbourhood, count: int, rng: np.random.Generator) -> list[Candidate]:
    """`urban` users, and `count` populations of any size that are made to leak."""
    pairs = list(largest.pairs)
    standing = [
        Candidate.of(replace(largest, target=target), "urban", pair, standing=True)
        for target in {0, largest.public.n_users - 1}
        for pair in (*pairs[:3], *pairs[6:])
    ]
    most, widest, drawn = largest.public.n_users, largest.public.n_channels, []
    for index in range(count):
        n = most if index % 4 == 0 else min(int(rng.choice(SIZES)), most)
        name = list(POPULATIONS)[rng.integers(len(POPULATIONS))]
        around = resized(largest, n, (2, widest)[rng.integers(2)], name, rng)
        drawn.append(
            Candidate.of(around, name, pairs[1] if index % 3 == 0 else str(rng.choice(pairs)))
        )
    return standing + drawn


def resized(
    largest: Neighbourhood, n: int, k: int, name: str, rng: np.random.Generator
) -> Neighbourhood:
    """A population of this size and kind, with some user as the target."""
    most, public = largest.public.n_users, replace(largest.public, n_users=n, n_channels=k)
    if rng.random() < 0.5:  # As in a game of this size, not a small cell of a large one.
        public = replace(public, loads=np.minimum(public.loads * most / n, max(public.gamma, 2)))
    members = rng.choice(most, n, replace=False)
    strategy = special.softmax(
        POPULATIONS[name](largest.strategy[members, :k], public.gamma, rng), axis=1
    )
    crowds = largest.application[members], public.loads.argmax(), public.loads.argmin()
    application = np.full(n, crowds[rng.integers(len(crowds))])
    target = int(rng.choice([0, n - 1, int(rng.integers(n))]))
    return replace(
        largest, public=public, application=application, strategy=strategy, target=target
    )


def in_period(around: Neighbourhood, period: int) -> Neighbourhood:
    """With reports that differ in that period alone. With memory, those beside it are seen too."""
    if not looks_back(around.mediator):
        return replace(around, first=period, periods=period + 1, only=period)
    return replace(
        around, periods=min(period + 2, around.public.periods), only=period, seen=max(period - 1, 0)
    )


def spread(count: int, most: int) -> list[int]:
    """All numbers below `count`, or `most` of them from the first to the last."""
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def across_the_game(whole: Neighbourhood, rng: np.random.Generator) -> Iterator[Candidate]:
    """Sizes up to the whole game's, each period, and each application."""
    n, k, last = whole.public.n_users, whole.public.n_channels, whole.public.periods - 1
    moved = "another channel"

    def tiny(channels: int = 2) -> Neighbourhood:
        return resized(whole, min(n, 4), min(k, channels), "urban", rng)

    for period in spread(last + 1, MOST_PERIODS):
        yield Candidate.of(in_period(tiny(), period), "urban", moved)
        yield Candidate.of(in_period(tiny(3), period), "urban", str(rng.choice(list(tiny().pairs))))
    if looks_back(whole.mediator):  # What is kept may come out at any later time.
        for only in dict.fromkeys([0, last // 2, None]):
            for pair in list(whole.pairs)[1:3] + list(whole.pairs)[6:]:
                yield Candidate.of(replace(tiny(), only=only), "urban", pair)
    for users in dict.fromkeys(max(round(n * share), 2) for share in (0.004, 0.03, 0.1, 0.3, 1)):
        for channels in dict.fromkeys([2, max(k // 3, 2), k]):
            for period, name in ((0, "urban"), (0, "near ties"), (last, "urban")):
                around = in_period(resized(whole, users, channels, name, rng), period)
                yield Candidate.of(around, name, moved)
    for pair in whole.pairs:
        yield Candidate.of(in_period(whole, 0), "urban", pair)
    for j in spread(len(whole.public.loads), MOST_APPLICATIONS):
        for name, other in ((moved, Claim(j, (1,))), ("opting out", Claim(OPTED_OUT, (0,)))):
            around = in_period(tiny(3), 0)
            yield Candidate(around, "urban", f"{name}, in application {j}", (Claim(j, (0,)), other))


def budgets(epsilon: float, delta: float) -> list[tuple[float, float]]:
    """The other (ε, δ) at which a claim is tried. Few samples can refute an ε past 4."""
    epsilons = epsilon / 20, epsilon / 4, min(4 * epsilon, 4.0), min(epsilon, 2.0)
    pairs = [*((each, delta) for each in epsilons), (epsilon, 1e-12), (epsilon, 0.02)]
    return [pair for pair in dict.fromkeys(pairs) if pair != (epsilon, delta)]


def with_idle_users(around: Neighbourhood) -> Neighbourhood:
    """In a game in which some are expected to be idle."""
    return replace(around, public=replace(around.public, activity=0.75))


def other_conditions(whole: Neighbourhood, rng: np.random.Generator) -> Iterator[Candidate]:
    """Small cells at other budgets, if the mediator makes a claim; and with a user who is idle."""
    public, heavy = whole.public, int(whole.public.loads.argmax())

    def cells() -> Iterator[tuple[Neighbourhood, str]]:
        for name, n, k in (("urban", 4, 2), ("near ties", 3, 3), ("a pivot", 12, 2)):
            sizes = min(n, public.n_users), min(k, public.n_channels)
            yield in_period(resized(whole, *sizes, name, rng), 0), name

    for epsilon, delta in budgets(public.epsilon, public.delta) if whole.guarantee() else ():
        for (around, name), pair in zip(
            cells(), ("another channel",) * 2 + ("opting out",), strict=True
        ):
            there = replace(around, public=replace(around.public, epsilon=epsilon, delta=delta))
            yield Candidate.of(there, name, pair)
    for around, name in cells():
        for other in (Claim(heavy, (0,)), Claim(OPTED_OUT, ())):
            yield Candidate(with_idle_users(around), name, "falling idle", (other, Claim(IDLE, ())))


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


POPULATIONS = {"urban": _urban, "near ties": _ties, "a ladder": _ladder, "a pivot": _pivot}
