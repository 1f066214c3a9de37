"""Tables and paragraphs, written once and shown as text or as HTML. Users' text stays text."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

WIDTH = 100  # Of a paragraph
LONGEST_ENTRY, LONGEST_PARAGRAPH = 120, 1000  # In characters
GAINS = (
    "The gain is the best mean over all users that was found, and the exploitability the best for "
    "one application or user. A better deviator may exist."
)


class Table(NamedTuple):
    """The first column, and any whose header starts with <, is aligned left."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def entries(self) -> list[list[str]]:
        """The headers, and then the rows."""
        headers = [header.removeprefix("<") for header in self.headers]
        return [[_entry(each) for each in row] for row in (headers, *self.rows)]

    def left(self) -> list[bool]:
        return [index == 0 or each.startswith("<") for index, each in enumerate(self.headers)]


#: A table, or a paragraph.
Block = Table | str


def as_text(blocks: Iterable[Block]) -> str:
    """With an empty line above each table."""
    lines = []
    for block in blocks:
        if isinstance(block, str):
            lines += _wrapped(block) or [""]
            continue
        lines += ["", *_wrapped(block.title)]
        entries = block.entries()
        widths = [max(map(len, column)) for column in zip(*entries, strict=True)]
        for row in entries:
            columns = zip(row, widths, block.left(), strict=True)
            padded = (e.ljust(width) if left else e.rjust(width) for e, width, left in columns)
            lines.append("  ".join(padded).rstrip())
    return "\n".join(lines).strip("\n")


def as_html(blocks: Iterable[Block]) -> str:
    """The same, for a notebook or a page."""
    parts = []
    for block in blocks:
        if isinstance(block, str):
            parts.append(f"<p>{html.escape(printable(block, LONGEST_PARAGRAPH))}</p>")
            continue
        sides = ["left" if left else "right" for left in block.left()]
        parts.append(
            f"<p><b>{html.escape(printable(block.title, LONGEST_PARAGRAPH))}</b></p><table>"
        )
        for index, row in enumerate(block.entries()):
            tag = "td" if index else "th"
            cells = (
                f'<{tag} style="text-align: {side}">{html.escape(entry)}</{tag}>'
                for entry, side in zip(row, sides, strict=True)
            )
            parts.append(f"<tr>{''.join(cells)}</tr>")
        parts.append("</table>")
    return "\n".join(parts)


def _wrapped(text: str) -> list[str]:
    text = printable(text, LONGEST_PARAGRAPH)
    return textwrap.wrap(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def _entry(value: Any) -> str:
    if value is None:
        return ""
    return printable(f"{value:.4g}" if isinstance(value, float) else str(value))


def printable(text: str, most: int = LONGEST_ENTRY) -> str:
    """The start of a user's text, with nothing in it that a terminal would obey."""
    return "".join(each if each.isprintable() else "?" for each in text[:most])


class Numbers(NamedTuple):
    """Writes the figures of one unit, with so many decimal `places`. None is left blank."""

    places: int = 3

    @classmethod
    def near(cls, values: Iterable[float | None]) -> "Numbers":
        """With at least three places, and two digits of a twentieth of the largest value."""
        largest = max((abs(each) for each in values if each), default=1)
        return cls(min(max(2 - math.floor(math.log10(largest)), 3), 12))

    def plain(self, value: float | None, sign: str = "") -> str:
        return "" if value is None else f"{value:{sign}z.{self.places}f}"

    def span(self, low: float | None, high: float | None, sign: str = "") -> str:
        return "" if low is None else f"{self.plain(low, sign)} to {self.plain(high, sign)}"

    def within(self, row: Mapping[str, Any], key: str, sign: str = "") -> str:
        """A row's mean, with the half width of its interval if it has one."""
        high = row.get("ci_high" if key == "gain" else f"{key}_high")
        margin = "" if high is None else f" ±{self.plain(high - row[key])}"
        return self.plain(row[key], sign) + margin


def earnings(rows: Iterable[Mapping[str, Any]]) -> tuple[str, str]:
    """The key and the header of what users earn: their utility, or their reward if they pay."""
    if any(row["reward"] not in (None, row["utility"]) for row in rows):
        return "reward", "utility less costs"
    return "utility", "utility"


def epsilons(row: Mapping[str, Any]) -> str:
    """The ε of a period, and beside it what an episode of several spends."""
    if row["periods"] == 1:
        return f"ε={row['epsilon_per_period']:g}"
    each, spent = row["epsilon_per_period"], row["epsilon_spent"]
    parts = [] if each is None else [f"{each:.3g} a period"]
    parts.append("no total stated" if spent is None else f"{spent:.3g} an episode")
    return f"ε={', '.join(parts)}"


def epsilon_columns(rows: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The same as headers, and as each row's entries."""
    keys = {"ε a period": "epsilon_per_period", "ε an episode": "epsilon_spent"}
    if all(row["periods"] == 1 for row in rows):
        keys = {"ε spent": "epsilon_spent"}
    entries = [[row[key] for key in keys.values()] for row in rows]
    return list(keys), [["not stated" if e is None else f"{e:.3g}" for e in row] for row in entries]
