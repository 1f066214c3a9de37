"""Whether a survey makes sense as radio. What could give wrong rates or channels is refused."""

import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.survey import names
from spectrum_env.scenarios.survey.table import Labels, Table
from spectrum_env.support.checks import Array
from spectrum_env.support.files import refuse

OVERLAP = 4  # Channels may be so many times as wide as they are apart, as Wi-Fi's are at 2.4 GHz.
HIGHEST_NUMBER = 255  # Of a channel. Anything higher is taken as a frequency.
LEAST_DB_APART, MOST_UNEXPLAINED = 10, 0.2  # For a column of any name to show two links
_SUMMARIES = {"total", "sum", "mean", "average", "all"}


def check_sense(table: Table, quantity: str, channels: tuple[str, ...], options: Scenario) -> None:
    """Refuse pooled links or radios, channels that overlap, and rates that nobody measured."""
    header = table.header
    _check_links(table, quantity)
    for label in channels:
        if other := _overlapped(label, channels):
            cause = f"channel {label[:40]!r} seems to overlap channel {other}"
            advice = "give it the label of its primary channel, or leave it out with columns"
            refuse(header.path, header.line, f"{cause}; {advice}")
    for place, entries in table.kinds.items():
        found = {e.strip().upper() for e in entries if names.RADIOS.fullmatch(e.strip().lower())}
        if len(found) > 1:
            name, kinds = header.entries[place].strip(), ", ".join(sorted(found))
            cause = f"{name!r} mixes kinds of radio ({kinds}), so keep the rows of one"
            if not table.channel:
                header.refuse(cause)
            values = [column.place for column in table.columns]
            apart = {"channel": (place, *table.channel.key), "value": values}
            header.refuse(f"{cause}, or tell their channels apart", apart)
    for column in table.columns:
        advertised = quantity == "rate" and names.ADVERTISED.search(names.plain(column.name))
        if advertised and not options.measured:
            cause = f"{column.name!r} seems to be an advertised rate, and no measurement"
            header.refuse(cause, tail=" To use it anyway, give measured='rate' (--measured rate).")
    if options.bandwidth_mhz == Scenario.bandwidth_mhz:
        for cause in _too_close(table, quantity, options):
            refuse(header.path, header.line, cause)


def doubts(table: Table, quantity: str, heard: Array, options: Scenario) -> Iterator[str]:
    """What was read rightly, and may yet surprise. `heard` is (users, channels)."""
    header, users = table.header, len(heard)
    if header.is_data:
        yield f"there is no header, so line {header.line} was read as a reading"
    if 2 * (stuck := int(np.sum(heard.sum(axis=1) == 1))) > users:
        who = "no user has a" if stuck == users else f"{stuck:,} of {users:,} users have no"
        yield (
            f"{who} choice of channel, so there is little to gain or to mediate. A survey needs "
            "readings of each user on several channels"
        )
    if _has_one_user(table):
        name, option = header.entries[table.user.key[0]].strip(), header.option({"user": ()})
        yield f"{name!r} is the same in every row; to make each row a user, give {option}"
    yield from _too_close(table, quantity, options)


def _has_one_user(table: Table) -> bool:
    return len(table.user.names) == 1 < len(table.line) and "user" not in table.header.picked


def _check_links(table: Table, quantity: str) -> None:
    """Readings of one user on one channel are its fading, so they must be of one link."""
    header, user = table.header, table.user
    pair = user.of_row
    if table.channel:
        pair = _joined(pair, table.channel.of_row)
    for place, labels in table.others.items():
        links, name = _joined(pair, labels), header.entries[place].strip()
        is_end = names.LINK_END.fullmatch(header.words[place])
        if _has_one_user(table) and labels.min() < labels.max():
            cause = f"{header.entries[user.key[0]].strip()!r} is the same in every row"
            header.refuse(f"ambiguous: {cause}", {"user": [place]}, {"user": user.key})
        if links.max() > pair.max() and (is_end or _far_apart(table, quantity, pair, links)):
            cause = f"{name!r} seems to tell a user's links apart, which would be pooled as fading"
            header.refuse(f"ambiguous: {cause}", {"user": (*user.key, place)}, {"user": user.key})


