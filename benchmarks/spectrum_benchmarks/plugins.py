"""Mediators and policies by name: built in, `package.module:name`, `file.py:name` or a file.

Only a caller's own arguments come here, never a name that a result or a scenario file holds.
"""

import hashlib
import importlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from spectrum_agents import Deviator, load_population
from spectrum_agents.toolkit import holds_population, load_archive
from spectrum_baselines import POLICIES
from spectrum_env import Played, Policy, Wrapped, mediators
from spectrum_env.toolkit import check_policy, checks, name_of, policy_name

IMPORTED = "package.module:name or ./file.py:name"


def listed(name: str, value: Any, most: int = 10_000, least: int = 1) -> tuple[Any, ...]:
    """An argument that takes one value or a list, as a tuple."""
    many = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1
    return checks.sequence(name, value, least, most) if many else (checks.plain(value),)


def labelled(
    name: str,
    specs: Any,
    find: Callable[[Any], tuple[str, Any]],
    most: int = 10_000,
    least: int = 1,
) -> dict[str, Any]:
    """What `find` makes of one spec, a list or a dict of them, by label. "label=spec" sets one."""
    if isinstance(specs, Mapping):
        checks.sequence(name, list(specs), least, most)
        pairs = [(str(label), find(spec)[1]) for label, spec in specs.items()]
    else:
        pairs = [with_label(spec, find) for spec in listed(name, specs, most, least)]
    found: dict[str, Any] = {}
    for label, each in pairs:
        if label in found:
            raise ValueError(
                f"{name} has two with one name, {label!r}; give no two alike, or label them: "
                "{'a': first, 'b': second} in Python, a=first b=second on the command line"
            )
        found[label] = each
    return found


def with_label(spec: Any, find: Callable[[Any], tuple[str, Any]]) -> tuple[str, Any]:
    """`find(spec)`, under the label of "label=spec" if it has one. A path may hold an "=" too."""
    parts = isinstance(spec, str) and re.fullmatch(r"([^=/\\]+)=(.+)", spec)
    if not parts or os.path.isfile(spec) or os.path.isfile(spec.rpartition(":")[0]):
        return find(spec)
    return parts[1], find(parts[2])[1]


def find_mediator(spec: Any) -> tuple[str, Any]:
    """A label and a mediator, from a name, `module:name`, a tuned.json or the object itself.

    "mediator@tuned.json" is that mediator with those options.
    """
    spec = os.fspath(spec) if isinstance(spec, os.PathLike) else spec
    if isinstance(spec, str) and spec.lower().endswith(".json"):
        if "@" in spec and not os.path.isfile(spec):
            own, _, path = spec.partition("@")
            return spec, mediators.make(find_mediator(own)[1], path)
        return spec, mediators.make(spec)
    if isinstance(spec, str) and ":" in spec:
        found = imported(spec)
        if not hasattr(found, "suggest") and callable(found):
            found = _called(spec, found)
        return name_of(found) if hasattr(found, "name") else spec, mediators.make(found)
    if isinstance(spec, str) and spec not in mediators.MEDIATORS:
        valid = ", ".join(mediators.MEDIATORS)
        hint = f"; add its class, as in {spec}:Mine" if spec.endswith(".py") else ""
        raise ValueError(
            f"unknown mediator {spec!r}; choose from {valid}, a tuned.json, {IMPORTED}{hint}"
        )
    return name_of(mediators.make(spec)), spec


