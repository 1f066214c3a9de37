"""From a survey's rows to rates: what counts as a reading, and what is skipped and why."""

import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from spectrum_env.scenarios import radio
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.survey import codes, names
from spectrum_env.scenarios.survey.doubts import check_labels, check_sense, doubts
from spectrum_env.scenarios.survey.table import LIST, WITHOUT_PDR, Labels, Table
from spectrum_env.scenarios.survey_options import Codes
from spectrum_env.support import checks
from spectrum_env.support.checks import Array
from spectrum_env.support.files import refuse

#: Unnamed readings that all lie below this can only be RSSI.
CLEARLY_RSSI = -20


@dataclass(frozen=True, eq=False)
class SurveySummary:
    """What was understood of a survey.

    Attributes
    ----------
    columns : dict
        The names of those that were used, by role.
    measured, unit : str
        The quantity that was read, and its unit.
    users, channels : tuple of str
        Their labels.
    readings : int
        How many there were.
    low, high : float
        The least and the greatest reading.
    mean_rates : ndarray, shape (users, channels)
        In Mbit/s, and 0 where unreachable.
    skipped : dict
        How much was left out, by reason.
    doubts : tuple of str
        What may have been misread.
    """

    columns: Mapping[str, tuple[str, ...]]
    measured: str
    unit: str
    users: tuple[str, ...]
    channels: tuple[str, ...]
    readings: int
    low: float
    high: float
    mean_rates: Array
    skipped: Mapping[str, int]
    doubts: tuple[str, ...] = ()


class Readings(NamedTuple):
    """One entry per reading. `user` and `channel` index the summary's labels."""

    summary: SurveySummary
    rates: Array
    user: Array
    channel: Array


def readings_of(table: Table, options: Scenario) -> Readings:
    """Users come in order of appearance, channels in order of their numbers."""
    skipped = Counter({"rows with another number of fields": table.bad_rows})
    numbers = [code for code in options.not_heard or () if not isinstance(code, str)]
    coded = np.isin(table.value, numbers)
    table = table._replace(value=np.where(coded, np.nan, table.value))
    kept = _usable_rows(table, numbers, skipped)
    table, coded = _only(table, kept), coded[kept]
    check_labels(table)
    quantity = _quantity(table, options.measured)
    if codes.OUT_OF_RANGE in (options.not_heard or ()):
        outside = _outside(table, quantity)
        table, coded = table._replace(value=np.where(outside, np.nan, table.value)), coded | outside
    _check_values(table, quantity, options.not_heard)
    channels, channel = _channels(table)

    check_sense(table, quantity, channels, options)
    value = table.value * [column.factor for column in table.columns]
    rates = _rates(table, value, quantity, options)
    user = np.broadcast_to(table.user.of_row[:, None], rates.shape)
    shape = len(table.user.names), len(channels)
    if shape[0] > checks.MAX_USERS or shape[0] * shape[1] > checks.MAX_ENTRIES:
        refuse(
            table.header.path,
            None,
            f"{shape[0]:,} users on {shape[1]} channels; the limits are {checks.MAX_USERS:,} "
            f"users and {checks.MAX_ENTRIES:,} pairs of a user and a channel",
        )
    # A rate of 0 is a deep fade on a channel that is heard at other times, else no reading.
    pair, blank = user * shape[1] + channel, np.isnan(rates)
    heard = ~blank & (np.bincount(pair.ravel(), (rates > 0).ravel())[pair] > 0)
    skipped["readings with a code for not heard"] = int(np.sum(coded & blank))
    texts = len(numbers) < len(options.not_heard or ())
    reason = "empty readings, or a text for not heard" if texts else "empty readings"
    skipped[reason] = int(np.sum(blank & ~coded))
    skipped["rates of 0 on a channel never heard"] = int(np.sum(~blank & ~heard))
    live = _live_users(table, heard, options, skipped)

    user, channel = (np.cumsum(live) - 1)[user[heard]], np.broadcast_to(channel, heard.shape)[heard]
    rates, size = np.maximum(rates[heard], radio.LEAST_RATE), int(live.sum()) * shape[1]
    total, count = (np.bincount(user * shape[1] + channel, each, size) for each in (rates, None))
    summary = SurveySummary(
        columns=_columns(table),
        measured=quantity,
        unit=codes.QUANTITIES[quantity][2],
        users=tuple(name for name, lives in zip(table.user.names, live, strict=True) if lives),
        channels=channels,
        readings=len(rates),
        low=float(np.nanmin(value[heard])),
        high=float(np.nanmax(value[heard])),
        mean_rates=checks.read_only((total / np.maximum(count, 1)).reshape(-1, shape[1])),
        skipped=dict(+skipped),
        doubts=tuple(doubts(table, quantity, count.reshape(-1, shape[1]) > 0, options)),
    )
    return Readings(summary, rates, user, channel)