def _joined(first: Array, second: Array) -> Array:
    """The number of each row's pair of labels."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _far_apart(table: Table, quantity: str, pair: Array, links: Array) -> bool:
    """Whether these links account for most of what would be taken as deep fading."""
    values = 10 * np.log10(table.value.clip(1e-6)) if quantity == "rate" else table.value
    known = ~np.isnan(values)

    def variance(groups: Array) -> float:
        """Within the groups of rows, in each column."""
        cells = (groups[:, None] * values.shape[1] + np.arange(values.shape[1]))[known]
        count = np.bincount(cells)
        means = np.bincount(cells, values[known]) / np.maximum(count, 1)
        freedom = len(cells) - np.count_nonzero(count)
        return float(np.sum((values[known] - means[cells]) ** 2) / freedom) if freedom else np.inf

    pooled = variance(pair)
    return (
        pooled > (LEAST_DB_APART / 2) ** 2 and variance(links) < MOST_UNEXPLAINED * pooled < np.inf
    )


def _overlapped(label: str, channels: tuple[str, ...]) -> str | None:
    """Another channel that a label holds, as "36-40" or "rssi_36+40" do. "36,80" reads as 36.8."""
    if bonded := re.search(r"(\d+)\s*\+\s*\d", label):
        return bonded[1]
    if names.channel_number(label) is None:
        return next((each for each in re.findall(r"\d+", label) if each in channels), None)
    in_steps = 2 * sum("." in each for each in channels) > len(channels)
    width = re.fullmatch(r"([3-9]\d|1\d\d)\.(4|8|16)", label)
    return width[1] if width and width[1] in channels and not in_steps else None


def _too_close(table: Table, quantity: str, options: Scenario) -> Iterator[str]:
    named = [(table.header.entries[place], each) for place, each in table.spellings.items()]
    if not table.channel:
        found = (re.search(r"\d[\d.,]*[\s_(\[]*([kmg]?hz)?", e.name.lower()) for e in table.columns)
        named.append(("", [re.sub(r"[_(\[]", "", each[0]) for each in found if each]))
    gap = min((_spacing(*each) for each in named), default=np.inf)
    if quantity != "rate" and gap * (OVERLAP + 1e-6) < options.bandwidth_mhz:
        yield (
            f"channels are {gap:.3g} MHz apart, but rates assume a width of "
            f"{options.bandwidth_mhz:g} MHz; set bandwidth_mhz and noise_dbm (--bandwidth-mhz, "
            "--noise-dbm)"
        )


def _spacing(column: str, entries: list[str]) -> float:
    """The least MHz between two of a column's entries, if they are frequencies."""
    found = (names.channel_number(names.channel_label(each)) for each in entries)
    numbers = np.unique([each for each in found if each and each > 0])
    unit, whole = re.search("[kmg]?hz", column.lower()), not np.any(numbers % 1)
    if len(numbers) < 2 or "arfcn" in column.lower():
        return np.inf
    if any(
        re.fullmatch(r"[^a-z(]*[kmg]?hz\W*", each.lower()) for each in entries
    ):  # Their labels are in MHz.
        mhz = 1.0
    elif unit:
        mhz = 10.0 ** names.TO_MHZ[unit[0]]
    elif whole and numbers[0] <= (99 if "freq" in column.lower() else HIGHEST_NUMBER):
        return np.inf
    else:  # Radio lies between 10 MHz and 10 GHz, more often than not.
        units = {1e7: 1e-6, 1e4: 1e-3, 10: 1.0, 0: 1e3}
        mhz = next(factor for least, factor in units.items() if numbers[0] >= least)
    return float(np.diff(numbers).min() * mhz)


def check_labels(table: Table) -> None:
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
