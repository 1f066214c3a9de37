"""Which attributes an object holds, and which of them its own code assigns."""

import dis
from collections.abc import Collection, Iterator
from types import CodeType
from typing import Any

from spectrum_env.guards.snapshot import Snapshot, is_ours, names_in

_BY_TEXT = {"setattr", "__setattr__", "__dict__", "vars"}
_IN_PLACE = ("setdefault", "append", "extend", "update", "add")


def held_by(thing: Any) -> dict[str, Any]:
    """Its own attributes, with those in slots that its user's classes declare."""
    held = dict(getattr(thing, "__dict__", ()))
    for kind in type(thing).__mro__:
        slots = () if is_ours(kind) else vars(kind).get("__slots__", ())
        named = (name for name in slots if not name.startswith("__") and hasattr(thing, name))
        held |= {name: getattr(thing, name) for name in named}
    return held


def assigned(kind: type, methods: Collection[str]) -> set[str]:
    """The attributes that these methods of a user's class may change, or code that they name."""
    if is_ours(kind):
        return set()
    codes = [each.__code__ for each in Snapshot(kind).functions]
    names, reached = set(methods), set[CodeType]()
    while more := {code for code in codes if code.co_name in names} - reached:
        reached |= more
        names.update(*(names_in(code)[0] for code in more))
    return {name for code in reached for name in _assigned_in(code)}


def _assigned_in(code: CodeType) -> Iterator[str]:
    """Those of `self` or of an argument that it assigns, or changes in place."""
    owners = {"self", *code.co_varnames[: code.co_argcount]}
    steps = list(dis.get_instructions(code))
    indexed = {_start(step) for step in steps if step.opname in ("STORE_SUBSCR", "STORE_SLICE")}
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        loaded = before.argval if isinstance(before.argval, tuple) else (before.argval,)
        is_own = before.opname.startswith(("LOAD_FAST", "LOAD_DEREF")) and loaded[-1] in owners
        if step.opname == "STORE_ATTR" and (is_own or before.opname == "SWAP"):
            yield step.argval
        in_place = _start(step) in indexed or after.argval in _IN_PLACE
        if step.opname == "LOAD_ATTR" and is_own and in_place:
            yield step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _assigned_in(constant)
        elif isinstance(constant, str) and _BY_TEXT.intersection(code.co_names):
            yield constant


def _start(step: dis.Instruction) -> Any:
    """Where its expression begins in the source."""
    return step.positions and (step.positions.lineno, step.positions.col_offset)
