"""A short seeded trial, which shows whether a mediator and policies depend on their inputs alone.

Networks, cells, forks and twins share those objects. Each copy would read what another wrote in
them, and noise that is not drawn from `rng` would differ between two runs of a pair.
"""

import hashlib
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.game import payoffs, rules
from spectrum_env.game.config import Config
from spectrum_env.game.state import State
from spectrum_env.guards.determinism import check_determinism
from spectrum_env.guards.snapshot import Snapshot, is_ours
from spectrum_env.mediators.board.runtime import runs_on_board
from spectrum_env.mediators.interface.protocol import MediatorError, name_of
from spectrum_env.policies.background import Background, Group
from spectrum_env.policies.protocol import policy_name
from spectrum_env.scenarios.radio import FLOOR_RATE
from spectrum_env.scenarios.sources import Drawn
from spectrum_env.support.checks import Array, warn
from spectrum_env.support.streams import Key

ENTRIES, MOST_PERIODS = 2_000_000, 64  # Of an episode: users x channels x periods
#: Where noise is drawn from elsewhere than `rng`, so many steps are searched for its effect.
SEARCHED_STEPS = 300
#: In each episode, the share of users who act at random, beside one who names a single channel.
DEVIATING = (0.3, 0.0, None)


class _Moment(NamedTuple):
    """The start of a step. The `chosen` actions take the place of those users' own."""

    state: State
    groups: tuple[Group, ...]
    users: Array
    chosen: Array


class Trial(NamedTuple):
    """`answers` names what was answered. `unpaired` is the error for whoever has its own noise."""

    answers: str
    unpaired: ValueError | None = None


