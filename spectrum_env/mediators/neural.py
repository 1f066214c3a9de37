"""`neural`, a mediator that is fitted to a network by the game's potential.

Prices π estimate each channel's load above the mean. A period has a few rounds, and then advice:

    response[i] = √softmax(β (score[i] − heed π))           a length of 1, which the board allows
    y           = Σ weight[i] response[i] + noise, less its mean
    π           ← π + step (y − π)
    advice[i]   = softmax((score[i] − load[i]) / temperature)

load[i] is what user i should expect on each channel. It is linear in π and in i's own reports so
far, plus a perceptron's correction. A second perceptron gives each round's constants, such as β and
the step, from public facts. Measured channels are not alike, so there a fit also has a price for
each. docs/tuning.md says how the weights are fitted, and has the command that made neural.json.

Stored fits hold the weights of these very equations, so a change to them needs a new name.
"""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_env.mediators.board import Board, BoardMediator, Users
from spectrum_env.mediators.interface import coverage
from spectrum_env.mediators.interface.options import configurable
from spectrum_env.mediators.interface.protocol import Memory, Public
from spectrum_env.mediators.interface.tuned import read_tuned
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

SHIPPED = Path(__file__).with_suffix(".json")
FEWEST_ROUNDS, MOST_ROUNDS = 6, 10  # In the first period. Less noise gets more.
LATER_ROUNDS, CHANGING_ROUNDS = 1, 3  # In each later one, if channels stay and if they change
LOWEST_SCORE, DEEPEST_FADE = -6.0, -3.0  # Below a user's best. A lower one says no more.
PRIOR, ELASTICITY = 0.37, 4.0  # The prices' spread, and the load over G that a nat drives away
LEVELLING, FORGETTING = 50, 30  # How far volatility evens out the spending, and ages the prices
#: Each perceptron's numbers of inputs and of units.
SIZES = {"plan": (7, 24, 11), "load": (20, 16, 16, 1)}
#: The weights that a fit to measured channels adds, with an entry for each.
BY_CHANNEL = ("price", "publication")


class Plan(NamedTuple):
    """A round's constants. A perceptron that answers 0 gives a sound start for a fit."""

    sharpness: Any  # β
    heed: Any
    step: Any  # Over Kalman's
    pull: Any  # The factor of π in the innovation
    by_load: Any  # From 0 to 1: how far a user's weight is its load, and not γ
    by_past: Any  # How far a response is to the user's usual score
    forgetting: Any  # Of past reports, for each unit of volatility
    linear: tuple[Any, Any, Any]  # Of `load`, in the price and in the two means of the reports
    resolve: Any  # Up to 1: the factor of the advice's sharpness


class History(NamedTuple):
    """A user's memory: how many reports it counts, their mean score, and their mean times k."""

    reports: Any
    score: Any
    strategy: Any


