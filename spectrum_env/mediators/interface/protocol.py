"""What a mediator is given, what it must return, and the check of its answer."""

import math
import os
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from spectrum_env import engine
from spectrum_env.privacy import Guarantee
from spectrum_env.support import checks
from spectrum_env.support.checks import OWN, Array, Result

OPTED_OUT = -1
TOLERANCE = 1e-5
_HOME = str(Path(__file__).parents[2]) + os.sep
#: Finite numbers and arrays of them, by name.
Memory = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Public:
    """What everyone knows of one cell in one period.

    Parameters
    ----------
    n_users, n_channels : int
        The cell's size.
    loads : ndarray
        Each application's load.
    epsilon, delta : float
        This period's budget. Under an episode's budget it is an even share.
    beta : float
        The chance of failure that the paper's bounds allow.
    period, periods : int
        This period's number from 0, and how many the episode has.
    budget : {"period", "episode"}
        What the game's budget covers.
    volatility : float
        The variance of the change in a channel's log quality from one period to the next.
    activity : float
        The share of the users who are expected to be active.
    diversity : float
        The standard deviation that a typical user's own fading gives its log rates, less any that
        lasts through the episode. It is 0 where users are given and not drawn: by a survey, `rates`
        or `applications`.
    """

    n_users: int
    n_channels: int
    loads: Array
    epsilon: float
    delta: float
    beta: float
    period: int = 0
    periods: int = 1
    budget: str = "period"
    volatility: float = 0.0
    activity: float = 1.0
    diversity: float = 0.0

    def __post_init__(self) -> None:
        checks.plain_fields(self)

    @cached_property
    def gamma(self) -> float:
        """γ, the largest load: a bound on one user's influence."""
        return max(self.loads.tolist())

    @cached_property
    def mean_load(self) -> float:
        """The mean load of the applications."""
        return sum(self.loads.tolist()) / len(self.loads)

    @cached_property
    def channel_load(self) -> float:
        """G, the load that a channel carries on average."""
        return self.mean_load * self.n_users * self.activity / self.n_channels

    @cached_property
    def setting(self) -> tuple[Any, ...]:
        """All of this but the period, as a key. The cell's two sizes come first."""
        budget = self.epsilon, self.delta, self.beta, self.periods, self.budget
        changes = self.volatility, self.activity, self.diversity
        return self.n_users, self.n_channels, self.loads.tobytes(), *budget, *changes

    def loads_of(self, application: Array) -> Array:
        """The loads of some claims.

        Parameters
        ----------
        application : ndarray of int
            The claimed applications, with -1 for an opt-out.

        Returns
        -------
        ndarray
            Each one's load. An opt-out has the mean load.
        """
        return self._loads_and_mean.take(application)

    @cached_property
    def _loads_and_mean(self) -> Array:
        return np.append(self.loads, self.mean_load)


@dataclass(frozen=True, eq=False)
class Reports:
    """What the users of one cell claim.

    An opt-out is a constant: application -1, the mean load and the uniform strategy.

    Parameters
    ----------
    application, load : ndarray, shape (n,)
        The claimed application, and its load.
    strategy : ndarray, shape (n, k)
        A distribution over the channels. A true one is in proportion to the user's rates.
    sensed : ndarray, shape (k,), optional
        The load that the base station measured last period, for a mediator that `senses_load`.
    active : ndarray of bool, shape (n,), optional
        An idle user reports as an opt-out does, but will not transmit. By default all are active.
    """

    application: Array
    load: Array
    strategy: Array
    sensed: Array | None = None
    active: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.active is None:
            object.__setattr__(self, "active", _everyone(np.shape(self.load)))


@lru_cache(maxsize=16)
def _everyone(shape: tuple[int, ...]) -> Array:
    return checks.read_only(np.ones(shape, bool))


