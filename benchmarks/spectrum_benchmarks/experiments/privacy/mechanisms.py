"""What the audit runs beside whole mediators: the paper's pieces alone, and broken controls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from spectrum_benchmarks.experiments.privacy.events import Outputs
from spectrum_benchmarks.experiments.privacy.search import Attack
from spectrum_env import Guarantee, Public, Reports
from spectrum_env.mediators import MEDIATORS
from spectrum_env.toolkit import Array, gaussian_mu, guarantee_of, rexp, sparcost

_PAPER: Any = MEDIATORS["paper"]


def _sparcost(epsilon: float, costs: Array, count: int, rng: np.random.Generator) -> Outputs:
    keys = rng.bit_generator.random_raw(count)
    return Outputs.plain(np.array([sparcost(costs, 2.0, 1.0, epsilon, key) for key in keys]))


def _sparcost_as_printed(
    epsilon: float, costs: Array, count: int, rng: np.random.Generator
) -> Outputs:
    """Algorithm 1 as printed, up to its first answer: it releases the noisy cost it compared."""
    noisy = costs + rng.laplace(scale=4 / epsilon, size=(count, len(costs)))
    passes = noisy <= 2 + rng.laplace(scale=2 / epsilon, size=(count, 1))
    first = passes.argmax(axis=1)
    answered = passes.any(axis=1)
    return Outputs(np.where(answered, first, -1), noisy[np.arange(count), first] * answered)


def _rexp(epsilon: float, excess: Array, count: int, rng: np.random.Generator) -> Outputs:
    draws = rng.gumbel(size=(count, len(excess)))
    return Outputs.plain(np.array([rexp(excess, 1.0, epsilon, gumbel) for gumbel in draws]))


#: Neighbouring inputs in units of γ. SparCost's threshold is 2.
_COSTS = {
    "all costs fall": ([2] * 8 + [1], [1] * 8 + [0]),
    "costs fall, then one rises": ([2] * 8 + [1, 2], [1] * 8 + [2, 2]),
}
_EXCESSES = {"one channel rises, the rest fall": ([1] + [0] * 14, [0] + [1] * 14)}
PIECES = {
    "sparcost": (_sparcost, _COSTS),
    "rexp": (_rexp, _EXCESSES),
    "sparcost-as-printed": (_sparcost_as_printed, _COSTS),
}


def piece_attacks(name: str, epsilon: float, cut: float = 1.0) -> list[Attack]:
    """One of `PIECES`, with its noise divided by `cut`, on the inputs that strain it most."""
    run, inputs = PIECES[name]
    return [
        Attack(
            (
                partial(run, cut * epsilon, np.array(first, float)),
                partial(run, cut * epsilon, np.array(second, float)),
            ),
            Guarantee(epsilon, 0.0),
            {"neighbours": label},
        )
        for label, (first, second) in inputs.items()
    ]


def with_noise_cut(mediator: Any, cut: float) -> Any:
    """A control: the mediator with its noise divided by `cut`, and its claim unchanged."""
    if type(mediator) is _PAPER:  # With a larger budget it would also play more rounds.
        return _QuietPaper(**vars(mediator), cut=cut)
    return _Overspending(mediator, cut)


@dataclass(frozen=True)
class _QuietPaper(_PAPER):
    cut: float = 1.0

    def plan(self, public: Public) -> Any:
        honest = super().plan(public)
        scan, draw = honest.scan_epsilon * self.cut, honest.round_epsilon * self.cut
        return honest._replace(scan_epsilon=scan, round_epsilon=draw)


#: The built-in mediators that add noise
PRIVATE = [
    name
    for name, kind in MEDIATORS.items()
    if hasattr(kind, "guarantee") and name not in ("proportional", "none")
]


@dataclass(frozen=True, eq=False)
class _Overspending:
    """A mediator's noise is out of reach, so it is told the budget that means less of it."""

    mediator: Any
    cut: float

    def suggest(self, reports: Reports, public: Public, *rest: Any) -> Any:
        return self.mediator.suggest(reports, _richer(self, public), *rest)

    @property
    def misinformed(self) -> tuple[Any, Callable[[Public], Public]]:
        """The mediator, and what it is told in place of the public facts."""
        return self.mediator, partial(_richer, self)

    def __getattr__(self, name: str) -> Any:
        if name not in ("initial_memory", "initial_user_memory", "senses_load"):
            raise AttributeError(name)
        return getattr(self.mediator, name)

    def guarantee(self, public: Public) -> Guarantee | None:
        return guarantee_of(self.mediator, public)


@lru_cache(maxsize=128)
def _richer(control: _Overspending, public: Public) -> Public:
    claim = control.guarantee(public)
    if claim is None or claim.mu is None:
        return replace(public, epsilon=public.epsilon * control.cut)
    mu = gaussian_mu(public.epsilon, public.delta) * control.cut
    return replace(public, epsilon=Guarantee(0, public.delta, mu).compose(1).epsilon)
