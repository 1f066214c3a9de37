"""Which attributes an object holds, and which of them its own code assigns."""

import dis
from collections.abc import Collection, Iterator
from itertools import pairwise
from types import CodeType
from typing import Any

from spectrum_env.guards.snapshot import Snapshot, is_ours, names_in

_BY_TEXT = {"setattr", "__setattr__", "__dict__", "vars"}


def held_by(thing: Any) -> dict[str, Any]:
    """Its own attributes, with those in slots that its user's classes declare."""
    held = dict(getattr(thing, "__dict__", ()))
    for kind in type(thing).__mro__:
        slots = () if is_ours(kind) else vars(kind).get("__slots__", ())
        named = (name for name in slots if not name.startswith("__") and hasattr(thing, name))
        held |= {name: getattr(thing, name) for name in named}
    return held


def assigned(kind: type, methods: Collection[str], unless: Collection[str] = ()) -> set[str]:
    """The attributes that these methods of a user's class may assign, or any code that they name.

    Code that the methods of `unless` may reach is left out.
    """
    if is_ours(kind):
        return set()
    codes = [each.__code__ for each in Snapshot(kind).functions]
    reached = _reached(codes, methods) - _reached(codes, unless)
    return {name for code in reached for name in _assigned_in(code)}


def _reached(codes: list[CodeType], names: Collection[str]) -> set[CodeType]:
    names, reached = set(names), set[CodeType]()
    while more := {code for code in codes if code.co_name in names} - reached:
        reached |= more
        names.update(*(names_in(code)[0] for code in more))
    return reached


def _assigned_in(code: CodeType) -> Iterator[str]:
    """On `self`, or on its first argument."""
    owners = {"self", *code.co_varnames[:1]}
    for before, step in pairwise(dis.get_instructions(code)):
        loaded = before.argval if isinstance(before.argval, tuple) else (before.argval,)
        if step.opname == "STORE_ATTR" and (before.opname == "SWAP" or loaded[-1] in owners):
            yield step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _assigned_in(constant)
        elif isinstance(constant, str) and _BY_TEXT.intersection(code.co_names):
            yield constant
