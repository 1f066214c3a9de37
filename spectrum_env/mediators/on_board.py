"""`BoardMediator`: the base of mediators that are private by construction, and how they are run."""

import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from types import MethodType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from spectrum_env import engine
from spectrum_env.engine import OWN, Packed
from spectrum_env.mediators import protocol
from spectrum_env.mediators.board import Board, Sensing, Users
from spectrum_env.mediators.private import Cell, Private, refuse
from spectrum_env.mediators.protocol import MediatorError, Memory, Public, Reports
from spectrum_env.privacy import Guarantee, gaussian_mu
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

#: In a cell's memory: the noise on sensing that was paid for, and the period that it is meant for.
SIGMA, PERIOD = "board: sigma", "board: period"


class Kept(NamedTuple):
    """A cell's memory for one `period`, and in a city whose its private rows are."""

    values: Packed
    period: int
    members: Array | None


class BoardMediator:
    """A mediator that sees its users only through the board, and so is jointly private.

    Write `play`. For memory, add `initial_memory(public)` or `initial_user_memory(public)`, each a
    dict of numbers and arrays; for sensing, `senses_load = True`. docs/board.md is the manual.
    It guards against mistakes. It is no sandbox: code that reaches for private attributes can leak.
    """

    __slots__ = ("_replayer",)
    senses_load: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        remembers = cls.senses_load or hasattr(cls, "initial_user_memory")
        if remembers and not hasattr(cls, "initial_memory"):
            cls.initial_memory = _nothing  # type: ignore[attr-defined]
        options = getattr(cls, "__dataclass_fields__", {})
        for name in vars(cls).keys() & options.keys() - inspect.get_annotations(cls).keys():
            if "__init__" not in vars(cls) and name in inspect.signature(cls).parameters:
                warnings.warn(
                    f"{cls.__name__}.{name} is ignored, as the constructor sets it: "
                    f"write {cls.__name__}({name}=...)",
                    stacklevel=2,
                )

    def play(self, users: Users, board: Board, public: Public) -> Any:
        """One period of one cell. Return the suggestions: (n, k), each row a distribution."""
        raise NotImplementedError("a BoardMediator needs a method play(users, board, public)")

    def spending(self, public: Public) -> Any:
        """Under an episode's budget, a positive weight for each period; None spends it evenly.

        It cannot depend on the cell or the period, so a user who moves spends no more.
        """
        return None

    def guarantee(self, public: Public) -> Guarantee:
        """All that is ever published of one period is one Gaussian mechanism."""
        _replayer(self).refresh()
        mu, even = _mu(self, public), gaussian_mu(public.epsilon, public.delta)
        tail = mu * (mu / 2 + math.sqrt(2 * math.log(1 / public.delta)))
        return Guarantee(public.epsilon if mu == even else tail, public.delta, mu)

    def suggest(
        self, reports: Reports, public: Public, rng: np.random.Generator, *memory: Memory
    ) -> Any:
        """One cell's suggestions and, if it is given one, its new memory."""
        n, k = public.n_users, public.n_channels
        shapes = np.shape(reports.strategy), np.shape(reports.application), np.shape(reports.load)
        if shapes != ((n, k), (n,), (n,)):
            raise ValueError(f"public has {n} users and {k} channels, but the reports are {shapes}")
        strategy, (load, application) = (
            engine.empty(1, n, k),
            map(np.atleast_2d, (reports.load, reports.application)),
        )
        strategy[0] = reports.strategy
        sensed = None if reports.sensed is None else np.reshape(reports.sensed, (1, k))
        cells = Reports(application, load, strategy, sensed)
        kept = None
        if memory:
            named = _floats(self, memory[0])
            period = int(named.pop(PERIOD, -1))
            if any(name.startswith(OWN) and len(each) != n for name, each in named.items()):
                raise MediatorError(
                    "the cell's users have changed, and suggest is not told whose memory is whose; "
                    "in a city, give the game a mediator with users.memory itself, not a wrapper"
                )
            kept = Kept(Packed.of(named, n), period, None)
        start = rng.bit_generator.state

        def rewound(_: int) -> np.random.Generator:
            rng.bit_generator.state = start
            return rng

        (after,) = advise(self, cells, public, rewound, [kept], None)
        return (
            (strategy[0], after.values.named() | {PERIOD: after.period}) if memory else strategy[0]
        )

    def __getstate__(self) -> Any:
        state: Any = super().__getstate__()
        if isinstance(state, tuple):  # Traces are made anew in a copy.
            slots = {name: value for name, value in state[1].items() if name != "_replayer"}
            return (state[0], slots) if slots else state[0]
        return state


def _nothing(mediator: BoardMediator, public: Public) -> Memory:
    return {}


def runs_on_board(mediator: Any) -> bool:
    """Whether a mediator's privacy is proved: it is a `BoardMediator` that keeps to the board."""
    return issubclass(type(mediator), BoardMediator) and (
        MethodType(_SUGGEST, mediator) == mediator.suggest
        and MethodType(_GUARANTEE, mediator) == mediator.guarantee
    )


_SUGGEST, _GUARANTEE = BoardMediator.suggest, BoardMediator.guarantee


def start_afresh(mediator: BoardMediator) -> None:
    """Forget what was worked out from a mediator, which may since read a file that has changed."""
    object.__setattr__(mediator, "_replayer", engine.Replayer(mediator))


def _replayer(mediator: Any) -> engine.Replayer:
    if not hasattr(mediator, "_replayer"):
        start_afresh(mediator)
    return mediator._replayer


