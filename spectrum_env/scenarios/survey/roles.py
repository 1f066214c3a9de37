"""Settles which columns are the user and the channel, from their names and their rows."""

from collections.abc import Collection, Mapping

import numpy as np

from spectrum_env.scenarios.survey import names
from spectrum_env.scenarios.survey.header import Header, Key, Option
from spectrum_env.support.checks import Array

MOST_RIVALS = 12


def user_keys(header: Header, read: Collection[int], example: list[str], wide: bool) -> list[Key]:
    """The likeliest key of the user, and then its rivals. `example` is a row."""
    if "user" in header.picked or header.named_users:
        return [*dict.fromkeys(header.named_users + header.users)]
    taken = {
        *read,
        *header.matching(names.NEVER_USER),
        *(i for key in header.channels for i in key),
    }
    unused = [i for i in header.matching() if i not in taken and header.entries[i].strip()]
    if header.users:  # Beside a bare id, only names and text are rivals; beside an index, anything.
        unused = [i for i in unused if wide and "".join(example[i : i + 1]).strip()[:1].isalpha()]
    maybe = [(i,) for i in (*header.matching(names.MAYBE_USER), *unused)[:MOST_RIVALS]]
    return [*dict.fromkeys([*(header.users or [(0,)]), *maybe])]


def other_keys(header: Header, user: Key, read: Collection[int], example: list[str]) -> list[Key]:
    """Unless the user was picked, the columns that may tell its links apart: ends, ids and text."""
    if "user" in header.picked:
        return []
    taken = {*user, *read, *header.matching(names.NEVER_USER), *header.matching(names.INDEX)}
    taken.update(*header.channels)
    texts = [
        i for i, entry in enumerate(example) if entry.strip() and names.number_in(entry) is None
    ]
    likely = [*header.matching(names.LINK_END), *header.matching(names.MAYBE_USER), *texts]
    kept = [i for i in dict.fromkeys(likely) if i not in taken and i < len(header.entries)]
    named = [i for i in kept if header.entries[i].strip()]
    return [(i,) for i in named[:MOST_RIVALS]]


def confirm_user(header: Header, groups: Mapping[Key, Array], wide: bool) -> None:
    """Refuse if the first key is in doubt. `groups` numbers each key's labels by row, from 0."""
    first, *others = groups
    if "user" in header.picked or (header.named_users and not others):
        return
    numbers = [key for key, rows in groups.items() if rows.max() + 1 == len(rows) > 1]
    if header.named_users:  # A bare id that differs in every row is the row's number.
        others = [key for key in others if key in header.named_users or key not in numbers]
    elif first in numbers and not wide:
        options: list[Option] = [{"user": key} for key in others[:3] if key not in numbers]
        name = header.entries[first[0]].strip()
        cause = f"{name!r} differs in every row, so it seems to number the rows, not the users"
        header.refuse(f"ambiguous: {cause}", *options or [{"user": ["COLUMN"]}], {"user": first})
    else:  # A constant is no rival. Nor is a row's number, unless a mere index stands against it.
        others = [
            key for key in others if groups[key].max() and not (header.users and key in numbers)
        ]
    if rivals := [key for key in others if not _alike(groups[first], groups[key])][:3]:
        keys = [first, *rivals] if header.users else [*rivals, first]
        both = [{"user": first + rivals[0]}] if header.users else []
        _refuse_as_ambiguous(header, "user", keys, both)


def confirm_channel(header: Header, groups: Mapping[Key, Array]) -> None:
    """The same for the channel. A frequency beside it may be coarser, as a band is."""
    first, *others = header.channels
    numbered = [(i,) for i in header.matching(names.CHANNEL)]
    rivals = [
        key
        for key in others
        if not _determines(groups[first], groups[key])
        or ((key in numbered) == (first in numbered) and not _alike(groups[first], groups[key]))
    ]
    if rivals:
        _refuse_as_ambiguous(header, "channel", [first, *rivals[:3]], [])


def _refuse_as_ambiguous(
    header: Header, role: str, keys: list[Key], more: list[dict[str, Key]]
) -> None:
    shown = " or ".join(repr(header.entries[key[0]].strip()) for key in keys)
    header.refuse(f"ambiguous: the {role} could be {shown}", *({role: key} for key in keys), *more)


def _determines(first: Array, second: Array) -> bool:
    table = np.zeros(first.max() + 1, second.dtype)
    table[first] = second
    return bool((table[first] == second).all())


def _alike(first: Array, second: Array) -> bool:
    """Whether two keys group the rows in the same way, so that either gives the same survey."""
    return _determines(first, second) and _determines(second, first)
