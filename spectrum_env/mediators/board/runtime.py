"""`BoardMediator`: the base of mediators that are private by construction, and how they are run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from types import MethodType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_env import engine
from spectrum_env.engine import Packed
from spectrum_env.mediators.board.private import Private, Scope, refuse
from spectrum_env.mediators.board.publishing import Board, Sensing, Users
from spectrum_env.mediators.interface import protocol
from spectrum_env.mediators.interface.protocol import MediatorError, Memory, Public, Reports
from spectrum_env.privacy import Guarantee, gaussian_mu
from spectrum_env.support import checks
from spectrum_env.support.checks import OWN, Array

#: In a cell's memory: the noise on sensing that was paid for, and the period that it is meant for.
SIGMA, PERIOD = "board: sigma", "board: period"


class Kept(NamedTuple):
    """A cell's memory for one `period` and `n` users, and in a city who those are."""

    values: Packed
    period: int
    n: int
    members: Any


class BoardMediator:
    """A mediator that sees its users only through the board, and so is jointly private.

    Write `play`. For memory, add `initial_memory(public)` or `initial_user_memory(public)`, each a
    dict of numbers and arrays; for sensing, `senses_load = True`. docs/board.md is the manual.
    It guards against mistakes. It is no sandbox: code that reaches for private attributes can leak.
    """

    __slots__ = ("_runner",)
    senses_load: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        remembers = cls.senses_load or hasattr(cls, "initial_user_memory")
        if remembers and not hasattr(cls, "initial_memory"):
            cls.initial_memory = _nothing  # type: ignore[attr-defined]

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """Advise one cell for one period. This is the method to write.

        Parameters
        ----------
        users : Users
            The reports, as values that can be computed with but not looked at.
        board : Board
            Where sums over the users are published, with noise.
        public : Public
            The public facts of the cell and the period.

        Returns
        -------
        private value, shape (n, k)
            A distribution over the channels for each user.
        """
        raise NotImplementedError("a BoardMediator needs a method play(users, board, public)")

    def spending(self, public: Public) -> Any:
        """How an episode's budget is divided among its periods.

        Parameters
        ----------
        public : Public
            Without the cell's size and the period, so that a user who moves spends no more.

        Returns
        -------
        array_like or None
            A positive weight for each period. None spends it evenly.
        """
        return None

    def guarantee(self, public: Public) -> Guarantee:
        """All that is ever published of one period is one Gaussian mechanism.

        Parameters
        ----------
        public : Public
            The public facts of the cell and the period.

        Returns
        -------
        Guarantee
            With its μ.
        """
        _runner(self).refresh()
        mu, even = _mu(self, public), gaussian_mu(public.epsilon, public.delta)
        tail = mu * (mu / 2 + math.sqrt(2 * math.log(1 / public.delta)))
        return Guarantee(public.epsilon if mu == even else tail, public.delta, mu)

    def suggest(
        self, reports: Reports, public: Public, rng: np.random.Generator, *memory: Memory
    ) -> Any:
        """Run `play` on one cell. A subclass that replaces this has left the board.

        Parameters
        ----------
        reports, public, rng
            As for `Mediator.suggest`.
        *memory : dict
            The cell's memory, if the mediator has one.

        Returns
        -------
        ndarray or (ndarray, dict)
            The suggestions and, if it was given a memory, the new one.
        """
        n, k = public.n_users, public.n_channels
        parts = reports.strategy, reports.application, reports.load, reports.active
        if (shapes := tuple(map(np.shape, parts))) != ((n, k), (n,), (n,), (n,)):
            raise ValueError(f"public has {n} users and {k} channels, but the reports are {shapes}")
        strategy, load = engine.empty(1, n, k), np.array([reports.load], float)
        application = np.array([reports.application])
        if application.dtype.kind in "iu":
            application = application.astype(np.int64)
        strategy[0] = reports.strategy
        sensed = None if reports.sensed is None else np.reshape(reports.sensed, (1, k))
        cells = Reports(application, load, strategy, sensed, np.array([reports.active], bool))
        kept = None
        if memory:
            named = _checked(self, memory[0])
            period = int(named.pop(PERIOD, -1))
            if any(name.startswith(OWN) and len(each) != n for name, each in named.items()):
                raise MediatorError(
                    "the cell's users have changed, and suggest is not told whose memory is whose; "
                    "in a city, give the game a mediator with users.memory itself, not a wrapper"
                )
            kept = Kept(Packed.of(named), period, n, None)
        start, fresh = rng.bit_generator.state, iter([True])

        def rewound(_: int) -> np.random.Generator:
            if not next(fresh, False):
                rng.bit_generator.state = start
            return rng

        (after,) = advise(self, cells, [(0, 0, n, k)], public, rewound, [kept])
        if not memory:
            return strategy[0]
        return strategy[0], (after.values.named(n) if after else {}) | {PERIOD: public.period + 1}

    def __getstate__(self) -> Any:
        state: Any = super().__getstate__()
        if isinstance(state, tuple):  # Traces are made anew in a copy.
            slots = {name: value for name, value in state[1].items() if name != "_runner"}
            return (state[0], slots) if slots else state[0]
        return state