def _usable_rows(table: Table, numbers: list[float], skipped: Counter[str]) -> Array:
    """The rows with a user and one channel. K7 allows others, as does a row with no reading."""
    k7, path = table.declared is not None, table.header.path
    filled = np.asarray(~np.isnan(table.value).all(axis=1))
    kept = np.ones(len(filled), bool)

    def skip(these: Labels, name: str, reason: str, cause: str | None) -> None:
        """With a `cause`, such a row may not hold a reading."""
        if name in these.names:
            rows = kept & (these.of_row == these.names.index(name))
            if cause and (rows & filled).any():
                refuse(path, table.line[(rows & filled).argmax()], cause)
            skipped[reason] += int(rows.sum())
            kept[rows] = False

    reason = "rows with no source or destination" if k7 else "rows with no user"
    skip(table.user, "", reason, None if k7 else "the user is empty")
    if not kept.any():
        refuse(path, table.header.line, "no row has a user: a source and a destination, in K7")
    if channel := table.channel:
        skip(channel, "", "rows with no channel", None if k7 else "the channel is empty, or NA")
        several = "the channel is a list; give each channel a row of its own"
        skip(channel, LIST, "rows with a list of channels", None if k7 else several)
        found = {name: n for name in channel.names if (n := names.channel_number(name)) is not None}
        negative = [name for name, number in found.items() if number < 0]
        for name, number in found.items():
            reason = "rows with a code for a channel"
            if [name] == negative:  # Several are subcarriers, or offsets.
                cause = (
                    f"channel {name} looks like a code for not heard; {_advice(numbers, [number])}"
                )
                skip(channel, name, reason, None if number in numbers else cause)
            elif (
                number in numbers and not filled[channel.of_row == channel.names.index(name)].any()
            ):
                skip(channel, name, reason, None)
        if not kept.any():
            cause = (
                "no row has a channel; readings over all or several channels cannot compare them"
            )
            refuse(path, table.header.line, cause)
    return kept


def _only(table: Table, kept: Array) -> Table:
    """The table of some rows, without labels that none of them has."""

    def left_of(old: Labels) -> Labels:
        used = np.bincount(old.of_row[kept], minlength=len(old.names)) > 0
        left = [name for name, is_used in zip(old.names, used, strict=True) if is_used]
        return Labels(old.key, (np.cumsum(used) - 1)[old.of_row[kept]], left)

    if kept.all():
        return table
    return table._replace(
        line=table.line[kept],
        value=table.value[kept],
        user=left_of(table.user),
        channel=table.channel and left_of(table.channel),
        pdr=None if table.pdr is None else table.pdr[kept],
        others={place: labels[kept] for place, labels in table.others.items()},
    )


def _quantity(table: Table, measured: str | None) -> str:
    quantity, name = table.columns[0].quantity, table.columns[0].name
    by_unit = quantity == "snr" and not (measured or names.says_snr(name))
    if by_unit and np.nanmedian(np.append(table.value, 0)) < CLEARLY_RSSI:
        cause = f"ambiguous: {name!r} is in dB, as an SNR is, but its values are like RSSI"
        advice = "choose with measured='rssi' or 'snr' (--measured)"
        refuse(table.header.path, table.header.line, f"{cause}; {advice}")
    if quantity:
        return quantity
    plain = table.value[~np.isin(table.value, codes.USUAL_CODES)]
    if (plain >= CLEARLY_RSSI).any() or not (table.value < CLEARLY_RSSI).any():
        refuse(
            table.header.path,
            table.header.line,
            "ambiguous: the columns do not say what they hold; name them like rssi_11, snr_11 or "
            "rate_11, or choose with measured='rssi', 'snr' or 'rate' (--measured)",
        )
    return "rssi"


def _outside(table: Table, quantity: str) -> Array:
    low, high, _ = codes.QUANTITIES[quantity]
    value = table.value * [column.factor for column in table.columns]
    return (value < low) | (value > high)


