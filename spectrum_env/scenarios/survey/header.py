"""Finds a survey's header line, and which of its columns can play each role."""

import csv
import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NoReturn

from spectrum_env.scenarios.survey import names
from spectrum_env.scenarios.survey_options import Columns
from spectrum_env.support.files import refuse

SEARCHED_LINES = 200
_ANY = re.compile(".*")
_MORE_JSON = re.compile(r'\s*([][{}]|"[^"]*"\s*:)')
#: A date, a time, the lowest and highest Hz, a bin's Hz, a count of samples, and powers.
_SWEEP = re.compile(
    r"\s*\d{4}-\d\d-\d\d[,;\t]\s*[\d:.]+[,;\t]\s*(?P<low>\d{5,}(\.\d*)?)[,;\t]\s*"
    r"(?P<high>\d{5,}(\.\d*)?)([,;\t]\s*[\d.]+){2}[,;\t]\s*-?[\dni]"
)
_NO_USERS = (
    "this is a power sweep, as rtl_power or hackrf_sweep writes one: the energy that one receiver "
    "heard on each frequency. It has no users, and so cannot be a survey, which needs the signal "
    "strength or the rate of each user's own link on each channel"
)
LISTED = 24  # Columns that a message names
#: The places of the columns that together name a user or a channel.
Key = tuple[int, ...]
#: A value of the option `columns`, by places or names.
Option = Mapping[str, Sequence[int | str]]


@dataclass(frozen=True)
class Header:
    """Line `line` of the survey `path`, taken as its header. `given` is the option `columns`."""

    path: str
    line: int
    delimiter: str
    entries: list[str]
    given: Columns

    @cached_property
    def words(self) -> list[str]:
        """The entries, as `names.plain`."""
        return [*map(names.plain, self.entries)]

    def matching(self, pattern: re.Pattern[str] = _ANY) -> list[int]:
        """The columns with such a name, except those that were given a role."""
        taken = {place for places in self.picked.values() for place in places}
        return [
            i for i, name in enumerate(self.words) if pattern.fullmatch(name) and i not in taken
        ]

    def find(self, name: str) -> list[int]:
        """The columns that a name means: exactly, loosely, as a pattern with *, or as a list."""
        loose, entries = names.plain(name), [entry.strip() for entry in self.entries]
        found = [i for i, entry in enumerate(entries) if entry == name.strip()]
        if not found and "*" in name and "," not in name:
            pattern = name.strip().lower().replace("[", "[[]")
            return [i for i, entry in enumerate(entries) if fnmatchcase(entry.lower(), pattern)]
        if not name.strip():  # That is an index.
            return [] if entries[0] else [0]
        found = found or [i for i, word in enumerate(self.words) if loose and word == loose]
        if not (found or name.isascii()):
            found = [i for i, e in enumerate(entries) if names.outline(e) == names.outline(name)]
            found = found if len(found) == 1 else []
        if not found and "," in name and all(parts := [*map(self.find, name.split(","))]):
            return [place for part in parts for place in part]
        return found

    @cached_property
    def missing(self) -> list[str]:
        """The given names that are not here."""
        return [name for each in self.given.given.values() for name in each if not self.find(name)]

    @cached_property
    def picked(self) -> dict[str, Key]:
        """The columns of each role that was given."""
        return {
            role: tuple(dict.fromkeys(place for name in each for place in self.find(name)))
            for role, each in self.given.given.items()
        }

    @cached_property
    def users(self) -> list[Key]:
        """What could be the user, by its name."""
        if "user" in self.picked:
            return [self.picked["user"]]
        surest, *others = map(self.matching, names.USER_NAMES)
        if not surest and "src" in self.words and "dst" in self.words:
            return [(self.words.index("src"), self.words.index("dst"))]
        return [(place,) for place in next(filter(None, (surest, *others)), [])]

    @property
    def named_users(self) -> list[Key]:
        """Those of the `users` whose name says more than `id`."""
        return [key for key in self.users if [self.words[i] for i in key] != ["id"]]

    @property
    def has_index(self) -> bool:
        """Whether the first column is an index without a name."""
        return 0 in self.matching(names.INDEX)

    @cached_property
    def channels(self) -> list[Key]:
        """What could be the channel of a row, by its name."""
        if "channel" in self.picked:
            key = self.picked["channel"]
            return [key] if len(key) == 1 or (key and "value" in self.picked) else []
        return [(i,) for i in self.matching(names.CHANNEL) + self.matching(names.FREQUENCY)]

    @cached_property
    def is_data(self) -> bool:
        """Whether a reading was picked as a column's name. 0, 1, 2, … are the names of pandas."""
        picked = [names.number_in(self.entries[i]) for i in self.picked.get("value", ())]
        counted = [each.strip() for each in self.entries if each.strip()]
        numbered = counted in ([str(i + first) for i in range(len(counted))] for first in (0, 1))
        return bool(self.channels and picked) and None not in picked and not numbered

    def readings(self, wide: bool) -> list[names.Column]:
        """The columns of readings, if the table is `wide` or if it is long."""
        if places := self.picked.get("value") or (self.picked.get("channel", ()) * wide):
            return [names.described(i, self.entries[i], wide) for i in places]
        found = (names.recognised(i, self.entries[i], wide) for i in self.matching())
        return [column for column in found if column]

    def refuse(self, cause: str, *options: Option, tail: str = "") -> NoReturn:
        """Say why, list the columns, and spell out each option that would settle it."""
        shown = ", ".join(repr(entry.strip()[:40]) for entry in self.entries[:LISTED])
        if len(self.entries) > LISTED:
            shown += f" and {len(self.entries) - LISTED:,} more"
        advice = f" Choose with {' or '.join(map(self.option, options))}." if options else ""
        refuse(self.path, self.line, f"{cause}. The columns are {shown}.{advice}{tail}")

    def option(self, roles: Option) -> str:
        """What is given, with these roles, to paste in Python or on the command line."""
        chosen = {role: [*each] for role, each in self.given.given.items()} | {
            role: [self.entries[i].strip() if isinstance(i, int) else i for i in places]
            for role, places in roles.items()
        }
        python = {role: each[0] if len(each) == 1 else each for role, each in chosen.items()}
        words = [f"{role}={name}" for role, each in chosen.items() for name in each]
        text = json.dumps(python, ensure_ascii=False)
        in_words = all(each and all(each) for each in chosen.values())
        flags = shlex.join(words if in_words else [text])
        return f"columns={text} (--columns {flags})"


