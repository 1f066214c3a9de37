"""Reads the rows of a survey's text, CSV or K7, into arrays."""

import csv
import io
import json
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, count, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.survey import names, roles, values
from spectrum_env.scenarios.survey.header import (
    SEARCHED_LINES,
    Header,
    Key,
    Option,
    find_header,
    split,
)
from spectrum_env.scenarios.survey.names import Column
from spectrum_env.scenarios.survey.numbers import Numbers
from spectrum_env.scenarios.survey_options import Columns
from spectrum_env.support.checks import Array
from spectrum_env.support.files import refuse

MAX_BYTES = 128 * 2**20
MAX_LINES = 5_000_000
_CHUNK = 500  # Rows held at once; many more keep the garbage collector busy.
WITHOUT_PDR = "To leave delivery ratios out, give weight_by_pdr=False (--no-weight-by-pdr)"
LIST = "\0"  # The label of an entry that lists channels


class Labels(NamedTuple):
    """Each row's user or channel, as an index into `names`. A missing one is called ""."""

    key: Key
    of_row: Array
    names: list[str]


class Table(NamedTuple):
    """`value` is (rows, columns), as written. A wide table has no `channel`.

    `declared` are the channels of a K7 trace's line of JSON, and None in any other survey.
    `kinds` has the radios that a column such as `type` names. `others` numbers the labels of the
    columns that may also tell links apart, and `spellings` has those of the columns that may be
    frequencies. `bad_rows` were left out.
    """

    header: Header
    columns: list[Column]
    line: Array
    value: Array
    user: Labels
    channel: Labels | None
    pdr: Array | None
    declared: list[str] | None
    pdr_columns: list[Column]
    kinds: dict[int, list[str]]
    others: dict[int, Array]
    spellings: dict[int, list[str]]
    bad_rows: int


def read_table(path: str, text: str, options: Scenario, searched: int = SEARCHED_LINES) -> Table:
    """The rows of a survey, whose header is among the first `searched` lines."""
    if text.count("\n") > MAX_LINES:
        refuse(path, None, f"the file has too many lines; the limit is {MAX_LINES:,}")
    head = [line[:65536] for line in text.split("\n", SEARCHED_LINES + 8)[: SEARCHED_LINES + 8]]
    header = find_header(path, head, searched, options.columns or Columns())
    declared = _k7_channels(path, head[: header.line - 1])
    if declared is not None and header.delimiter == "," and text.count("[") > head[0].count("["):
        text = re.sub(r"\[[\d, ]{1,2000}\]", lambda found: found[0].replace(",", ";"), text)
    columns = values.reading_columns(header, options.measured)
    top, units = values.units_row(header, head, [column.place for column in columns])
    top -= header.is_data and not units
    columns = values.in_units(header, columns, units, top, options.measured)
    wide, pdr = columns[0].channel is not None, _pdr(header, columns, options.weight_by_pdr)

    example = split(next(filter(str.strip, head[top:]), ""), header.delimiter)
    read = [column.place for column in columns + pdr]
    users = roles.user_keys(header, read, example, wide)
    others = roles.other_keys(header, users[0], read, example)
    channels = [] if wide else header.channels
    radios = [(i,) for i in header.matching(names.RADIO_KIND)]
    tuned = [(i,) for i in header.matching(names.FREQUENCY)] + channels
    spellings: dict[Key, tuple[dict[Any, int], array[int]]] = {
        key: (defaultdict(count().__next__), array("q"))
        for key in users[:1] + tuned + radios
        if key
    }
    rivals = {key: array("q") for key in users[1:] + others}  # Only their hashes are needed.
    readers = [
        (Numbers(header, each, options.not_heard), each, [np.zeros(0)])
        for each in (columns, pdr)
        if each
    ]
    bad: list[int] = []
    lines, rows = array("q"), _rows(text, header, top, bad if options.skip_bad_rows else None)
    while chunk := list(islice(rows, _CHUNK)):
        lines.extend(here := [*map(itemgetter(-1), chunk)])
        for key, (numbering, of_row) in spellings.items():
            of_row.extend(map(numbering.__getitem__, map(itemgetter(*key), chunk)))
        for key, hashes in rivals.items():
            hashes.extend(map(hash, map(str.strip, map(itemgetter(*key), chunk))))
        for numbers, each, parsed in readers:
            entries = map(itemgetter(*(column.place for column in each)), chunk)
            parsed.append(numbers.parse([*(chain(*entries) if len(each) > 1 else entries)], here))
    if len(bad) > len(lines):
        refuse(path, bad[0], "most rows have another number of fields than the header")
    if not lines:
        refuse(path, header.line, "there are no readings below this header")

    def labels(key: Key, spell: Callable[[str], str]) -> Labels:
        if not key:  # Each row is a user.
            return Labels(key, np.arange(len(lines)), [f"row {line}" for line in lines])
        numbering, of_row = spellings[key]
        spelled = (
            [*map(spell, numbering)]
            if len(key) == 1
            else [_joined([*map(spell, each)]) for each in numbering]
        )
        place: dict[str, int] = defaultdict(count().__next__)
        return Labels(
            key, np.array([*map(place.__getitem__, spelled)])[np.asarray(of_row)], [*place]
        )

    def channel_label(entry: str) -> str:
        return LIST if names.is_list(entry, declared is not None) else names.channel_label(entry)

    user = labels(users[0], names.tidy if declared is None else _node)
    found = [labels(key, channel_label) for key in channels]
    groups = {key: np.unique(hashes, return_inverse=True)[1] for key, hashes in rivals.items()}
    roles.confirm_user(header, {user.key: user.of_row} | {e: groups[e] for e in users[1:]}, wide)
    if channel := next(iter(found), None):
        roles.confirm_channel(header, {each.key: each.of_row for each in found})
    value, *rest = (np.concatenate(parsed).reshape(len(lines), -1) for *_, parsed in readers)
    share = None
    if pdr:
        marks = (each.name + (units[each.place] if units else "") for each in pdr)
        share = rest[0] / [100 if re.search("%|percent|pct", e.lower()) else 1 for e in marks]
    written = {key[0]: [*spellings[key][0]] for key in tuned + radios if len(key) == 1}
    return Table(
        header=header,
        columns=columns,
        line=np.asarray(lines),
        value=value,
        user=user,
        channel=channel,
        pdr=share,
        declared=declared,
        pdr_columns=pdr,
        kinds={place: written[place] for (place,) in radios},
        others={key[0]: groups[key] for key in others},
        spellings={key[0]: written[key[0]] for key in tuned if len(key) == 1},
        bad_rows=len(bad),
    )