def advise(
    mediator: Any,
    reports: Reports,
    public: Public,
    rng_of: Callable[[int], np.random.Generator],
    memories: Sequence[Kept | None],
    members: Array | None,
) -> list[Kept]:
    """Replace the reported strategies of some alike cells with suggestions; return their memories.

    Every array has a leading axis of cells. In a city, `members` says who each cell's users are.
    """
    (replayer := _replayer(mediator)).refresh()
    notes, period, mu = replayer.notes, public.period, _mu(mediator, public)
    setting = public.setting, mu, period + 1 >= public.periods and mediator.senses_load
    own = [None] * len(memories) if members is None else members
    before, forms, first = [], [], 0
    for memory, users in zip(memories, own, strict=True):
        follows = memory is not None and memory.period == period
        same = follows and (users is None or np.array_equal(users, memory.members))  # type: ignore[union-attr,arg-type]
        before.append(
            values := memory.values
            if memory and same
            else _recalled(mediator, public, memory, users)
        )
        forms.append((values.shapes, follows and reports.sensed is not None))

    def key() -> Any:
        return setting, period if "timed" in notes else None

    after: list[Packed] = []
    for end in range(1, len(forms) + 1):  # Each run of cells whose memories have one form
        if end == len(forms) or forms[end] != forms[first]:
            run = slice(first, end)
            after += replayer.run(
                partial(_play, mediator, public, mu, notes),
                key,
                reports.strategy[run],
                (reports.load[run], reports.application[run]),
                reports.sensed[run] if forms[first][1] else None,  # type: ignore[index]
                before[run],
                lambda c, first=first: rng_of(first + c),  # type: ignore[misc]
            )
            first = end
    return [Kept(values, period + 1, users) for values, users in zip(after, own, strict=True)]


def _recalled(mediator: Any, public: Public, memory: Kept | None, members: Array | None) -> Packed:
    """A cell's memory where there is none, or users have come and gone. Newcomers start anew."""
    if not protocol.remembers(mediator):
        return _NOTHING
    named = memory.values.named() if memory else _initial(mediator, "initial_memory", public)
    if hasattr(mediator, "initial_user_memory"):
        for name, value in _initial(mediator, "initial_user_memory", public).items():
            rows = np.repeat(value[None], public.n_users, axis=0)
            if memory and memory.period == public.period:
                _, now, then = np.intersect1d(members, memory.members, True, True)  # type: ignore[call-overload]
                rows[now] = named[OWN + name][then]
            named[OWN + name] = rows
    return Packed.of(named, public.n_users)


_NOTHING = Packed.of({}, 1)


def _initial(mediator: Any, method: str, public: Public) -> Memory:
    return _floats(mediator, protocol.asked(mediator, partial(getattr(mediator, method), public)))


def _floats(mediator: Any, memory: Any) -> Memory:
    try:
        checked = protocol.checked_memory(memory)
    except (TypeError, ValueError) as error:
        raise protocol.faulty(mediator, error) from None
    return {name: np.asarray(value, float)[()] for name, value in checked.items()}


def _play(
    mediator: Any,
    public: Public,
    mu: float,
    notes: dict[Any, Any],
    strategy: Any,
    columns: Sequence[Any],
    sensed: Any,
    memory: Memory,
    draw: Callable[[int, int | None], Any],
) -> tuple[Any, Memory]:
    """One cell's period, as `engine.Replayer` runs it."""
    cell, real = Cell(public.n_users, public.n_channels), type(strategy) is np.ndarray
    own = {name.removeprefix(OWN): value for name, value in memory.items() if name.startswith(OWN)}
    shared = {name: v for name, v in memory.items() if not name.startswith((OWN, "board: "))}
    sensing = Sensing(
        sensed if SIGMA in memory else None, memory.get(SIGMA), public.period + 1 >= public.periods
    )
    listens = protocol.senses(mediator) and protocol.remembers(mediator)
    users = Users(cell, strategy, columns[0], columns[1], own)
    board = Board(cell, public, mu, draw, shared, sensing if listens else None)
    shapes = {name: np.shape(value) for name, value in own.items()}

    def period() -> tuple[Any, Memory]:
        with np.errstate(all="ignore"):
            answer = mediator.play(users, board, public if real else _Timed.of(public, notes))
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
        kept = board.memory | {OWN + name: cell.open(v) for name, v in users.memory.items()}
        return cell.open(answer), kept | (
            {} if sensing.promised is None else {SIGMA: sensing.promised}
        )

    answer, kept = protocol.asked(mediator, period)
    if np.shape(answer) == (cell.k,) and cell.n != cell.k:  # The same for everyone
        answer = answer + 0 * strategy
    if real:
        return protocol.distributions(mediator, answer, public), _floats(mediator, kept)
    if np.shape(answer) != strategy.shape:
        raise ValueError  # The call with real arrays will say why.
    return answer, kept


class _Timed(Public):
    """Notes it if the period is read, as a trace then holds for that period alone."""

    @classmethod
    def of(cls, public: Public, notes: dict[Any, Any]) -> Public:
        timed = cls(*(getattr(public, each.name) for each in fields(Public)))
        vars(timed)["notes"] = notes
        return timed

    def __getattribute__(self, name: str) -> Any:
        if name == "period":
            vars(self).get("notes", {})["timed"] = True
        return super().__getattribute__(name)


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
    even, notes = gaussian_mu(public.epsilon, public.delta), _replayer(mediator).notes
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
