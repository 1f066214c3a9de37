"""What a survey that loads may still have got wrong. Each doubt stands beside any verdict."""

import re
from collections.abc import Iterator

import numpy as np

from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.survey import codes, names
from spectrum_env.scenarios.survey.table import Table
from spectrum_env.support.checks import Array

#: A Wi-Fi channel with a width, a side or a partner. "36,80" is read as a decimal.
_BONDED = re.compile(
    r"(\d{1,3})(?:[+-]|[lu]|\s*\+\s*\d+|\s*[/(_ ]\s*(?:v?ht|he)?(?:20|40|80|160)\D*|\s*v?ht\d+.?"
    r"|(?:(?<=[3-9]\d)|(?<=1\d\d))\.(?:4|8|16))"
)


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
            f"{header.entries[table.user.key[0]].strip()!r} is the same in every row, so there is "
            f"one user. Choose with {' or '.join(header.option({'user': key}) for key in keys)}"
            + "; an empty list makes each row a user"
            * (table.channel is None)
        )
    for column in table.columns:
        if quantity == "rate" and names.ADVERTISED.search(names.plain(column.name)):
            yield f"{column.name!r} seems to be an advertised rate, and no measurement"
            break
    values = table.value[~np.isnan(table.value)]
    if quantity != "rate" and options.not_heard != () and (floor := codes.floor_code(values)):
        given = [*(options.not_heard or ()), floor[0]]
        named = [each if isinstance(each, str) else f"{each:g}" for each in given]
        yield (
            f"{floor[0]:g} is in {np.mean(values == floor[0]):.1%} of the readings, and "
            f"{floor[1]:g} dB under the weakest other, so it may be a code for no link. If so, "
            f"name it in not_heard (--not-heard {' '.join(named)}); if not, give not_heard=[]"
        )
    decimals = [each for each in channels if "." in each]
    in_steps = 2 * len(decimals) > len(channels) or not all(map(_BONDED.fullmatch, decimals))
    for label in (each for each in channels if not (in_steps and each in decimals)):
        if (bonded := _BONDED.fullmatch(label)) and bonded[1] in channels:
            yield (
                f"channel {label[:40]!r} seems to be channel {bonded[1]} at another width, but is "
                "read as one apart from it; give both one label"
            )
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
