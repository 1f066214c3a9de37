"""Reads the files that we store. Each says its format, and an unknown format is refused by name."""

import json
from collections.abc import Sequence
from typing import Any

from spectrum_env.support.files import StrPath, read_text, refuse


def read_versioned(path: StrPath, what: str, formats: Sequence[int], limit: int) -> dict[str, Any]:
    """Read a JSON file of up to `limit` bytes in one of the `formats`. It should be `what`."""
    try:
        document = json.loads(read_text(path, limit))
    except json.JSONDecodeError as error:
        refuse(path, error.lineno, f"not valid JSON: {error.msg}")
    except RecursionError:
        document = None
    if not (isinstance(document, dict) and "format" in document):
        refuse(path, None, f"not {what}")
    check_format(path, document["format"], formats)
    return document


def check_format(
    path: StrPath, found: Any, formats: Sequence[int], line: int | None = None
) -> None:
    """Refuse a file of an unknown format."""
    known = " or ".join(map(str, formats))
    if isinstance(found, str):
        cause = (
            f"format is text, but must be a number: write format = {formats[-1]}, with no quotes"
        )
        refuse(path, line, cause)
    if found not in formats:
        refuse(path, line, f"format {found!r} is not known; this version reads format {known}")
