"""Checks that code depends on its inputs alone, by asking it the same questions several times.

Answers that differ when the questions come in the same order show noise of the code's own. Answers
that differ only when they come in reverse show state that it keeps between them.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

from spectrum_env.guards.side_effects import OWN_NOISE, watching
from spectrum_env.guards.snapshot import Snapshot

Question = TypeVar("Question")
#: Digests of what was answered to one question, by whoever gave each, in the order of answering.
Answers = dict[Any, str]


class Findings(NamedTuple):
    """The first `answers`, and who was first to answer otherwise, if anyone.

    The code `wrote` if it changed anything that it holds, and `drew` if it used noise of its own.
    Neither need change an answer.
    """

    answers: list[Answers]
    noisy: Hashable | None
    stateful: Hashable | None
    wrote: bool
    drew: bool


def check_determinism(
    things: Sequence[Any],
    play: Callable[[], tuple[list[Question], list[Answers]]],
    ask: Callable[[Question], Answers],
    search: int,
) -> Findings:
    """Try `things`, and leave them as they were.

    `play` asks them some questions for the first time, and `ask` repeats one. If they draw noise of
    their own, about `search` questions are repeated in search of its effect.
    """
    snapshot = Snapshot(*things)
    try:
        questions, first = play()
        wrote = bool(snapshot.changed())
        snapshot.restore()
        with watching(snapshot, str) as effects:
            backwards = [ask(each) for each in questions[::-1]][::-1]
        again, drew = first, OWN_NOISE in effects
        for _ in range(search // len(questions) + 1 if drew else backwards != first):
            snapshot.restore()
            if (again := [ask(each) for each in questions]) != first:
                break
    finally:
        snapshot.restore()
    return Findings(
        first, _first_to_differ(first, again), _first_to_differ(first, backwards), wrote, drew
    )


def _first_to_differ(first: list[Answers], then: list[Answers]) -> Hashable | None:
    pairs = zip(first, then, strict=True)
    return next((who for old, new in pairs for who in old if new.get(who) != old[who]), None)