class Mediator(Protocol):
    """Reports in, one mixed strategy per user out.

    A private mediator also has `guarantee(public) -> Guarantee`, its claim for one period. An
    optional `name` labels it in errors and results. With `senses_load = True` it is also told the
    last period's loads, and its claim for a period must cover what it later shows of them.
    """

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """Advise one cell for one period.

        Parameters
        ----------
        reports : Reports
            What the cell's users claim.
        public : Public
            The public facts of the cell and the period.
        rng : numpy.random.Generator
            The source of all its noise.

        Returns
        -------
        ndarray, shape (n, k)
            A distribution over the channels for each user.
        """
        ...


class MediatorWithMemory(Protocol):
    """A mediator whose memory lasts an episode. Each cell of each network has its own."""

    def initial_memory(self, public: Public) -> Memory:
        """The memory before a cell's first run.

        Parameters
        ----------
        public : Public
            The public facts of the cell and the period.

        Returns
        -------
        dict
            Finite numbers and arrays, by name.
        """
        ...

    def suggest(
        self, reports: Reports, public: Public, rng: np.random.Generator, memory: Memory
    ) -> tuple[Array, Memory]:
        """Advise one cell for one period.

        Parameters
        ----------
        reports, public, rng
            As for `Mediator.suggest`.
        memory : dict
            A copy of the cell's memory, which is free to be changed.

        Returns
        -------
        (ndarray, dict)
            The suggestions, and the new memory.
        """
        ...


class MediatorError(ValueError):
    """A mediator raised, or returned broken suggestions or a broken memory."""


def asked(mediator: Any, question: Callable[[], Result]) -> Result:
    """Run a mediator's code. An error names it, and the last line of its own file that ran."""
    try:
        return question()
    except Exception as error:
        # This reads no source file, which the tracer would take for the mediator's doing.
        steps = traceback.walk_tb(error.__traceback__)
        lines = [(frame.f_code.co_filename, line) for frame, line in steps]
        lines = [each for each in lines if not each[0].startswith(_HOME)]
        own = [each for each in lines if each[0] == lines[0][0]]
        where = f" at {os.path.basename(own[-1][0])}, line {own[-1][1]}" if own else ""
        if not own and isinstance(error, TypeError):
            where = (
                "; suggest takes (reports, public, rng), and memory too if there is "
                "initial_memory; suggest_batch takes (reports, public, rngs); on the board, play "
                "takes (users, board, public)"
            )
        if isinstance(error, MediatorError):
            raise MediatorError(f"mediator {name_of(mediator)!r}{where}: {error}") from error
        raise MediatorError(f"mediator {name_of(mediator)!r} raised {error!r}{where}") from error


def faulty(mediator: Any, error: Exception) -> MediatorError:
    """The error for a broken answer."""
    return MediatorError(f"mediator {name_of(mediator)!r}: {error}")


def name_of(mediator: Any) -> str:
    """A label for errors and results."""
    return str(getattr(mediator, "name", type(mediator).__name__))


def guarantee_of(mediator: Any, public: Public) -> Guarantee | None:
    """A mediator's checked claim for one period, or None if it makes none."""
    if not hasattr(mediator, "guarantee"):
        return None
    claim = asked(mediator, lambda: mediator.guarantee(public))
    if claim is not None and not isinstance(claim, Guarantee):
        raise MediatorError(
            f"mediator {name_of(mediator)!r}: guarantee() must return a Guarantee or None, "
            f"got {claim!r}"
        )
    return claim


def remembers(mediator: Any) -> bool:
    """Whether the mediator has a memory."""
    return hasattr(mediator, "initial_memory")


def senses(mediator: Any) -> bool:
    """Whether a mediator asks for the last period's loads."""
    return bool(getattr(mediator, "senses_load", False))


def looks_back(mediator: Any) -> bool:
    """Whether what happens in one period can change a mediator's advice in a later one."""
    return remembers(mediator) or senses(mediator)