def find_header(path: str, lines: list[str], searched: int, given: Columns) -> Header:
    """The first of `lines` that names a user and readings; failing that, an index and readings."""
    first, second, *_ = [*filter(str.strip, lines), "}", "}"]
    if re.match(r"\s*(\{\s*(\"|$)|\[\s*([{\[]|$))", first) and _MORE_JSON.match(second):
        advice = "give measurements=pandas.read_json(path), with lines=True for one record a line"
        refuse(path, 1, f"this is JSON with no CSV header; save it as CSV, or {advice}")
    tried: list[Header] = []
    indexed = None
    for header in _candidates(path, lines[:searched], given):
        if _in_a_table(header, tried):
            continue
        tried.append(header)
        if header.missing or not (header.users or header.has_index):
            continue
        read = header.readings(wide=True)
        read = (header.readings(wide=False) or read) if header.channels else read
        understood = sum(map(len, header.users[:1] + header.channels[:1])) + len(read)
        if (
            header.delimiter == " "
            and understood < len(header.entries)
            and not _heads(header, lines)
        ):
            continue  # A sentence that happens to hold these words.
        if read and header.users:
            return header
        if header.channels or len(read) > 1:
            indexed = indexed or header
    if indexed and (indexed.readings(wide=False) or indexed.readings(wide=True)):
        return indexed
    for line, text in enumerate(lines, 1):
        if (sweep := _SWEEP.match(text)) and float(sweep["low"]) < float(sweep["high"]):
            refuse(path, line, _NO_USERS)
    if not tried:
        refuse(path, 1, f"no usable header. {_NEEDED}")
    _explain(max(tried, key=lambda header: (_heads(header, lines), _familiar(header))), lines)