def _nothing(mediator: BoardMediator, public: Public) -> Memory:
    return {}


def runs_on_board(mediator: Any) -> bool:
    """Whether its privacy is proved: a `BoardMediator` that keeps `suggest` and `guarantee`."""
    return issubclass(type(mediator), BoardMediator) and (
        MethodType(_SUGGEST, mediator) == mediator.suggest
        and MethodType(_GUARANTEE, mediator) == mediator.guarantee
    )


_SUGGEST, _GUARANTEE = BoardMediator.suggest, BoardMediator.guarantee


def start_afresh(mediator: BoardMediator) -> None:
    """Forget what was worked out from a mediator, which may since read a file that has changed."""
    if hasattr(mediator, "_runner"):
        mediator._runner.reset()  # type: ignore[attr-defined]


def _runner(mediator: Any) -> engine.Runner:
    if not hasattr(mediator, "_runner"):
        name = f"mediator {protocol.name_of(mediator)!r}"
        runner = engine.Runner(mediator, name, getattr(mediator.play, "__code__", None))
        object.__setattr__(mediator, "_runner", runner)
    return mediator._runner


def advise(
    mediator: Any,
    reports: Reports,
    places: Sequence[tuple[int, int, int, int]],
    public: Public,
    rng_of: Callable[[int], np.random.Generator],
    memories: Sequence[Kept | None],
    seeds: Array | None = None,
    members: Array | None = None,
) -> Sequence[Kept | None]:
    """Replace the reported strategies of some cells with suggestions, and return their memories.

    The reports start with (networks, users), but `sensed` has a row for each cell. A place is a
    cell's network, its first user, and its numbers of users and channels. `public` is that of any
    of the cells. In a city, `members` says who each user is.
    """
    (runner := _runner(mediator)).refresh()
    period, mu = public.period, _mu(mediator, public)
    parameters: dict[str, Any] = {"period": period}
    if mu != gaussian_mu(public.epsilon, public.delta):
        parameters["mu"] = mu
    last = protocol.senses(mediator) and period + 1 >= public.periods
    before = [_NOTHING] * len(places)
    users: Sequence[Array | None] = [None] * len(places)
    if remembers := protocol.remembers(mediator):
        if members is not None and hasattr(mediator, "initial_user_memory"):
            users = [members[network, first : first + n] for network, first, n, _ in places]
        before = _recalled(mediator, public, places, memories, users)
    given = reports.strategy, (reports.load, reports.application, reports.active), reports.sensed
    after = runner.run(
        partial(_play, mediator, public, mu, last),
        (public.setting[2:], last, len(parameters)),
        parameters,
        engine.Cells(places, *given, before, rng_of, seeds, sizes_vary=members is not None),
    )
    if not remembers:
        return memories
    return [
        Kept(values, period + 1, place[2], own)
        for values, place, own in zip(after, places, users, strict=True)
    ]