def consult(
    mediator: Any,
    reports: Reports,
    public: Public,
    rng: np.random.Generator,
    memory: Memory | None = None,
) -> tuple[Array, Memory | None]:
    """Run a mediator once outside a game: its checked suggestions, and any new memory."""
    shape = public.n_users, public.n_channels
    if not remembers(mediator):
        answer = asked(mediator, lambda: mediator.suggest(reports, public, rng))
        return distributions(mediator, answer, shape, reports), None

    def run() -> Any:
        own = checked_memory(mediator.initial_memory(public)) if memory is None else _copied(memory)
        return mediator.suggest(reports, public, rng, own)

    answer = asked(mediator, run)
    try:
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise TypeError("with initial_memory, suggest must return (suggestions, memory)")
        after = checked_memory(answer[1])
    except (TypeError, ValueError) as error:
        raise faulty(mediator, error) from None
    return distributions(mediator, answer[0], shape, reports), after


def checked_memory(memory: Any) -> Memory:
    """A copy of a valid memory."""
    if not isinstance(memory, dict) or not all(isinstance(name, str) for name in memory):
        raise TypeError(f"the memory must be a dict of numbers and arrays, got {memory!r:.60}")
    size = 0
    for name, value in memory.items():
        if isinstance(value, float):
            finite = math.isfinite(value)
        elif isinstance(value, int | np.generic | np.ndarray):
            array = checks.numeric(f"memory[{name!r}]", value)
            if (size := size + array.size) > checks.MAX_ENTRIES:
                raise ValueError(f"the memory is past the limit of {checks.MAX_ENTRIES:,} numbers")
            finite = np.count_nonzero(np.isfinite(array)) == array.size
        else:
            raise TypeError(f"memory[{name!r}] must be a number or an array, got {value!r:.60}")
        if not (finite or name.startswith(OWN)):  # A user's own may be -inf, as its score is.
            raise ValueError(f"memory[{name!r}] holds NaN or inf")
    return _copied(memory)


def _copied(memory: Memory) -> Memory:
    return {name: v.copy("K") if isinstance(v, np.ndarray) else v for name, v in memory.items()}


def distributions(mediator: Any, answer: Any, shape: tuple[int, ...], reports: Reports) -> Array:
    """A copy of valid suggestions, of one cell or a batch, each scaled to a sum of exactly 1."""
    try:
        given = checks.numeric("the suggestions", answer)
        if given.shape != shape:
            raise ValueError(f"the suggestions must have shape {shape}, got {given.shape}")
        suggestion, sums = engine.normalise(given if given.ndim == 3 else given[None])
        if (off := np.abs(sums - 1)).flat[off.argmax()] > TOLERANCE:
            user = np.unravel_index((off > TOLERANCE).argmax(), shape[:-1])
            values, row = given[user], user[-1]
            fault = (
                f"sums to {values.sum():.6g}" if np.isfinite(values).all() else "holds NaN or inf"
            )
            raise ValueError(
                f"row {row} of the suggestions {'is negative' if (values < 0).any() else fault}; "
                "each row must be a distribution (non-negative, summing to 1). "
                f"That user {_report(reports, user)}"
            )
    except (TypeError, ValueError) as error:
        raise faulty(mediator, error) from None
    return suggestion if given.ndim == 3 else suggestion[0]


def _report(reports: Reports, user: Any) -> str:
    """One user's report, in words."""
    application, strategy = reports.application[user], np.asarray(reports.strategy[user])
    if application == OPTED_OUT:
        absent = "opted out" if reports.active[user] else "is idle"
        return f"{absent}, and so has application -1 and the uniform strategy"
    claimed = np.flatnonzero(strategy > 0)
    text = np.array2string(strategy, 10**4, 3, separator=", ", threshold=20)
    text = f"channel {claimed[0]} alone" if len(claimed) == 1 else f"the strategy {text}"
    if len(claimed) < len(strategy):
        text += ", so the logarithm of its report is -inf elsewhere"
    return f"reported application {application} and {text}"
