"""From a survey's entries to numbers."""

import re
from collections.abc import Sequence

import numpy as np

from spectrum_env.scenarios.survey.header import Header
from spectrum_env.scenarios.survey.names import NOTHING, Column, tidy
from spectrum_env.scenarios.survey_options import Codes
from spectrum_env.support.checks import Array
from spectrum_env.support.files import refuse


class Numbers:
    """Parses readings, and refuses a file whose decimal mark is in doubt."""

    def __init__(self, header: Header, columns: list[Column], codes: Codes) -> None:
        self.path, self.columns = header.path, columns
        self.nothing = NOTHING | {code for code in codes or () if isinstance(code, str)}
        self.mark: str | None = None
        self.comma_is_decimal = header.delimiter == ";"

    def parse(self, entries: Sequence[str], lines: Sequence[int]) -> Array:
        """The entries of the rows on these `lines`, row by row. NaN is no reading."""
        if self.nothing != NOTHING:
            entries = ["" if entry.strip().lower() in self.nothing else entry for entry in entries]
        text = "\n".join(entries)
        marks = [mark for mark in ".," if mark in text]
        self.mark = self.mark or min(marks, key=text.index, default=None)
        per_row = len(self.columns)
        for mark in marks:
            if mark != self.mark:
                at = next(i for i, entry in enumerate(entries) if mark in entry)
                self._refuse_as_ambiguous(
                    entries[at], lines[at // per_row], "the file mixes points and commas"
                )
        if marks == [","] and not self.comma_is_decimal:
            commas = [i for i, entry in enumerate(entries) if "," in entry]
            if all(re.fullmatch(r"\s*[1-9]\d{0,2},\d{3}\s*", entries[i]) for i in commas):
                line = lines[commas[0] // per_row]
                self._refuse_as_ambiguous(entries[commas[0]], line, "the comma may group thousands")
            self.comma_is_decimal = True
        try:
            if "_" not in text:  # Python would read 1_0 as 10.
                if marks != [","] and all(entries):
                    return np.fromiter(map(float, entries), float, len(entries))
                return np.array([float(c.replace(",", ".")) if c else np.nan for c in entries])
        except ValueError:
            pass
        return np.array([self._one(entry, lines[i // per_row]) for i, entry in enumerate(entries)])

    def _one(self, entry: str, line: int) -> float:
        text = tidy(entry).lower().replace("\u2212", "-").replace(",", ".")
        if text in self.nothing:
            return np.nan
        column = self.columns[0]
        unit = {"rssi": "dbm", "snr": "db", "rate": "mbps"}.get(column.quantity or "", "")
        try:
            return float(text.removesuffix(unit if column.factor == 1 else "").replace("_", "?"))
        except ValueError:
            hint = f"if it means not heard, leave it empty or give not_heard={entry.strip()[:40]!r}"
            refuse(self.path, line, f"{entry[:40]!r} is not a number; {hint} (--not-heard)")

    def _refuse_as_ambiguous(self, entry: str, line: int, why: str) -> None:
        advice = "use one decimal mark and no thousands separator"
        refuse(self.path, line, f"{entry.strip()[:40]!r} is ambiguous: {why}; {advice}")
