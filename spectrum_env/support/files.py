"""Reads files, however users saved them, and writes files that are never half done."""

import gzip
import json
import os
import uuid
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

StrPath = str | os.PathLike[str]


def refuse(path: StrPath, line: int | None, cause: str) -> NoReturn:
    """Raise the `ValueError` for a bad file."""
    where = "" if line is None else f", line {line}"
    raise ValueError(f"{os.fspath(path)}{where}: {cause}") from None


def read_text(path: StrPath, limit: int) -> str:
    """A text file of up to `limit` bytes, in any encoding and perhaps gzipped."""
    import chardet

    data = _read_bytes(path, limit)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        refuse(path, None, "this is a workbook or a zip archive; save it as plain text (CSV)")
    try:
        text = data.decode(chardet.detect(data, max_bytes=limit)["encoding"] or "ascii")
    except UnicodeDecodeError:
        refuse(path, None, "this is not text, or it is cut short; save it as UTF-8")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        refuse(path, line, "this is not text (it holds a NUL byte); save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _read_bytes(path: StrPath, limit: int) -> bytes:
    too_large = f"the limit is {limit / 2**20:g} MiB"
    try:
        if os.path.getsize(path) > limit:
            refuse(path, None, f"the file is too large; {too_large}")
        with open(path, "rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if zipped else file).read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        refuse(path, None, f"the gzip data is damaged or cut short ({error})")
    except OSError as error:
        refuse(path, None, f"cannot be read: {error.strerror}")
    if len(data) > limit:
        refuse(path, None, f"the file is too large once decompressed; {too_large}")
    return data


def write_atomically(path: StrPath, content: bytes | str) -> None:
    """Replace a file in one step, so that it is never half written."""
    target = Path(path)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        draft.unlink(missing_ok=True)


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