def _check_values(table: Table, quantity: str, not_heard: Codes) -> None:
    """Refuse a value out of range, or one that looks like a code unless `not_heard` is empty."""
    low, high, unit = codes.QUANTITIES[quantity]
    value = table.value * [column.factor for column in table.columns]
    outside = _outside(table, quantity)
    found = np.unique(table.value[outside]).tolist()
    if not_heard != () and len(found) < 4:
        found += codes.suspects(table.value[~outside & ~np.isnan(value)], quantity, not not_heard)
    if not_heard != () and not found and quantity != "rate":
        found = codes.floor_code(table.value[~np.isnan(value)])
    if not found:
        return

    def stop(bad: Array, cause: str) -> NoReturn:
        refuse(table.header.path, table.line[bad.any(axis=1).argmax()], cause)

    advice = _advice(not_heard or (), found[:8])
    if outside.any():
        cause = f"{quantity} {value[outside][0]:g} is outside {low:g} to {high:g} {unit}"
        rows, drop = int(outside.any(axis=1).sum()), [*(not_heard or ()), codes.OUT_OF_RANGE]
        if rows > 1:
            cause += f", as in {rows:,} rows in all"
        stop(
            outside,
            f"{cause}; {advice if len(found) < 4 else _advice(tuple(drop), [], 'to drop them')}",
        )
    bad = np.isin(table.value, found)
    stop(
        bad,
        f"{quantity} {table.value[bad][0]:g} looks like a code for not heard, as it is implausible "
        f"or apart from the other readings ({np.sum(table.value == table.value[bad][0]):,} times); "
        f"{advice}. If every value is a true reading, give not_heard=[] (--not-heard alone)",
    )


def _advice(
    given: "Codes | list[float]",
    found: list[float],
    purpose: str = "if it means that nothing was heard",
) -> str:
    both = [*(given or ()), *found]
    both = [
        c if isinstance(c, str) else int(c) if c.is_integer() else c if np.isfinite(c) else str(c)
        for c in both
    ]
    option = f"not_heard={both[0] if len(both) == 1 else both!r}"
    flag = f"--not-heard {shlex.join(map(str, both))}"
    return f"{purpose}, give {option} ({flag})"


def _channels(table: Table) -> tuple[tuple[str, ...], Array]:
    """The labels in order, and the place among them of each row or each column."""
    spelled = table.channel.names if table.channel else [c.channel or "" for c in table.columns]
    if len(listed := {*spelled, *(table.declared or ())}) > checks.MAX_CHANNELS:
        cause = f"{len(listed):,} channels; the limit is {checks.MAX_CHANNELS}"
        refuse(table.header.path, table.header.line, cause)
    numbers = {name: names.channel_number(name) for name in listed}
    ordered = sorted(listed, key=lambda name: (numbers[name] is None, numbers[name] or 0, name))
    place = np.array([ordered.index(name) for name in spelled])
    return tuple(ordered), place[table.channel.of_row, None] if table.channel else place


def _rates(table: Table, value: Array, quantity: str, options: Scenario) -> Array:
    """Mbit/s; NaN is no reading. Under `pdr`, a row that delivered nothing has a rate of 0."""
    rates = value
    if quantity != "rate":
        snr_db = value - (options.noise_dbm if quantity == "rssi" else 0)
        rates = options.bandwidth_mhz * radio.efficiency(radio.from_db(snr_db))
    if (pdr := table.pdr) is None:
        return rates
    if (bad := ~((pdr >= 0) & (pdr <= 1)) & ~np.isnan(rates)).any():
        row, first = bad.any(axis=1).argmax(), np.broadcast_to(pdr, bad.shape)[bad][0]
        found = "missing" if np.isnan(first) else f"{first:g}"
        cause = f"pdr is {found}; it must be from 0 to 1, or have % in its column's name"
        refuse(table.header.path, table.line[row], f"{cause}. {WITHOUT_PDR}")
    return np.where(pdr == 0, 0, rates * pdr)


def _live_users(table: Table, heard: Array, options: Scenario, skipped: Counter[str]) -> Array:
    """Who is heard at all. Others are expected in K7, under codes, and where columns are picked."""
    live = np.bincount(table.user.of_row, heard.any(axis=1)) > 0
    if not live.any():
        refuse(table.header.path, table.line[0], "every user is heard on no channel")
    k7, picked = table.declared is not None, table.header.picked.keys() - {"user"}
    expected = (
        k7
        or options.not_heard is not None
        or table.pdr is not None
        or (picked and not table.channel)
    )
    if not (live.all() or expected):
        user = int(live.argmin())
        refuse(
            table.header.path,
            table.line[np.argmax(table.user.of_row == user)],
            f"user {table.user.names[user]!r} is heard on no channel; give it a reading or remove "
            "it. With the option not_heard, even an empty one, such users are dropped",
        )
    skipped[f"{'links' if k7 else 'users'} never heard"] = int(np.sum(~live))
    return live


def _columns(table: Table) -> dict[str, tuple[str, ...]]:
    def named(key: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(table.header.entries[i].strip() for i in key)

    found = {"user": named(table.user.key)}
    if table.channel:
        found["channel"] = named(table.channel.key)
    found["value"] = tuple(column.name for column in table.columns)
    if table.pdr_columns:
        found["pdr"] = tuple(column.name for column in table.pdr_columns)
    return found
