"""Stored results: versioned JSON, CSV that spreadsheets keep as text, and output folders."""

import csv
import hashlib
import io
import json
import math
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from spectrum_env.toolkit import StrPath, read_versioned, write_atomically

FORMAT = 2
MAX_BYTES = 512 * 2**20
#: What our benchmarks write at the top of a folder.
_OURS = re.compile(
    r"cells|jobs|populations|report\.html|(results|tuned|search)(-.+)?\.json"
    r"|(checkpoint|deviator)\.safetensors"
    r"|(results|adoption|adversaries|applications|audit|compare|curves?|evolve|exploitability"
    r"|fig\d|frontier|gains|periods|runs|tradeoff)\.(csv|png|pdf)",
    re.IGNORECASE,
)
_PACKAGES = ("spectrum-env", "numpy", "numba", "gymnasium", "pettingzoo", "stable-baselines3")


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    found = {"python": platform.python_version()}
    for package in (*_PACKAGES, "torch"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def as_json(value: Any, where: str) -> Any:
    """`value` as JSON would give it back. An error says `where` it holds something else."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): as_json(each, f"{where}[{key!r}]") for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each, f"{where}[{index}]") for index, each in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{where} is {value}, which cannot be stored; give None for no value")
    if not isinstance(value, int | float | str | None):
        raise TypeError(f"{where} must be numbers, text, lists and dicts, got {value!r:.60}")
    return value


def as_text(content: Mapping[str, Any]) -> str:
    """`content` with its format version."""
    return json.dumps({"format": FORMAT, **content}, indent=1, allow_nan=False)


def write_json(path: StrPath, content: Mapping[str, Any]) -> None:
    """Write that."""
    write_atomically(path, as_text(content))


def read_json(path: StrPath) -> dict[str, Any]:
    """Read what `write_json` wrote."""
    return read_versioned(path, "a stored result", [1, FORMAT], MAX_BYTES)


def write_files(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Write files by their paths within a folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, content)


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """The rows' scalar fields. Text that could run as a formula gets a leading quote."""
    scalars = [
        {key: _as_text(value) for key, value in row.items() if not isinstance(value, dict | list)}
        for row in rows
    ]
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(key for row in scalars for key in row)))
    writer.writeheader()
    writer.writerows(scalars)
    return buffer.getvalue()


def _as_text(value: Any) -> Any:
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r", "\n"))
    )
    return f"'{value}" if risky else value


def digest(content: Any) -> str:
    """A short name for JSON content."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:10]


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
        theirs = read_json(marker).get("configuration", {})
        changed = sorted(key for key in mine | theirs if mine.get(key) != theirs.get(key))
        if changed:
            raise ValueError(
                f"{folder} holds a run with a different configuration ({', '.join(changed)}); "
                "an edit to a file or a module that it names counts too. Repeat that run to resume "
                "it, or choose another folder"
            )
        return folder
    found = sorted(each.name for each in folder.iterdir()) if folder.exists() else []
    if taken := [name for name in found if _OURS.fullmatch(name)]:
        raise ValueError(
            f"{folder} holds results of an unknown configuration, and a run could replace its "
            f"{taken[0]}; move that, or choose another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    write_json(marker, {"configuration": mine, "found": found})
    return folder


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse to replace a file that was in a folder before its first run."""
    found = read_json(folder / "configuration.json").get("found", ())
    for name in names:
        if name in found and (folder / name).exists():
            raise ValueError(f"{folder / name} is not of this run; move it, and repeat the run")
