"""The board: the one door through which users' values become public.

It bounds each contribution, adds the noise and keeps the ledger. docs/privacy.md has the proof.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from spectrum_env import engine
from spectrum_env.mediators.board.private import Private, Scope, refuse
from spectrum_env.mediators.interface.protocol import MediatorError, Memory, Public
from spectrum_env.support.checks import Array

ROUNDING = 1e-9  # By which shares that are meant to add up to 1 may pass it


class Users:
    """The users of one cell, as `play` gets them. All of this is private.

    Attributes
    ----------
    strategy : private value, shape (n, k)
        Each user's reported strategy.
    load, application, active : private value, shape (n,)
        As in `Reports`.
    memory : dict
        Each user's own values, if the mediator has `initial_user_memory`.
    """

    def __init__(
        self, scope: Scope, strategy: Any, load: Any, application: Any, active: Any, memory: Memory
    ) -> None:
        self._scope, self._report = scope, Private(strategy, scope)
        self.strategy: Any = Private(strategy, scope)
        self.load: Any = Private(load, scope)
        self.application: Any = Private(application, scope)
        self.active: Any = Private(active, scope)
        self.memory: Memory = {name: Private(value, scope) for name, value in memory.items()}

    @cached_property
    def score(self) -> Any:
        """ln of the reported strategy: ln of the rates, less a constant; -inf if excluded."""
        return np.log(self._report)

    def respond(self, price: Any, sharpness: Any = 1.0, score: Any = None) -> Any:
        """Each user's smooth best response to prices: softmax(sharpness × (score − price)).

        It is fastest if `price` and `sharpness` are public, and the rest is in `score`.

        Parameters
        ----------
        price : float, array_like or private value
            What each channel is believed to cost, which is usually its load.
        sharpness : float or private value, default 1
            The inverse temperature, from 0.
        score : private value, shape (n, k), optional
            By default it is `users.score`, the logarithm of the report.

        Returns
        -------
        private value, shape (n, k)
            A distribution for each user.
        """
        scope, score = self._scope, self.score if score is None else score
        if type(price) is Private or np.ndim(price) > 1:
            score, price = score - price, 0.0
        if type(sharpness) is Private or np.ndim(sharpness):
            sharpness = np.where(sharpness == 0, 1e-12, sharpness)  # What is excluded stays so.
            score, price, sharpness = sharpness * (score - price), 0.0, 1.0
        if type(score) is not Private or score.shape != (scope.n, scope.k):
            raise MediatorError(f"respond needs a private score of shape ({scope.n}, {scope.k})")
        if np.shape(price) not in ((), (scope.k,)):
            raise MediatorError(f"respond needs one price or {scope.k}, got {np.shape(price)}")
        if not (engine.holds(sharpness >= 0) and engine.holds(sharpness < math.inf)):
            raise MediatorError(f"the sharpness must be finite and 0 or more, got {sharpness}")
        response = engine.response(scope.open(score), price, sharpness)
        return Private(response, scope, distribution=(response, True))

    def perceptron(self, inputs: Sequence[Any], layers: Sequence[tuple[Any, Any]]) -> Any:
        """A small neural network with one output, applied to each user and channel by itself.

        Parameters
        ----------
        inputs : list
            Private values and public ones, which combine as they would in a sum. One or more must
            be private.
        layers : list of (ndarray, ndarray)
            Each layer's public weights, of shape (inputs, units), and its biases. All but the last
            are followed by max(0, x), and the last has one unit.

        Returns
        -------
        private value
            With the shape of the inputs' sum.
        """
        if not any(type(each) is Private for each in inputs):
            raise MediatorError("perceptron needs a private value among its inputs")
        layers = [(np.array(weights, float), np.array(bias, float)) for weights, bias in layers]
        sizes = [len(inputs), *(bias.size for _, bias in layers)]
        shapes = [(weights.shape, bias.shape) for weights, bias in layers]
        fitting = [((size, units), (units,)) for size, units in pairwise(sizes)]
        if not layers or sizes[-1] != 1 or 0 in sizes or shapes != fitting:
            raise MediatorError(
                f"perceptron needs layers that lead from {len(inputs)} inputs to 1 output, each "
                f"with weights of shape (inputs, units) and a bias for each unit; got {shapes}"
            )
        return self._scope.wrap(engine.perceptron(self._scope.aligned(inputs), layers))


class Board:
    """Where one cell publishes in one period. It adds the noise and keeps the ledger.

    Attributes
    ----------
    memory : dict
        The cell's public values, which last an episode if the mediator has `initial_memory`.
    """

    def __init__(
        self,
        scope: Scope,
        public: Public,
        mu: float,
        inputs: engine.Inputs,
        memory: Memory,
        sensing: "Sensing | None",
    ) -> None:
        self.memory = memory
        self._scope, self._mu, self._sensing = scope, mu, sensing
        self._draw, self._sums = inputs.noise, inputs.sums
        self._untraced, self._make_rng = inputs.untraced, inputs.rng
        self._gamma, self._lightest = public.gamma, min(public.loads.tolist())
        # What every user has spent, and what each has beyond that, once a group is charged
        self._spent: Any = 0.0
        self._own: Array | None = None
        self._next = 0

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise MediatorError(
            "a copy of the board would spend its budget twice; use the board itself"
        )

    @property
    def mu(self) -> float:
        """This period's μ. A publication spends a `share` of μ²."""
        return self._mu

    @property
    def left(self) -> Any:
        """The share that is left to the user who has spent most."""
        return 1 - self._spent_by(None)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Public randomness. Paired runs share it, and it tells nothing of the noise."""
        return self._make_rng()

    def sigma(self, share: Any, bound: Any = None) -> Any:
        """The standard deviation of the noise on each channel of a publication.

        Parameters
        ----------
        share : float
            The share of μ² that it spends.
        bound : float, optional
            Its bound. By default that is γ, the heaviest load.

        Returns
        -------
        float
            A sum of one number for each user has 1/√2 of it, and a `signed` one √2 times as much.
        """
        return (self._gamma if bound is None else bound) * math.sqrt(2) / self._mu / np.sqrt(share)

    def publish(
        self,
        values: Any,
        *,
        weight: Any = None,
        share: Any,
        bound: Any = None,
        signed: bool = False,
        among: Any = None,
    ) -> Any:
        """Publish the sum over users of weight × values, with Gaussian noise.

        Parameters
        ----------
        values : private value, shape (n, k) or (n,)
            Each user's are clipped to a length of 1, or with no weight to one of `bound`. NaN
            counts as 0.
        weight : private value or float, optional
            One for each user, such as `users.load`. It is clipped to [0, `bound`], and NaN counts
            as 0.
        share : float
            The share of this period's μ² to spend. Each user's shares add up to 1 at most.
        bound : float, optional
            The most that one user adds. By default it is γ with a private weight, and 1 with none.
        signed : bool, default False
            Whether values may be negative, which takes more noise. Otherwise those count as 0.
        among : ndarray of bool, shape (n,), optional
            Only these users are summed, and only they are charged. It must be public: it may depend
            on a user's position, on `rng` and on what was published.

        Returns
        -------
        ndarray of shape (k,), or float
            A public value.
        """
        if np.ndim(signed) or signed not in (False, True, None):
            raise MediatorError(f"signed must be True or False, got {signed!r}")
        if bound is None and type(weight) is Private:
            bound = self._gamma
        elif bound is None:
            bound = 1.0 if weight is None else np.max(weight) if np.ndim(weight) else weight
        self._check("bound", bound)
        among = self._group(among)
        if weight is None:
            values, weight = (
                values if type(bound) is float and bound == 1 else values / bound,
                bound,
            )
        values, counted = self._bounded(values, bool(signed), among)
        weight = counted * self._weights(weight, 0.0, bound, among)
        # Two contributions are at most this many bounds apart.
        apart = 2.0 if signed else math.sqrt(2) if values.ndim > 1 else 1.0
        sigma = self.sigma(self._spend(share, among), bound) * (apart / math.sqrt(2))
        (total,) = self._sums(values, weight)
        return total + sigma * self._noise(total.shape)

    def publish_parts(
        self, values: Any, *, weight: Any, share: Any, bounds: Any = None, among: Any = None
    ) -> Any:
        """`publish` in two parts, for the price of one: by a typical weight c, and by the rest.

        Parameters
        ----------
        values, weight, share, among
            As for `publish`.
        bounds : (float, float), optional
            To which weights are clipped, with c in their middle. By default they are the lightest
            load and γ.

        Returns
        -------
        (ndarray, ndarray)
            The noisy sums of c × values and of (weight − c) × values. They divide the variance of
            `sigma` as c is to the upper bound less c.
        """
        low, high = (self._lightest, self._gamma) if bounds is None else bounds
        for each in (low, high):
            self._check("each of bounds", each, least=0.0)
        self._check("the upper of bounds, less the lower,", high - low, least=0.0)
        self._check("the upper of bounds", high)
        typical, half = (high + low) / 2, (high - low) / 2
        values, counted = self._bounded(values, False, among := self._group(among))
        surplus = self._weights(weight - typical, -half, half, among)
        sigma = self.sigma(self._spend(share, among), high)
        sums = self._sums(values, counted * typical, counted * surplus)
        return tuple(
            total + sigma * np.sqrt(part / high) * self._noise(total.shape)
            for total, part in zip(sums, (typical, half), strict=True)
        )

    def listen(self, share: Any) -> Any:
        """Pay now for `sensed` to show in the next period the load of this period's transmissions.

        Parameters
        ----------
        share : float
            The share of this period's μ² to spend. In the last period nothing is spent.

        Returns
        -------
        float
            The standard deviation of the noise that it will have.
        """
        if self._sensing is None or self._sensing.promised is not None:
            raise MediatorError("listen needs senses_load = True, and is called once in a period")
        self._check("share", share)
        self._sensing.promised = self.sigma(share if self._sensing.last else self._spend(share))
        return 1.0 * self._sensing.promised

    def sensed(self) -> Any:
        """The last period's load on each channel, with noise; None unless `listen` paid for it."""
        if (sensing := self._sensing) is None:
            raise MediatorError("sensed needs senses_load = True")
        if sensing.load is not None:
            noise = self._noise((self._scope.k,))
            sensing.heard, sensing.load = sensing.load + sensing.sigma * noise, None
        sensing.missed = sensing.heard is None
        return None if sensing.missed else 1.0 * sensing.heard

    def _group(self, among: Any) -> Array | None:
        """The positions of the users in a checked mask, or None for all."""
        if among is None:
            return None
        if type(among) is Private:
            refuse(
                "a mask `among` that depends on users",
                "who is charged must be public. To leave users out by their reports, publish "
                "mask * values, which charges all",
            )
        self._untraced("publishes among some users")
        mask, n = np.asarray(among), self._scope.n
        if mask.dtype != bool or mask.shape not in ((n,), (n, 1)):
            raise MediatorError(
                f"among must be True or False for each of {n} users, such as np.arange(n) < 10, "
                f"got {mask.dtype} of shape {mask.shape}"
            )
        return np.flatnonzero(mask)

    def _bounded(self, values: Any, signed: bool, among: Array | None) -> tuple[Any, Any]:
        """Each user's values, with a length of 1 at most, and whether they count."""
        if type(values) is not Private or values.ndim > 2:
            raise MediatorError("publish takes a private value: one number for each user, or a row")
        data = _of(self._scope.open(values), among)
        if values._distribution:  # A row that is NaN, as where all is excluded, adds nothing.
            return _of(values._distribution[0], among), _of(values._distribution[1], among)
        if data.ndim == 1:
            return _clipped("values", data, -1.0 * signed, 1.0), True
        data = _clipped("values", data, -1e100 * signed, 1e100)
        return data / np.maximum(np.sqrt((data * data).sum(axis=1, keepdims=True)), 1.0), True

    def _weights(self, weight: Any, low: Any, high: Any, among: Array | None) -> Any:
        if np.shape(weight) not in ((), (self._scope.n,), (self._scope.n, 1)):
            raise MediatorError(f"weight must be one number for each user, got {np.shape(weight)}")
        least = weight if type(weight) is Private or not np.ndim(weight) else np.min(weight)
        if type(weight) is not Private and not engine.holds(least <= math.inf):
            raise MediatorError(f"a public weight must not be NaN, got {weight}")
        weight = self._scope.open(weight[:, 0] if np.ndim(weight) == 2 else weight)
        return _clipped("weight", _of(weight, among), low, high)

    def _check(self, name: str, value: Any, least: float = 1e-300) -> None:
        if type(value) is Private:
            refuse(f"a {name} that depends on users", "choose it from public or published values")
        if np.ndim(value) or not (engine.holds(value >= least) and engine.holds(value < math.inf)):
            raise MediatorError(f"{name} must be a finite number above 0, got {value!r}")

    def _spent_by(self, among: Array | None) -> Any:
        """The most that any of these users has spent."""
        return (
            self._spent if self._own is None else self._spent + _of(self._own, among).max(initial=0)
        )

    def _spend(self, share: Any, among: Array | None = None) -> Any:
        self._check("share", share)
        if not engine.holds((spent := self._spent_by(among)) + share <= 1 + ROUNDING):
            whose = "" if self._own is None else " to one of its users"
            raise MediatorError(
                f"a share of {share:.6g} would overspend: {max(1 - spent, 0):.6g} of this period's "
                f"budget is left{whose}. A user's shares add up to 1 at most, so give each of T "
                "rounds share=1 / T"
            )
        if among is None:
            self._spent = self._spent + share
        else:
            self._own = np.zeros(self._scope.n) if self._own is None else self._own
            self._own[among] += share
        return share

    def _noise(self, shape: tuple[int, ...]) -> Any:
        """Standard normal variates that nothing else has had."""
        if shape > (self._scope.k,):
            rows = [self._noise((self._scope.k,)) for _ in range(0, shape[0], self._scope.k)]
            return np.concatenate(rows)[: shape[0]]
        self._next += 1
        return self._draw(self._next - 1, shape[0] if shape else None)


def _of(values: Any, among: Array | None) -> Any:
    """The rows of some users. One value for all stays as it is."""
    return values if among is None or not np.ndim(values) else values[among]


def _clipped(name: str, values: Any, low: Any, high: Any) -> Any:
    """In float64, and with 0 for NaN."""
    if getattr(values, "dtype", bool) != np.float64:
        values = np.multiply(values, np.float64(1))
    if values.dtype != np.float64:
        raise MediatorError(f"publish takes real numbers as {name}, got {values.dtype}")
    return np.minimum(np.maximum(np.where(values == values, values, 0.0), low), high)


class Sensing:
    """The last period's true `load`, the noise that was paid for, and what this one pays for."""

    def __init__(self, load: Any, sigma: Any, last: bool) -> None:
        self.load, self.sigma, self.last = load, sigma, last
        self.heard: Any = None
        self.missed = False  # Whether it was asked for, and there was none
        self.promised: Any = None
