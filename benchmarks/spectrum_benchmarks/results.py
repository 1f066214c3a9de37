"""Stored results: versioned JSON, CSV that spreadsheets keep as text, and output folders."""

import csv
import hashlib
import io
import json
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from spectrum_benchmarks.display import Results
from spectrum_env.toolkit import StrPath, checks, read_text, refuse, write_atomically

FORMAT = 1
MAX_BYTES = 512 * 2**20
_PACKAGES = ("spectrum-env", "numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3")


class PartialResults(RuntimeWarning):
    """Some of a benchmark's jobs failed."""


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    found = {"python": platform.python_version()}
    for package in (*_PACKAGES, "torch"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def write_json(path: StrPath, content: Mapping[str, Any]) -> None:
    """Write `content` with its format version."""
    write_atomically(path, json.dumps({"format": FORMAT, **content}, indent=1, allow_nan=False))


def load_results(path: StrPath) -> dict[str, Any]:
    """Read a results.json, or the one in a folder."""
    path = Path(path, "results.json") if Path(path).is_dir() else path
    try:
        content = json.loads(read_text(path, MAX_BYTES))
    except json.JSONDecodeError as error:
        refuse(path, error.lineno, f"not valid JSON: {error.msg}")
    except RecursionError:
        refuse(path, None, "not a result: it is nested too deeply")
    version = content.get("format") if isinstance(content, dict) else None
    if version != FORMAT:
        refuse(path, None, f"format {version!r} is not known; this version reads format {FORMAT}")
    if "benchmark" in content:
        _warn_of_failures(content)
    return content


def write_csv(path: StrPath, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write the rows' scalar fields. Text that could run as a formula gets a leading quote."""
    scalars = [
        {key: _as_text(value) for key, value in row.items() if not isinstance(value, dict | list)}
        for row in rows
    ]
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(key for row in scalars for key in row)))
    writer.writeheader()
    writer.writerows(scalars)
    write_atomically(path, buffer.getvalue())


def _as_text(value: Any) -> Any:
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r", "\n"))
    )
    return f"'{value}" if risky else value


def digest(content: Any) -> str:
    """A short name for JSON content."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:10]


def header(benchmark: str, configuration: Mapping[str, Any]) -> dict[str, Any]:
    """What every results.json starts with."""
    setup = {"configuration": configuration, "versions": versions()}
    return {"format": FORMAT, "benchmark": benchmark, **setup}


def store(
    folder: Path | None,
    content: dict[str, Any],
    extras: Callable[[dict[str, Any], Path], None] | None = None,
    kind: type[Results] = Results,
) -> Results:
    """Write results.json, results.csv and any `extras`. Return the content with its `folder`."""
    with checks.warning_once() as said:
        if doubts := mismatches(said.items()):
            content["notes"] = list(dict.fromkeys([*content.get("notes", ()), *doubts]))
    if folder:
        write_json(folder / "results.json", content)
        write_csv(folder / "results.csv", content["rows"])
        if extras:
            extras(content, folder)
    _warn_of_failures(content)
    return kind(content, folder=folder and str(folder))


def mismatches(warnings: Iterable[tuple[str, type[Warning]]]) -> list[str]:
    """Those of some warnings that put a result in doubt, and so are kept with it."""
    return [message for message, category in warnings if category is checks.TraceMismatch]


def _warn_of_failures(content: dict[str, Any]) -> None:
    if failures := content.get("failures"):
        causes = list(dict.fromkeys(str(each["error"]) for each in failures))
        checks.warn(
            f"these results are partial: {len(failures):,} job(s) of {content['benchmark']} "
            f"failed. {' | '.join(causes[:5])}{' | …' * (len(causes) > 5)}. To see where, "
            "print(results['failures'][0].get('traceback'))",
            PartialResults,
        )


def claim_folder(
    out: StrPath | None, benchmark: str, configuration: Mapping[str, Any]
) -> Path | None:
    """Make `out` this run's folder, unless it holds the results of another.

    "{}" in the path stands for a digest of the configuration.
    """
    if out is None:
        return None
    folder = Path(str(out).replace("{}", digest(configuration)))
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the output must be a folder")
    mine = json.loads(json.dumps({"benchmark": benchmark, **configuration}))
    marker = folder / "configuration.json"
    if marker.exists():
        theirs = load_results(marker).get("configuration", {})
        changed = sorted(key for key in mine | theirs if mine.get(key) != theirs.get(key))
        if changed:
            raise ValueError(
                f"{folder} holds a run with a different configuration ({', '.join(changed)}); "
                "repeat that one to resume it, or choose another folder"
            )
        return folder
    if any((folder / name).exists() for name in ("results.json", "results.csv", "cells")):
        raise ValueError(
            f"{folder} holds results of an unknown configuration; choose another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    write_json(marker, {"configuration": mine})
    return folder
