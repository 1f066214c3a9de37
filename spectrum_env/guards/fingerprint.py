"""The fingerprint of a user's code, which tells whether a stored result may be stale.

Whatever hashes a user's code is here. What the code consists of is found by `Snapshot`.
"""

import hashlib
import inspect
import json
import linecache
import warnings
from contextlib import suppress
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from spectrum_env.guards.snapshot import Snapshot


def fingerprint(*things: Any) -> str | None:
    """A digest of some objects or functions, and of all the code and values that they can reach.

    It is the same in every process, and None if some of that cannot be seen. Installed libraries
    count by name alone.
    """
    snapshot, digest = Snapshot(*things), hashlib.sha256()
    for each in snapshot.values:
        digest.update(each.tobytes() if isinstance(each, np.ndarray) else ascii(each).encode())
    return digest.hexdigest() if snapshot.complete else None


def portable_fingerprint(kind: type, only_numbers: bool = False) -> str:
    """A digest of the text that a class can reach, and of the plain data in globals and classes.

    That sees less, but is the same under any version of Python, so it suits a file.
    """
    snapshot = Snapshot(kind)
    texts = set(filter(None, (_loaded_source(each.__code__) for each in snapshot.functions)))
    for name, value in snapshot.named:
        if isinstance(value, int | float):
            texts.add(f"{name} = {value!r}")
        elif not only_numbers and name != "ranges":
            with suppress(TypeError, ValueError):
                texts.add(f"{name} = {json.dumps(value, default=np.ndarray.tolist)}")
    return hashlib.sha256("\n".join(sorted(texts)).encode()).hexdigest()[:16]


def source_digest(code: Any) -> str | None:
    """A digest of the text of one module, class or function, by which stored files name it."""
    text = _source(code)
    return None if text is None else hashlib.sha256(text.encode()).hexdigest()


def _loaded_source(code: CodeType) -> str | None:
    """A function's text. If its file has been edited since the import, that is its bytecode."""
    text = _source(code)
    if text is None or code in _compiled("".join(linecache.getlines(code.co_filename))):
        return text
    return str(fingerprint(code))


@lru_cache(maxsize=16)
def _compiled(module: str) -> list[CodeType]:
    """All the code in a module's text."""
    found = []
    with suppress(SyntaxError), warnings.catch_warnings(action="ignore"):
        found.append(compile(module, "", "exec", dont_inherit=True))
    for code in found:
        found += [each for each in code.co_consts if isinstance(each, CodeType)]
    return found


def _source(code: Any) -> str | None:
    with suppress(OSError, TypeError):  # Code that was typed at a prompt or generated has none.
        return inspect.getsource(code)
    return None