@configurable
class Neural(BoardMediator):
    """Advises each user its best reply, by a fit: its `weights`, `temperature` and `games`.

    By default that is the fit to `urban`. It refuses other games, unless it may play `anywhere`. If
    it never `publishes`, each user could work out its advice alone.
    """

    name: ClassVar[str] = "neural"
    weights: Mapping[str, Any] | None = None
    games: Sequence[Mapping[str, Any]] | None = None
    anywhere: bool = False
    publishes: bool = True
    temperature: float | None = None

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.flag("anywhere", self.anywhere)
        checks.flag("publishes", self.publishes)
        if self.temperature is not None:
            checks.number("temperature", self.temperature, 1e-4, 100)
        if (self.weights is None) != (self.games is None):
            raise ValueError("weights and games go together; give the tuned.json that holds both")
        if self.weights is not None:
            coverage.check(self.games)
            _arrays(self.weights)

    @cached_property
    def arrays(self) -> Mapping[str, Any]:
        """The weights."""
        return _arrays(_shipped()["weights"] if self.weights is None else self.weights)

    def check_game(self, game: Mapping[str, Any]) -> None:
        """Refuse a game that the fit is not for, and say how to get one."""
        own = self.arrays.get("price")
        if self.anywhere and own is not None and len(own) < game["n_channels"]:
            raise ValueError(f"this fit of neural has prices for only {len(own)} channels")
        if not self.anywhere and (why := self.gap(game)):
            remedy = _remedy(self.meeting(game))
            raise ValueError(f"this fit of neural is not for this game: {why}. {remedy}")

    def gap(self, game: Mapping[str, Any]) -> str | None:
        """How a game differs from those of the fit; None if it is one of them."""
        return coverage.gap(self.games or _shipped()["games"], self.meeting(game))

    def meeting(self, game: Mapping[str, Any]) -> dict[str, Any]:
        """A game as a fit records it. One that published is no use without, nor the reverse."""
        return dict(game) if self.publishes else {**game, "publishes": False}

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """Find the prices, and then give each user its best reply."""
        rounds, known = self.rounds(board, public), self.known(board, public)
        noise = board.sigma(1 / max(rounds, 1))
        prior, expected = (self.by_channel(name, public) for name in BY_CHANNEL)
        joined = np.where(users.application < 0, 0.0, 1.0)
        score = np.maximum(users.score - users.score.max(axis=-1), LOWEST_SCORE)
        plan = self.plan(public, noise, known, 0.0)
        history = self.remember(users, joined, score, plan, public)

        price, seen = board.memory["price"], board.memory["seen"]
        for t in range(1, rounds + 1):
            mixed = score + plan.by_past * (history.score - score) if public.period > 0 else score
            response = np.sqrt(users.respond(plan.heed * (prior + price), plan.sharpness, mixed))
            weight = joined * (public.gamma + plan.by_load * (users.load - public.gamma))
            y = board.publish(response, weight=weight, share=1 / rounds)
            y = (y - y.mean(axis=-1)) * (public.mean_load / public.gamma) - expected
            price = price + plan.step * _gain(public, noise, known) * (y - plan.pull * price)
            known = known + noise**-2
            seen = seen + (y - seen) / (known * noise**2)
            plan = self.plan(public, noise, known, t / rounds)
        board.memory.update(price=price, seen=seen)

        now, usual, mean = (
            _centred(each - (prior + price))
            for each in (score, history.score, np.log(history.strategy + 0.02))
        )
        now, usual = np.maximum(now, -1.5), np.maximum(usual, -1.5)
        faded = np.maximum(score, DEEPEST_FADE)
        inputs = [  # Each is scaled to a size near 1.
            *(2 * faded + 1, np.minimum(history.strategy, 4) - 1, 3 * now, 3 * usual, 3 * mean),
            3 * np.maximum(now - now.max(axis=-1), -1) + 1,
            *(3 * faded.mean(axis=-1) + 2, 5 * now.std(axis=-1) - 1),
            *(users.load / public.gamma, 1 / np.maximum(history.reports, 1)),
            *(
                3 * price,
                3 * prior,
                seen / (public.channel_load / 10 + 0.6 / (known + 1e-6) ** 0.5),
            ),
            *_facts(public, noise, known, 1.0),
        ]
        load = 0.3 * users.perceptron(inputs, self.layers("load"))
        for factor, each in zip(plan.linear, (prior + price, usual, mean), strict=True):
            load = load + factor * each
        return users.respond(load, plan.resolve / (self.temperature or _shipped()["temperature"]))

    def plan(self, public: Public, noise: Any, known: Any, done: float) -> Plan:
        """The constants, once the share `done` of the period's rounds is over."""
        (first, first_bias), (last, last_bias) = self.layers("plan")
        hidden = np.tanh(np.stack(_facts(public, noise, known, done)) @ first + first_bias)
        answer = hidden @ last + last_bias
        sharpness, heed, step, heads, forgetting, resolve = np.exp(answer[:6])
        pull, by_past, by_price, by_score, by_strategy = answer[6:]
        return Plan(
            sharpness=(14 + 16 * done) * sharpness,
            heed=heed,
            step=step,
            pull=1 + 3 * pull,
            by_load=1 / (1 + 7 * heads**2),
            by_past=by_past,
            forgetting=20 * forgetting**3,
            linear=(1 + by_price, 0.5 + by_score, by_strategy),
            resolve=np.minimum(resolve, 1),
        )

    def remember(
        self, users: Users, joined: Any, score: Any, plan: Plan, public: Public
    ) -> History:
        """Add this period's report to the history of each user who `joined`."""
        old = History(**users.memory)
        reports = old.reports / (1 + plan.forgetting * public.volatility) + joined
        rate = joined / np.maximum(reports, 1)
        new = History(
            reports,
            old.score + rate * (np.maximum(score, DEEPEST_FADE) - old.score),
            old.strategy + rate * (public.n_channels * users.strategy - old.strategy),
        )
        users.memory.update(new._asdict())
        return new

    def rounds(self, board: Board, public: Public) -> int:
        """The publications of this period."""
        if not self.publishes:
            return 0
        if public.period > 0:
            return CHANGING_ROUNDS if public.volatility else LATER_ROUNDS
        return int(np.clip(round(public.channel_load / board.sigma(1)), FEWEST_ROUNDS, MOST_ROUNDS))

    def known(self, board: Board, public: Public) -> Any:
        """The precision of all that earlier periods published, less what is out of date."""
        earlier: Any = public.period * self.publishes
        if public.budget == "episode":
            parts = self.spending(public)
            earlier = np.take(np.cumsum(parts) / parts - 1, public.period) * self.publishes
        return earlier / (1 + FORGETTING * public.volatility * public.period) / board.sigma(1) ** 2

    def spending(self, public: Public) -> Array:
        """Period t gets a part in proportion to 1 / t, or a more even one if channels change."""
        return np.arange(1, public.periods + 1) ** -(1 / (1 + LEVELLING * public.volatility))

    def layers(self, name: str) -> list[tuple[Any, Any]]:
        """A perceptron's weights and biases."""
        names = [f"{name} {layer}" for layer in range(1, len(SIZES[name]))]
        return [(self.arrays[each], self.arrays[f"{each} bias"]) for each in names]

    def by_channel(self, name: str, public: Public) -> Any:
        """What the fit expects of each channel, or 0 if all are alike beforehand."""
        return self.arrays[name][: public.n_channels] if name in self.arrays else 0.0

    def initial_memory(self, public: Public) -> Memory:
        """The prices, and the mean of the publications."""
        return {"price": np.zeros(public.n_channels), "seen": np.zeros(public.n_channels)}

    def initial_user_memory(self, public: Public) -> Memory:
        """No report yet."""
        return History(0.0, np.zeros(public.n_channels), np.ones(public.n_channels))._asdict()

    @staticmethod
    def shapes(measured: int = 0) -> dict[str, tuple[int, ...]]:
        """Those of the weights, for so many `measured` channels."""
        found: dict[str, tuple[int, ...]] = {}
        for name, sizes in SIZES.items():
            for layer in range(1, len(sizes)):
                found[f"{name} {layer}"] = sizes[layer - 1], sizes[layer]
                found[f"{name} {layer} bias"] = (sizes[layer],)
        return found | dict.fromkeys(BY_CHANNEL if measured else (), (measured,))