_NEEDED = (
    "A survey needs the columns user, channel and one of rssi (dBm), snr (dB) or rate (Mbit/s); "
    "or user and one column per channel, such as rssi_11, rssi_12"
)


def split(text: str, delimiter: str) -> list[str]:
    """The entries of one line."""
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _candidates(path: str, lines: list[str], given: Columns) -> Iterator[Header]:
    for line, text in enumerate(lines, 1):
        for delimiter in ",;\t| ":
            if delimiter in text and len(entries := split(text, delimiter)) > 1:
                yield Header(path, line, delimiter, entries, given)


def _in_a_table(header: Header, above: list[Header]) -> bool:
    """Whether it has a negative number, as has a row above it that stands under a row of words."""

    def negative(each: Header) -> bool:
        return any((names.number_in(entry) or 0) < 0 for entry in each.entries)

    shape = header.delimiter, len(header.entries)
    alike = [each for each in above if (each.delimiter, len(each.entries)) == shape]
    titled = alike and all(names.number_in(entry) is None for entry in alike[0].entries)
    return bool(titled) and negative(header) and any(map(negative, alike[1:]))


def _heads(header: Header, lines: list[str]) -> bool:
    """Whether the next line is as wide, as a row under a header is."""
    below = next((text for text in lines[header.line :] if text.strip()), "")
    return (
        len(split(below, header.delimiter)) == len(header.entries) > 1 + (header.delimiter == " ")
    )


def _familiar(header: Header) -> tuple[int, bool, int]:
    roles = header.users or header.matching(names.MAYBE_USER), header.channels, _values(header)
    words = sum(not re.match(r"\s*[-+]?\d|\s*$", entry) for entry in header.entries)
    return (
        -len(header.missing),
        header.delimiter != " ",
        sum(map(bool, roles)) * 1000 + min(words, 3),
    )


def _values(header: Header) -> list[int]:
    return [i for i in header.matching() if names.like_readings(header.entries[i])]


def _likely_value(header: Header, lines: list[str]) -> list[int | str]:
    """The column to offer as the readings: its numbers vary, and no device advertises them."""
    rows = [split(text, header.delimiter) for text in lines[header.line :] if text.strip()]
    rows = [row for row in rows if len(row) == len(header.entries)]
    for i in [*_values(header), *header.matching(re.compile(".*quality"))]:
        varies = len(rows) < 3 or len({names.number_in(row[i]) for row in rows}) > 1
        if varies and not names.ADVERTISED.search(header.words[i]):
            return [i]
    return ["COLUMN"]


def _explain(header: Header, lines: list[str]) -> NoReturn:
    """Refuse the line that is most like a header, with the likeliest option."""
    if header.missing:
        header.refuse(f"columns names {header.missing[0]!r}, but no column is called so")
    roles: dict[str, Sequence[int | str]] = {}
    numbered = [i for i in header.matching() if names.like_a_channels(header.entries[i])]
    if not header.channels and not header.readings(wide=True):
        roles["channel"] = numbered if numbered[1:] else ["COLUMN"]
    if not (numbered[1:] or header.readings(wide=True) or header.readings(wide=False)):
        roles["value"] = _likely_value(header, lines)
    # A bare id often numbers the rows, so its rivals are offered first.
    maybe = sorted(header.matching(names.MAYBE_USER), key=lambda i: header.words[i] == "id")[:4]
    users: list[Sequence[int | str]] = [[i] for i in maybe]
    users += [maybe] * (len(maybe) == 2 and not header.users)
    options = [{"user": each} | roles for each in users or [["COLUMN"]]]
    hints = (
        " If the value's name does not say what it is, add measured='rssi', 'snr' or 'rate' "
        '(--measured). In a wide table, list the channels\' columns as "channel". A table with a '
        "column for each user must be transposed first."
    )
    settled = header.named_users or "user" in header.picked
    why = ": there is no channel column" if roles.get("channel") == ["COLUMN"] else ""
    if any((names.number_in(entry) or 0) < 0 for entry in header.entries):
        why = ": this line holds a reading, so there seems to be no header; add one"
    header.refuse(
        f"no usable header{why}. {_NEEDED}",
        *([roles] if settled else options),
        tail=hints if roles else "",
    )
