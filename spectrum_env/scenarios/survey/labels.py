"""Refuses labels that would make a user or a channel out of a slip."""

from typing import NoReturn

import numpy as np

from spectrum_env.scenarios.survey import names
from spectrum_env.scenarios.survey.table import Labels, Table
from spectrum_env.support.files import refuse

_SUMMARIES = {"total", "sum", "mean", "average", "all"}


def check(table: Table) -> None:
    """Look for a summary row, one user under two spellings, and a stray word for a channel."""

    def stop(labels: Labels, place: int, cause: str) -> NoReturn:
        line = table.line[np.argmax(labels.of_row == place)]
        refuse(table.header.path, line, f"{labels.names[place][:40]!r} {cause}")

    user, channel = table.user, table.channel
    alike = [*map(names.likeness, user.names)]
    for word in sorted(_SUMMARIES.intersection(alike)):
        stop(user, alike.index(word), "looks like a summary row; remove or rename it")
    if channel is None:
        return

    if "user" not in table.header.picked and len(set(alike)) < len(alike):
        first: dict[str, int] = {}
        twins = [(j, i) for i, name in enumerate(alike) if (j := first.setdefault(name, i)) != i]
        for pair in twins[:16]:  # Two that are heard on the same channels are both whole users.
            if len({np.unique(channel.of_row[user.of_row == i]).tobytes() for i in pair}) > 1:
                advice = table.header.option({"user": user.key})
                cause = f"may be the user {user.names[pair[0]][:40]!r}; spell them alike, or keep"
                stop(user, pair[1], f"{cause} both with {advice}")

    words = [i for i, name in enumerate(channel.names) if names.channel_number(name) is None]
    rows = np.bincount(channel.of_row)
    for place in words:
        stray = len(words) == 1 and len(rows) > 2 and rows[place] == 1 and rows.max() > 1
        if stray or names.BROKEN.fullmatch(channel.names[place]):
            stop(channel, place, "does not seem to be a channel; correct it, or remove its row")
