"""Settles which columns hold the readings, and in what unit. It never guesses."""

import re
from collections import Counter

from spectrum_env.scenarios.survey import names
from spectrum_env.scenarios.survey.header import Header, Key, split
from spectrum_env.scenarios.survey.names import Column
from spectrum_env.support.checks import MAX_CHANNELS
from spectrum_env.support.files import refuse


def reading_columns(header: Header, measured: str | None) -> list[Column]:
    """The columns of readings. Each has a `channel` if the table is wide."""
    picked = header.picked
    long = header.readings(wide=False) if header.channels else []
    columns = long or header.readings(wide=True)
    places = [column.place for column in columns]
    _distinct(header, places)
    if rivals := _other_channels(header, columns, bool(long)):
        key, first = rivals[0], columns[0].name
        if "channel" in picked and not long:
            numbered = [place for place in places if place not in key][:1]
            cause = "no column is known to hold the readings"
            header.refuse(cause, {"value": numbered or ["COLUMN"]})
        header.refuse(
            f"ambiguous: {header.entries[key[0]].strip()!r} could be the channel, and numbered "
            f"columns such as {first!r} could be antennas or channels",
            {"channel": key, "value": places[:1] if not long else places},
            {"channel": [], "value": places} if long else {"channel": places},
        )
    if max(Counter(column.quantity for column in columns).values()) > MAX_CHANNELS:
        cause = f"{len(columns):,} columns of readings; the limit is {MAX_CHANNELS} channels"
        header.refuse(f"{cause}, so list those that you want", {"channel": places[:3]})
    if measured == "rssi":
        columns = [
            c._replace(quantity=None, unit="")
            if c.unit == "db" and not names.says_snr(c.name)
            else c
            for c in columns
        ]
    if "value" in picked or (not long and picked.get("channel")):
        if not long and len({column.channel for column in columns}) < len(columns):
            columns = [column._replace(channel=column.name.lower()) for column in columns]
        return columns
    if not long:
        _no_channel_lost(header, places)
    return _one_kind(header, columns, measured)


def _other_channels(header: Header, columns: list[Column], long: bool) -> list[Key]:
    """Columns that could be the channel, where the columns of readings could be the channels."""
    picked = header.picked
    if long:
        return header.channels * (len(picked.get("value", ())) > 1 and "channel" not in picked)
    if "channel" in picked:
        return header.channels
    # Antennas are numbered from 0 or 1, and are few.
    antennas = {column.channel for column in columns} <= set("012345678")
    read = {column.place for column in columns}
    found = header.matching(names.MAYBE_CHANNEL) if antennas else []
    return [
        (i,) for i in header.matching(names.CHANNEL) + found if i not in read
    ] + header.channels * antennas


def _distinct(header: Header, read: list[int]) -> None:
    used = [place for places in header.picked.values() for place in places]
    if twice := [place for place, count in Counter(used).items() if count > 1]:
        header.refuse(f"columns gives {header.entries[twice[0]].strip()!r} two roles")
    entries = Counter(entry.strip().lower() for entry in header.entries)
    for place in {*used, *read, *(i for key in header.users + header.channels for i in key)}:
        entry = header.entries[place].strip()
        if entry and entries[entry.lower()] > 1:
            header.refuse(f"the column {entry!r} appears twice; keep one")


def _no_channel_lost(header: Header, read: list[int]) -> None:
    """Refuse a column that looks like a channel's, but whose name could not be read."""
    likely = [i for i in header.matching() if i in read or names.like_a_channels(header.entries[i])]
    for place in header.matching():
        entry = header.entries[place]
        # Beside an index, every column is likely to be a channel's.
        letters = entry.replace(" ", "").replace("_", "")
        odd = not (
            header.users or place == 0 or letters.isalpha() or (not entry and place > read[-1])
        )
        if place not in read and (odd or names.like_a_channels(entry)):
            header.refuse(
                f"column {entry.strip()!r} is not understood; name a channel's column with one "
                "whole number and a fitting unit, like rssi_11 (dBm), or pick the columns",
                *({"channel": each} for each in dict.fromkeys([(*likely,), (*read,)])),
            )


def _one_kind(header: Header, columns: list[Column], measured: str | None) -> list[Column]:
    kept = [column for column in columns if measured is None or column.quantity in (measured, None)]
    shown = ", ".join(column.name for column in columns[:6])
    if not kept:
        header.refuse(f"measured is {measured!r}, but the readings are in: {shown}")
    if len(kinds := dict.fromkeys(column.quantity for column in kept)) > 1:
        flags = (f"measured={kind!r} (--measured {kind})" for kind in kinds if kind)
        header.refuse(
            f"ambiguous: more than one kind of reading ({shown})",
            tail=f" Choose with {' or '.join(flags)}.",
        )
    for column in kept:
        if len(same := [each for each in kept if each.channel == column.channel]) > 1:
            options = [{"value": [each.place]} for each in same[:3]]
            if column.channel:
                options = [{"channel": [c.place for c in kept if c not in same[1:]]}]
            shown = ", ".join(each.name for each in same)
            header.refuse(
                f"ambiguous: two columns could hold the same readings ({shown})", *options
            )
    return kept


def units_row(header: Header, lines: list[str], places: list[int]) -> tuple[int, list[str]]:
    """The line of a row of units under the header, and its entries; else the header's, and none."""
    below = enumerate(lines[header.line :], header.line + 1)
    line, text = next(
        ((i, text) for i, text in below if text.strip(f" {header.delimiter}")), (0, "")
    )
    entries = split(text, header.delimiter) + [""] * len(header.entries)
    units = [entries[place] for place in places]
    if any(map(names.unit_of, units)) and not re.search(r"\d", "".join(units)):
        return line, entries
    return header.line, []


def in_units(
    header: Header, columns: list[Column], units: list[str], line: int, measured: str | None
) -> list[Column]:
    """The columns with one quantity, on which their names, the `units` and `measured` agree."""
    found, kinds = [], {measured: f"measured is {measured!r}"}
    for column in columns:
        below = names.unit_of(units[column.place]) if units else ""
        if "rssi" in (measured, column.quantity):  # There, dB is a slip for dBm.
            column = column._replace(unit="" if column.unit == "db" else column.unit)
            below = "" if below == "db" else below
        for unit, where in ((column.unit, header.line), (below, line)):
            if unit and not names.quantity_of(unit):
                cause = f"{column.name!r} is in {unit!r}; convert it to dBm, dB or bit/s"
                refuse(header.path, where, cause)
        if column.unit and below and column._replace(unit=below).factor != column.factor:
            refuse(header.path, line, f"the row of units has {below!r} under {column.name!r}")
        found.append(column := column._replace(unit=column.unit or below))
        kinds.setdefault(column.quantity, f"{column.name!r} is {column.quantity}")
        kind = names.quantity_of(column.unit)
        kinds.setdefault(kind, f"the unit {column.unit!r} of {column.name!r} is that of {kind}")
    kinds.pop(None, None)
    if len(kinds) > 1:
        refuse(header.path, line, f"the quantity is in doubt: {', but '.join(kinds.values())}")
    return [column._replace(quantity=next(iter(kinds), None)) for column in found]