def consult_many(
    mediator: Any,
    reports: Reports,
    public: Public,
    rng: np.random.Generator,
    memories: Sequence[Any],
) -> tuple[Array, Sequence[Any]]:
    """Run a mediator on the board many times on one cell's reports, with independent noise.

    `reports.sensed` and `memories` have an entry for each run. A memory is None at first, and then
    what the last call returned beside the (runs, n, k) suggestions.
    """
    if not runs_on_board(mediator):
        raise TypeError(f"mediator {protocol.name_of(mediator)!r} is not on the board; use consult")
    count, n, k = len(memories), public.n_users, public.n_channels
    strategy = engine.empty(count, n, k)
    strategy[:] = reports.strategy
    parts = reports.application, reports.load, reports.active
    application, load, active = (np.broadcast_to(each, (count, n)) for each in parts)
    cells = Reports(application, load, strategy, reports.sensed, active)
    seeds = rng.integers(2**64, size=(count, 3), dtype=np.uint64)
    places = [(run, 0, n, k) for run in range(count)]
    after = advise(
        mediator, cells, places, public, lambda c: engine.seeded(seeds[c]), memories, seeds
    )
    return strategy, after


def _recalled(
    mediator: Any,
    public: Public,
    places: Sequence[tuple[int, int, int, int]],
    memories: Sequence[Kept | None],
    members: Sequence[Array | None],
) -> list[Packed]:
    """Each cell's memory for this period. Whoever has come from another cell starts anew."""
    has_own, found = hasattr(mediator, "initial_user_memory"), []
    started: dict[tuple[str, int, int], Any] = {}  # Alike cells start alike.

    def initial(method: str, n: int, k: int) -> Memory:
        if (method, n, k) not in started:
            own = replace(public, n_users=n, n_channels=k)
            started[method, n, k] = _initial(mediator, method, own)
        return started[method, n, k]

    for (_, _, n, k), memory, users in zip(places, memories, members, strict=True):
        if memory and memory.period == public.period:
            values = memory.values
            if users is not None and not np.array_equal(users, memory.members):
                rows = np.repeat(_rows(values, initial("initial_user_memory", n, k)), n, axis=1)
                _, now, then = np.intersect1d(users, memory.members, True, True)
                rows[:, now] = values.rows(memory.n)[:, then]
                values = values.with_rows(rows)
        elif not memory and ("all", n, k) in started:
            values = started["all", n, k]
        else:  # It is new, or was empty for a while: what it paid to hear has passed.
            named = memory.values.named(memory.n) if memory else initial("initial_memory", n, k)
            named = {name: v for name, v in named.items() if name != SIGMA}
            for name, value in initial("initial_user_memory", n, k).items() if has_own else ():
                named[OWN + name] = np.broadcast_to(value, (n, *np.shape(value)))
            values = Packed.of(named)
            started |= {} if memory else {("all", n, k): values}
        found.append(values)
    return found


def _rows(memory: Packed, own: Memory) -> Array:
    """One user's values as a column, in the order of a cell's `memory`."""
    names = [name.removeprefix(OWN) for name, _ in memory.shapes if name.startswith(OWN)]
    return np.concatenate([np.zeros(0), *(np.ravel(own[name]) for name in names)])[:, None]


_NOTHING = Packed.of({})


def _initial(mediator: Any, method: str, public: Public) -> Memory:
    return _checked(mediator, protocol.asked(mediator, partial(getattr(mediator, method), public)))


def _checked(mediator: Any, memory: Any) -> Memory:
    try:
        return protocol.checked_memory(memory)
    except (TypeError, ValueError) as error:
        raise protocol.faulty(mediator, error) from None


