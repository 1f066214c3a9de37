"""Tells installed libraries from a user's own code."""

import sys
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec
from pathlib import Path

from spectrum_env.support.checks import PACKAGES

#: Packages whose functions compute from their arguments alone, and whose names do not change.
SETTLED = frozenset({*PACKAGES, "builtins", "math", "numpy", "scipy"})


def is_installed(package: str, spec: ModuleSpec | None) -> bool:
    """Whether a top-level package comes with Python, or an installer has put it where it is."""
    if package in sys.stdlib_module_names:
        return True
    if spec is None:
        return False
    places = spec.submodule_search_locations or [str(spec.origin)]
    return all(_holds(place, package) for place in places)


@cache
def _holds(place: str, package: str) -> bool:
    path = Path(place)
    if {"site-packages", "dist-packages"}.intersection(path.parts):
        return True
    records = (each.read_text("RECORD") for each in metadata.distributions(path=[str(path.parent)]))
    lines = (line for record in records for line in (record or "").splitlines())
    return any(line.startswith((f"{package}/", f"{package}.py,")) for line in lines)