def _facts(public: Public, noise: Any, known: Any, done: float) -> list[Any]:
    """What the constants depend on. Each is scaled, and levels off in very large games."""
    level, crowd = public.channel_load, public.n_users * public.activity / public.n_channels
    return [
        np.log(noise / level + 0.05) / 2,
        np.log(1 / (1 + known * level**2) + 1e-3) / 3 + 1,
        np.log(1 / crowd + 1 / 300) / 2 + 1.3,
        np.log(public.n_channels / 15) / 2,
        np.log(level) / 2,
        1 - 4 / (2 + public.period),
        done - 0.5,
    ]


def _gain(public: Public, noise: Any, known: Any) -> Any:
    """Kalman's, if loads were linear in prices. Past twenty rounds it counts no more of them."""
    level = public.channel_load
    slope, spread = 1 + ELASTICITY * level, PRIOR * np.minimum(level, 1)
    doubt = (noise * public.mean_load / public.gamma / spread) ** 2
    return slope / (doubt + slope**2 * (1 + np.minimum(known * noise**2, 20) / 2))


def _centred(values: Any) -> Any:
    return values - values.mean(axis=-1)


@cache
def _shipped() -> dict[str, Any]:
    return read_tuned(SHIPPED)["options"]


def _arrays(weights: Any) -> dict[str, Array]:
    """Checked weights."""
    if not isinstance(weights, Mapping):
        raise TypeError(f"weights must be a dict of arrays, got {weights!r:.60}")
    arrays = {name: checks.numeric(f"weights[{name!r}]", each) for name, each in weights.items()}
    shapes = Neural.shapes(np.size(arrays.get("price", ())))
    for name in sorted(shapes.keys() | arrays.keys()):
        if name not in arrays or arrays[name].shape != shapes.get(name):
            raise ValueError(f"weights[{name!r}] is missing or misshapen; neural needs {shapes}")
        if not (np.abs(arrays[name]) < 1e3).all():
            raise ValueError(f"weights[{name!r}] must be finite numbers within ±1,000")
    return {name: each.astype(float) for name, each in arrays.items()}


def _remedy(game: dict[str, Any]) -> str:
    if "utility" in game:
        return "It can be fitted only under the log utility"
    silent = "--mediator-option publishes=false " if game.pop("publishes", None) is False else ""
    return (
        f"Fit it by `spectrum-env tune --mediator neural {silent}{coverage.as_flags(game)}`, or by "
        "run_tune('neural', **game), and give the result as mediator_options"
    )