def _play(
    mediator: Any, public: Public, mu: float, last: bool, inputs: engine.Inputs
) -> tuple[Any, Memory]:
    """One cell's period, as `engine.Runner` runs it."""
    scope, strategy, memory = Scope(inputs.n, inputs.k), inputs.table, inputs.memory
    facts = dict(inputs.parameters)
    mu = facts.pop("mu", mu)
    public = replace(public, n_channels=inputs.k, **facts)
    own = {name.removeprefix(OWN): value for name, value in memory.items() if name.startswith(OWN)}
    shared = {name: v for name, v in memory.items() if not name.startswith((OWN, "board: "))}
    sensing = Sensing(inputs.vector if SIGMA in memory else None, memory.get(SIGMA), last)
    listens = protocol.senses(mediator) and protocol.remembers(mediator)
    load, application, active = inputs.columns
    users = Users(scope, strategy, load, application, active, own)
    board = Board(scope, public, mu, inputs, shared, sensing if listens else None)
    shapes = {name: np.shape(value) for name, value in own.items()}

    def period() -> tuple[Any, Memory]:
        with np.errstate(all="ignore"):
            answer = mediator.play(users, board, public)
        if isinstance(answer, tuple) and any(type(each) is Private for each in answer):
            raise MediatorError("play returns only the suggestions; the board keeps the memory")
        if board.memory and not protocol.remembers(mediator):
            raise MediatorError("board.memory needs a method initial_memory(public)")
        for name, value in board.memory.items():
            if type(value) is Private:
                refuse(f"board.memory[{name!r}]", "keep a user's values in users.memory")
            if name.startswith((OWN, "board: ")):
                raise MediatorError(f"the name {name!r} of board.memory is reserved")
        if {
            name: np.shape(v) for name, v in users.memory.items() if type(v) is Private
        } != shapes or len(users.memory) != len(shapes):
            raise MediatorError(
                "users.memory must keep the names and shapes that initial_user_memory gives "
                f"it, each a private value: {shapes}"
            )
        kept = board.memory | {OWN + name: scope.open(v) for name, v in users.memory.items()}
        if type(answer) is not Private and np.shape(answer) == (scope.k,):  # The same for everyone
            answer = answer + 0 * strategy
        return scope.open(answer), kept | (
            {} if sensing.promised is None else {SIGMA: sensing.promised}
        )

    try:
        answer, kept = protocol.asked(mediator, period)
        if type(strategy) is np.ndarray:
            reports = Reports(application, load, strategy, None, active)
            answer = protocol.distributions(mediator, answer, strategy.shape, reports)
            return answer, _checked(mediator, kept)
    except MediatorError as error:
        if sensing.missed and any(word in str(error).lower() for word in ("none", "nan", "object")):
            error.args = (f"{error}. {_NOTHING_SENSED}",)
        raise
    if np.shape(answer) != strategy.shape:
        raise ValueError  # The call with real arrays will say why.
    return answer, kept


_NOTHING_SENSED = (
    "board.sensed() was None, as it is in a cell's first period and whenever board.listen was not "
    "called in the one before. Write: if (sensed := board.sensed()) is not None"
)


class _Timeless:
    """A `Public`, less what differs between the cells and the periods of an episode."""

    def __init__(self, public: Public) -> None:
        self._public = public

    def __getattr__(self, name: str) -> Any:
        if name in ("n_users", "n_channels", "channel_load", "period", "setting"):
            raise MediatorError(f"spending cannot depend on public.{name}: a user may change cells")
        return getattr(self._public, name)


def _mu(mediator: Any, public: Public) -> float:
    """The period's μ. Over an episode the squares add up to what an even share would spend."""
    even, notes = gaussian_mu(public.epsilon, public.delta), _runner(mediator).notes
    if public.budget == "period":
        return even
    if (key := public.setting[2:]) not in notes:
        notes[key] = protocol.asked(mediator, partial(_shares, mediator, public))
    return even if notes[key] is None else even * math.sqrt(notes[key][public.period])


def _shares(mediator: Any, public: Public) -> Array | None:
    if (weights := mediator.spending(_Timeless(public))) is None:
        return None
    weights = checks.numeric("spending", weights).astype(float)
    if weights.shape != (public.periods,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise MediatorError(f"spending must return {public.periods} positive weights, or None")
    return weights / weights.mean() * (1 - 1e-12)  # So that rounding never overspends
