"""Privacy accounting: what one period claims, and what many add up to."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spectrum_env.support import checks

MOST_LOSSES = 20_000  # The values of a privacy loss that are told apart, where claims differ


@dataclass(frozen=True)
class Guarantee:
    """(ε, δ)-joint differential privacy, for neighbours that differ in one user's report.

    Parameters
    ----------
    epsilon, delta : float
        The claim.
    mu : float, optional
        A Gaussian mechanism's sensitivity over its noise. With it, claims compose exactly.
    """

    epsilon: float
    delta: float
    mu: float | None = None

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.number("a guarantee's epsilon", self.epsilon, 0, math.inf)
        checks.number("a guarantee's delta", self.delta, 0, 1)
        if self.mu is not None:
            checks.number("a guarantee's mu", self.mu, 0, math.inf)
            checks.number("a Gaussian guarantee's delta", self.delta, 1e-300, 1)

    def compose(self, periods: int, delta: float | None = None) -> "Guarantee":
        """The tightest guarantee for several adaptive runs.

        Parameters
        ----------
        periods : int
            The number of runs.
        delta : float, optional
            The total δ. Without it, a Gaussian guarantee keeps its own, and any other adds up ε and
            δ.

        Returns
        -------
        Guarantee
            For all of them together.
        """
        periods = checks.integer("periods", periods, 0, checks.MAX_PERIODS)
        if delta is not None:
            delta = checks.number("delta", delta, 1e-300, 0.999)
        if periods == 0:
            return Guarantee(0.0, 0.0)
        if self.mu is not None:
            mu = self.mu * math.sqrt(periods)
            delta = self.delta if delta is None else delta
            return Guarantee(_epsilon_at(delta, lambda e: gaussian_delta(e, mu)), delta, mu)
        if delta is None:
            return Guarantee(periods * self.epsilon, min(periods * self.delta, 1.0))
        failure = -math.expm1(periods * math.log1p(-self.delta)) if self.delta < 1 else 1.0
        if delta < failure * (1 - 1e-12):
            raise ValueError(f"delta must be at least {failure:.3g} for {periods} periods")
        profile = randomised_response_profile(self.epsilon, periods)
        return Guarantee(_epsilon_at(max(delta - failure, 0) / (1 - failure), profile), delta)


def weakest(claims: Sequence[Guarantee]) -> Guarantee:
    """A guarantee that each of the claims implies."""
    mus = [claim.mu for claim in claims if claim.mu is not None]
    return Guarantee(
        max(claim.epsilon for claim in claims),
        max(claim.delta for claim in claims),
        max(mus) if len(mus) == len(claims) else None,
    )


def composed(claims: Sequence[Guarantee], delta: float | None = None) -> Guarantee:
    """`Guarantee.compose` for adaptive runs whose claims, fixed in advance, may differ."""
    claims = [claim for claim in claims if claim.epsilon or claim.delta]
    if len(set(claims)) <= 1:
        return (claims[0] if claims else Guarantee(0.0, 0.0)).compose(len(claims), delta)
    bound = weakest(claims)
    if bound.mu is not None:
        mu = math.sqrt(math.fsum((claim.mu or 0) ** 2 for claim in claims))
        return replace(bound, mu=mu).compose(1, delta)
    others = [claim for claim in claims if claim.mu is None]
    gaussian = composed([claim for claim in claims if claim.mu is not None])
    if delta is None:
        parts = [gaussian, *others]
        total = min(math.fsum(claim.delta for claim in parts), 1.0)
        return Guarantee(math.fsum(claim.epsilon for claim in parts), total)
    delta = checks.number("delta", delta, 1e-300, 0.999)
    survival = math.fsum(math.log1p(-min(claim.delta, 1 - 1e-16)) for claim in others)
    if delta < (failure := -math.expm1(survival)) * (1 - 1e-12) or (
        gaussian.mu and delta <= failure
    ):
        raise ValueError(f"delta must be at least {failure:.3g} for {len(claims)} periods")
    left, epsilons = max(delta - failure, 0) / (1 - failure), [claim.epsilon for claim in others]
    counts = Counter(epsilons)
    ways = [counts]
    if math.prod(count + 1 for count in counts.values()) > MOST_LOSSES:  # Two bounds on that
        ways = [Counter([math.fsum(epsilons)]), Counter({max(epsilons): len(epsilons)})]
    return Guarantee(min(_epsilon_at(left, _profile(way, gaussian.mu)) for way in ways), delta)


def gaussian_delta(epsilon: float, mu: float) -> float:
    """δ(ε), the exact privacy curve of a Gaussian mechanism whose sensitivity over noise is μ."""
    from scipy.special import log_ndtr

    if mu == 0:
        return 0.0
    return math.exp(log_ndtr(mu / 2 - epsilon / mu)) - math.exp(
        min(epsilon + log_ndtr(-mu / 2 - epsilon / mu), 0)
    )


@lru_cache(maxsize=256)
def gaussian_mu(epsilon: float, delta: float) -> float:
    """The largest μ at which a Gaussian mechanism is (ε, δ)-private."""
    return crossing(lambda mu: gaussian_delta(epsilon, mu) > delta)[0]


def advanced_composition(per_call: float, calls: int, delta: float) -> float:
    """Theorem 2: the ε of `calls` pure `per_call`-private calls, at an extra `delta`."""
    growth = math.expm1(min(per_call, 700))
    return per_call * (math.sqrt(2 * calls * math.log(1 / delta)) + calls * growth)


@lru_cache(maxsize=256)
def per_call_epsilon(epsilon: float, delta: float, calls: int) -> float:
    """What each of `calls` may spend: the larger of ε / calls and Theorem 2's solution."""
    advanced = crossing(lambda each: advanced_composition(each, calls, delta) > epsilon)[0]
    return max(epsilon / calls, advanced)


