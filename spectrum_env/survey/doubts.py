"""What a survey that loads may still have got wrong. Each doubt stands beside any verdict."""

from collections.abc import Iterator

import numpy as np

from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.support.checks import Array
from spectrum_env.survey import names
from spectrum_env.survey.table import Table


def doubts(
    table: Table, quantity: str, channels: tuple[str, ...], heard: Array, options: Scenario
) -> Iterator[str]:
    """`heard` is (users, channels): who has a reading where."""
    header, users = table.header, len(heard)
    if header.is_data:
        yield f"there is no header, so line {header.line} was read as a reading"
    if 2 * (stuck := int(np.sum(heard.sum(axis=1) == 1))) > users:
        who = "no user has a" if stuck == users else f"{stuck:,} of {users:,} users have no"
        yield (
            f"{who} choice of channel, so there is little to gain or to mediate. A survey needs "
            "readings of each user on several channels"
        )
    if (
        table.user.key
        and len(table.user.names) == 1 < len(table.line)
        and "user" not in header.picked
    ):
        rivals = [(i,) for i in header.matching(names.MAYBE_USER) if i not in table.user.key][:3]
        keys = [*rivals, *[()] * (table.channel is None), table.user.key]
        yield (
            f"{header.cells[table.user.key[0]].strip()!r} is the same in every row, so there is "
            f"one user. Choose with {' or '.join(header.option({'user': key}) for key in keys)}"
            + "; an empty list makes each row a user"
            * (table.channel is None)
        )
    for column in table.columns:
        if quantity == "rate" and names.ADVERTISED.search(names.plain(column.name)):
            yield f"{column.name!r} seems to be an advertised rate, and no measurement"
            break
    for name, kinds in table.kinds.items():
        if len(kinds) > 1:
            yield (
                f"{name!r} mixes kinds of radio ({', '.join(each[:20] for each in kinds[:6])}), "
                "whose channels are not the same; keep the rows of one"
            )
    if quantity != "rate" and (gap := _spacing(table, channels)) < options.bandwidth_mhz / 4:
        yield (
            f"channels are {gap:.3g} MHz apart, but rates assume a width of "
            f"{options.bandwidth_mhz:g} MHz; set bandwidth_mhz and noise_dbm (--bandwidth-mhz, "
            "--noise-dbm)"
        )


def _spacing(table: Table, channels: tuple[str, ...]) -> float:
    """The least MHz between two channels that are named by frequency; else infinite."""
    numbers = np.sort([n for each in channels if (n := names.channel_number(each))])
    words = [table.header.words[i] for i in table.channel.key] if table.channel else []
    named = any("freq" in each for each in words) and len(words) == 1
    if len(numbers) < 2 or numbers[0] < (100 if named else 1e8):
        return np.inf
    per_mhz = 1e6 if numbers[0] >= 1e8 else 1e3 if numbers[0] >= 1e5 else 1
    return float(np.diff(numbers).min() / per_mhz)
