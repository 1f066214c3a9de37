"""The fingerprint of a user's code, which tells whether a stored result may be stale.

Whatever hashes a user's code is here. What the code consists of is found by `Snapshot`.
"""

import hashlib
import inspect
from contextlib import suppress
from typing import Any

import numpy as np

from spectrum_env.guards.snapshot import Snapshot


def fingerprint(*things: Any, portable: bool = False) -> str | None:
    """A digest of some objects or functions, and of all the code and values that they can reach.

    Parameters
    ----------
    *things : object
        A user's mediators, policies or other code. Installed libraries count by name alone.
    portable : bool, default False
        Whether to count only the source text and the numbers among globals and class attributes.
        That sees less, but is the same under any version of Python, so it suits a file that is
        passed on.

    Returns
    -------
    str or None
        The same text in every process. It is None if some of what they hold cannot be seen.
    """
    snapshot, digest = Snapshot(*things), hashlib.sha256()
    if portable:
        texts = {f"{name} = {value!r}" for name, value in snapshot.numbers}
        texts.update(filter(None, (_source(each.__code__) for each in snapshot.functions)))
        return hashlib.sha256("\n".join(sorted(texts)).encode()).hexdigest()[:16]
    for each in snapshot.values:
        digest.update(each.tobytes() if isinstance(each, np.ndarray) else ascii(each).encode())
    return digest.hexdigest() if snapshot.complete else None


def source_digest(code: Any) -> str | None:
    """A digest of the text of one module, class or function, by which stored files name it."""
    text = _source(code)
    return None if text is None else hashlib.sha256(text.encode()).hexdigest()


def _source(code: Any) -> str | None:
    with suppress(OSError, TypeError):  # Code that was typed at a prompt or generated has none.
        return inspect.getsource(code)
    return None