def crossing(past: Callable[[float], bool]) -> tuple[float, float]:
    """Bracket the point x > 0 where a monotone `past(x)` turns true.

    A root finder may land on either side. A guarantee needs the safe one, so both are returned.
    """
    low, high = 0.0, 1.0
    while not past(high):
        low, high = high, 2 * high
        if high > 1e100:
            raise ValueError("no finite epsilon meets this budget")
    while high - low > 1e-13 * high and high > 1e-100:
        middle = (low + high) / 2
        low, high = (low, middle) if past(middle) else (middle, high)
    return low, high


def _epsilon_at(delta: float, profile: Callable[[float], float]) -> float:
    return 0.0 if profile(0.0) <= delta else crossing(lambda e: profile(e) <= delta)[1]


def randomised_response_profile(epsilon: float, runs: int) -> Callable[[float], float]:
    """δ by total ε, for repeated randomised response: the worst of ε-private mechanisms."""
    return _profile({epsilon: runs}, None)


def _profile(runs: Mapping[float, int], mu: float | None) -> Callable[[float], float]:
    """δ(ε') of so many `runs` of randomised response at each ε, and a Gaussian mechanism.

    Privacy losses add up, so it is the Gaussian curve at ε' less the others' loss, on average.
    """
    from scipy.special import log_ndtr
    from scipy.stats import binom

    loss, mass = np.zeros(1), np.ones(1)
    for epsilon, count in runs.items():
        truthful = np.arange(count + 1)
        loss = np.add.outer(loss, (2 * truthful - count) * epsilon).ravel()
        mass = np.outer(mass, binom.pmf(truthful, count, 1 / (1 + math.exp(-epsilon)))).ravel()

    def delta_at(total: float) -> float:
        rest = total - loss
        if not mu:
            return float(mass @ -np.expm1(np.minimum(rest, 0)))
        lower = np.minimum(rest + log_ndtr(-mu / 2 - rest / mu), 0)
        return float(mass @ (np.exp(log_ndtr(mu / 2 - rest / mu)) - np.exp(lower)))

    return delta_at