def find_policy(spec: Any, others: tuple[str, ...] = ()) -> tuple[str, Policy]:
    """A label and a policy, from a name, `module:name`, a saved model or the policy itself.

    "model@wrapper,wrapper" is that model behind those wrappers, each a `module:name`.
    "model@sampled" or "model@deterministic", also after wrappers, says how it is played.
    "population@policy,label=policy" gives a saved mix the policies that its file only names.
    """
    if not isinstance(spec, str | os.PathLike):
        return policy_name(check_policy(spec)).replace("_", "-"), spec
    spec = os.fspath(spec)
    if spec in POLICIES:
        return spec, POLICIES[spec]
    path, _, named = spec.partition(".safetensors@")
    if named and not os.path.isfile(spec) and holds_population(f"{path}.safetensors"):
        own = dict(with_label(each, find_policy) for each in named.split(","))
        return spec, load_population(f"{path}.safetensors", own)
    parts = re.fullmatch(
        r"(.+?)@(.*:.*|.*\.pkl(,.*)?|(.*,)?(sampled|deterministic))", spec, re.IGNORECASE
    )
    if parts and not os.path.isfile(spec):
        return spec, _equipped(parts[1], parts[2].split(","))
    if spec.lower().endswith(".zip"):
        return spec, load_archive(spec)
    if spec.endswith(".safetensors") or (os.path.isfile(spec) and not spec.endswith(".py")):
        return spec, load_population(spec) if holds_population(spec) else Deviator.load(spec)
    if ":" in spec:
        found = check_policy(imported(spec))
        return policy_name(found) if hasattr(found, "name") else spec, found
    raise ValueError(
        f"unknown policy {spec!r}; choose from {', '.join(dict.fromkeys([*others, *POLICIES]))}, "
        f"a saved .safetensors file, a Stable-Baselines3 .zip, {IMPORTED}"
    )


def _equipped(spec: str, parts: list[str]) -> Policy:
    """A model with what follows its "@": its statistics, its wrappers, and how it is played."""
    statistics = [each for each in parts if each.lower().endswith(".pkl")]
    ways = [each for each in parts if each in ("sampled", "deterministic")]
    if statistics[1:] or ways[1:] or (statistics and not spec.lower().endswith(".zip")):
        raise ValueError(
            f"after {spec}@, give at most one of sampled and deterministic, and for a .zip at most "
            "one .pkl of statistics"
        )
    model = load_archive(spec, *statistics) if statistics else find_policy(spec)[1]
    if wrappers := [each for each in parts if each not in (*statistics, *ways)]:
        model = Wrapped(model, *(imported(each, build=False) for each in wrappers))
    return Played(model, deterministic=ways == ["deterministic"]) if ways else model


def find_rates(spec: str) -> Any:
    """A function, or a .npy file's array. That is mapped, so that its size is checked first."""
    if not spec.lower().endswith(".npy"):
        if ":" not in spec:
            raise ValueError(
                f"rates must be a .npy file, {IMPORTED}; for a CSV, use --measurements"
            )
        return imported(spec)
    try:
        return np.asarray(np.load(spec, mmap_mode="r", allow_pickle=False))
    except (ValueError, EOFError):
        raise ValueError(f"{spec}: not an array of numbers as numpy.save writes one") from None


def imported(spec: str, build: bool = True) -> Any:
    """The object of `module:name` or `file.py:name`; to `build` it, a class is called."""
    module, _, name = spec.rpartition(":")
    _search(os.getcwd())
    is_file = module.endswith(".py") and (os.path.isfile(module) or re.search(r"[/\\]", module))
    with _blamed(spec):
        source = _run(Path(module)) if is_file else importlib.import_module(module)
        if not hasattr(source, name):
            own = [
                key
                for key, each in vars(source).items()
                if getattr(each, "__module__", "") == source.__name__
            ]
            raise AttributeError(
                f"it has no attribute {name!r}; it defines {', '.join(own[:12]) or 'nothing'}"
            )
        found = getattr(source, name)
    return _called(spec, found) if build and isinstance(found, type) else found


def _run(path: Path) -> ModuleType:
    """A file as a module that is named by its content, and that workers are sent whole."""
    source, folder = path.read_bytes(), str(path.resolve().parent)
    name = re.sub(r"\W", "_", f"{path.stem}_{hashlib.sha256(source).hexdigest()[:12]}")
    _search(folder)  # For the modules beside it, as when it is run as a script.
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = os.path.join(folder, path.name)
        try:
            exec(compile(source, module.__file__, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(module)
    return sys.modules[name]


def _search(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)


def _called(spec: str, factory: Any) -> Any:
    with _blamed(spec):
        return factory()


@contextmanager
def _blamed(spec: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {spec!r} as {IMPORTED}: {error!r}") from error