def run_trial(config: Config, background: Background, thorough: bool) -> Trial:
    """Play some episodes, and then their steps in reverse. Refuse hidden state.

    The objects are left as they were. What they raise is left for the real game to report.
    """
    theirs = [each for each in (config.mediator, *background.policies) if not is_ours(each)]
    if config.functions and (unsteady := _unsteady(config)):
        return Trial("", unsteady)
    if not theirs and not thorough:
        return Trial("")
    entries = config.layout.n_users * config.layout.n_channels
    found = check_determinism(
        theirs,
        partial(_play, config, background),
        lambda moment: _answers(config, background, moment)[0],
        search=min(SEARCHED_STEPS, 10 * ENTRIES // entries),
    )
    digest = hashlib.sha256(repr(found.answers).encode()).hexdigest()
    if found.noisy is not None:
        kind, who, memory = _named(config, background, found.noisy)
        if found.wrote:
            warn(
                f"{who} has noise of its own, so it cannot be checked for state that changes its "
                f"answers. Copies of a game share that state; keep any in {memory}"
            )
        cause = f"{who} answers differently in two runs with one seed, so gains cannot be paired"
        on_board = who.startswith("mediator") and runs_on_board(config.mediator)
        source = "board.rng" if on_board else "the rng that it is given"
        advice = f"draw all noise from {source}, and keep state only in {memory}"
        if who.startswith("policy"):
            advice += ". A model may draw from the global generators of NumPy or PyTorch, or be "
            advice += "given as Played(model, deterministic=True)"
        return Trial(digest, kind(f"{cause}. It must {advice}; see docs/mediators.md#noise"))
    if found.stateful is not None:
        kind, who, memory = _named(config, background, found.stateful)
        raise kind(
            f"{who} keeps state that changes its answers: in its object, its class or a global. "
            f"Networks, cells, forks and paired runs share that, so keep it in {memory}"
        )
    if found.drew:
        warn(
            "the mediator or a policy draws noise that is not from its rng, or board.rng. A trial "
            "saw no effect of that, but paired runs would not share a rare one; see "
            "docs/mediators.md#noise"
        )
    return Trial(digest)


def utility_mixes_rows(config: Config) -> bool:
    """Whether a user's own utility was seen to make one user's values from another's row."""
    if not (config.utility and callable(config.scenario.utility)):
        return False
    snapshot = Snapshot(*config.functions)
    try:
        state = rules.begin(config, [Key(2**127, 0)])
        rates, level = np.maximum(state.now.rates[0], FLOOR_RATE), config.public().channel_load
        interference = np.random.default_rng(0).uniform(0, 2 * level, rates.shape)
        return config.utility.mixes_rows(rates, state.users.contention[0, :, None], interference)
    except Exception:  # The game will say what is wrong, if it meets that too.
        return False
    finally:
        snapshot.restore()


def _unsteady(config: Config) -> ValueError | None:
    """The error for a utility or a function of rates that answers otherwise when asked again."""
    snapshot = Snapshot(*config.functions)
    try:
        first, again = (rules.begin(config, [Key(2**127, 0)]) for _ in range(2))
        own = config.layout.encoding.decode(config.layout.action(config.layout.n_users)[None])
        values = [payoffs.access(config, first, own).utility for _ in range(2)]
    except ValueError:
        return None
    finally:
        snapshot.restore()
    if isinstance(config.source, Drawn) and (first.users.link != again.users.link).any():
        who, advice = config.source.name, "draw all noise from the rng that it is given"
    elif config.utility and (values[0] != values[1]).any():
        who, advice = f"utility {config.utility.name!r}", "depend on its arguments alone"
    else:
        return None
    return ValueError(
        f"{who} answers differently in two runs with one seed, so gains cannot be paired. "
        f"It must {advice}"
    )


def _play(config: Config, background: Background) -> tuple[list[_Moment], list[dict[int, str]]]:
    layout, moments, answers = config.layout, [], []
    n, k, rng = layout.n_users, layout.n_channels, np.random.default_rng(0)
    steps = min(layout.periods + 1, MOST_PERIODS, max(ENTRIES // (n * k), 2))
    for number, share in enumerate(DEVIATING[: 2 if n * k > ENTRIES else None]):
        keys = (Key(2**127 + number, 0),)
        state, groups = rules.begin(config, keys), background.cast(keys, n)
        for step in range(steps):
            count = 0 if share is None else max(round(share * n), int(step == 0))
            sometimes = (rng.random((5, count)) < 0.5) & bool(share)
            chosen = layout.action(
                count,
                opt_out=sometimes[0] & sometimes[1],
                application=np.where(sometimes[1], -1, rng.integers(len(layout.loads), size=count))
                if share
                else -1,
                report=np.where(sometimes[2], -1, rng.integers(k, size=count)),
                access=np.where(sometimes[3], rng.integers(k, size=count), -1),
                move=sometimes[4] * rng.integers(7, size=count) * layout.mobile,
            )
            moments.append(_Moment(state, groups, rng.choice(n, count, replace=False), chosen))
            found, after = _answers(config, background, moments[-1])
            answers.append(found)
            if after is None:
                break
            state, groups = after
    return moments, answers


def _answers(
    config: Config, background: Background, moment: _Moment
) -> tuple[dict[int, str], tuple[State, tuple[Group, ...]] | None]:
    """Each policy's answer by its place and then the mediator's as -1; and what comes next."""
    found, groups = {}, []
    actions = config.layout.action(config.layout.n_users)[None]
    try:
        for group in moment.groups:
            found[group.index] = "an error"
            own, (after,) = background.actions(config, moment.state, (group,))
            actions[0, group.users] = own[0, group.users]
            found[group.index] = _digest(own)
            groups.append(after)
        actions[0, moment.users], found[-1] = moment.chosen, "an error"
        state = rules.advance(config, moment.state, actions)
    except ValueError:
        return found, None
    found[-1] = _digest(state.advice.suggestion)
    return found, (state, tuple(groups))


def _digest(array: Array) -> str:
    return hashlib.sha256(array.astype(np.float32).tobytes()).hexdigest()


def _named(config: Config, background: Background, place: Any) -> tuple[type[ValueError], str, str]:
    """Of whoever answers in this place: its kind of error, its name, and its memory's."""
    if place < 0:
        return (
            MediatorError,
            f"mediator {name_of(config.mediator)!r}",
            "the memory of initial_memory",
        )
    return ValueError, f"policy {policy_name(background.policies[place])!r}", "context.memory"