def _node(entry: str) -> str:
    """A K7 node. pandas writes a column with gaps as 1.0 and nan."""
    node = names.tidy(entry)
    return "" if node.lower() in names.NOTHING else re.sub(r"^(\d+)\.0$", r"\1", node)


def _joined(parts: list[str]) -> str:
    return "" if not all(parts) else LIST if LIST in parts else " -> ".join(parts)


def _pdr(header: Header, readings: list[Column], wanted: bool | None) -> list[Column]:
    """The delivery ratios: one column, or in a wide table one for each channel."""
    if wanted is False:
        return []
    places = list(header.picked.get("pdr") or header.matching(names.PDR))
    by_channel = {
        names.described(i, header.entries[i], wide=True).channel: i
        for i in header.matching()
        if i not in places and names.PDR.fullmatch(re.sub(r"ch(annel)?|\d", "", header.words[i]))
    }
    if by_channel and not places and all(each.channel in by_channel for each in readings):
        places = [by_channel[each.channel] for each in readings]
    elif len(places) != 1 and (wanted or places or by_channel):
        options: list[Option] = [{"pdr": [place]} for place in places[:3]] or [{"pdr": ["COLUMN"]}]
        cause = "weight_by_pdr needs one column of delivery ratios, or one for each channel"
        header.refuse(cause, *options, tail=f" {WITHOUT_PDR}.")
    return [Column(place, header.entries[place].strip(), None, None, "") for place in places]


def _rows(text: str, header: Header, top: int, bad: list[int] | None) -> Iterator[list[Any]]:
    """The rows below line `top`, each with its line number appended.

    One of another width is refused, or its line is added to the `bad` ones.
    """
    source = islice(io.StringIO(text), top, None)
    reader: Any = csv.reader(
        source, delimiter=header.delimiter, skipinitialspace=True, strict=False
    )
    width = max(i for i, entry in enumerate(header.entries) if entry.strip()) + 1
    first, line = next((key[0] for key in header.users if key), 0), top
    try:
        for row in reader:
            start, line = line + 1, top + reader.line_num
            if row and row[0].startswith("# "):
                continue
            if len(row) != width or not row[first].strip() or row[first] == header.entries[first]:
                filled = "".join(row).strip()
                if (
                    not filled
                    or filled.startswith("#")
                    or (row == header.entries and not header.is_data)
                ):
                    continue
                if len(row) < width or "".join(row[width:]).strip():
                    if bad is not None and line == start:
                        bad.append(start)
                        continue
                    comma = header.delimiter == "," and len(row) > width
                    hint = "; with decimal commas, separate by semicolons" if comma else ""
                    if len(row) > 1 and not re.search(r"\d", filled):
                        hint = "; a second table seems to begin here, so save each in its own file"
                    hint += ". To leave out such rows, give skip_bad_rows=True (--skip-bad-rows)"
                    refuse(
                        header.path, start, f"{len(row)} field(s), but the header has {width}{hint}"
                    )
            if line > start and any(entry.count(header.delimiter) >= width - 1 for entry in row):
                refuse(header.path, start, "a quote is opened here and not closed")
            row.append(start)
            yield row
    except csv.Error as error:
        refuse(header.path, line + 1, f"not valid CSV ({error}); is a quote left open?")


def _k7_channels(path: str, preamble: list[str]) -> list[str] | None:
    for line, text in enumerate(preamble, 1):
        if re.match(r'\s*\{\s*["}]', text):
            try:
                return [names.channel_label(str(d)) for d in json.loads(text).get("channels") or []]
            except (ValueError, TypeError, RecursionError) as error:
                refuse(path, line, f"the K7 header must be JSON with a list of channels ({error})")
    return None
