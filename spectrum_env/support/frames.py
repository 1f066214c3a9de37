"""pandas DataFrames, without a dependency: whoever hands one in has pandas already."""

import hashlib
import sys
from typing import Any

MAX_ROWS, MAX_ENTRIES = 5_000_000, 30_000_000


def is_frame(value: Any) -> bool:
    """Whether `value` is a pandas DataFrame."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def digest(frame: Any) -> str:
    """A name for the frame's content, which is refused past the limits."""
    if len(frame) > MAX_ROWS or frame.size > MAX_ENTRIES:
        raise ValueError(
            f"the DataFrame has {len(frame):,} rows and {frame.size:,} entries; the limits are "
            f"{MAX_ROWS:,} and {MAX_ENTRIES:,}. Keep only the columns that you need"
        )
    hashed = sys.modules["pandas"].util.hash_pandas_object
    try:
        rows = hashed(frame)
    except TypeError:  # An entry holds a list.
        rows = hashed(frame.astype(str))
    names = repr([list(frame.index.names), list(frame.columns)])
    return hashlib.sha256(names.encode(errors="replace") + rows.to_numpy().tobytes()).hexdigest()


def as_csv(frame: Any) -> str:
    """The frame with its index, under one line of names. Levels of a name are joined."""

    def name(levels: Any) -> str:
        parts = levels if isinstance(levels, tuple) else [levels]
        return " ".join(" ".join(str(part) for part in parts if part is not None).split())

    names, index = [*map(name, frame.columns)], [*map(name, frame.index.names)]
    index = ["" if each in names else each for each in index]  # It was kept as a column too.
    return frame.set_axis(names, axis=1).rename_axis(index).to_csv(lineterminator="\n")
