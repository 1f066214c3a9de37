"""Scenarios from TOML files."""

import re
import tomllib
import unicodedata
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from spectrum_env.scenarios.scenario import SCENARIOS, Application, Scenario
from spectrum_env.scenarios.survey_options import Columns
from spectrum_env.support import checks
from spectrum_env.support.files import StrPath, check_format, read_text, refuse

FORMAT = 1
MAX_BYTES = 2**20
_KEYS = ("format", "base", *(field.name for field in fields(Scenario)))


def load_scenario(path: StrPath) -> Scenario:
    """Read a scenario from a TOML file. That runs no code.

    Its keys are the fields of `Scenario`, and `base`: the scenario that they are set over. Its name
    is the file's stem, unless it gives one.
    """
    text = read_text(path, MAX_BYTES)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        refuse(path, int(line[1]) if line else text.count("\n") + 1, _invalid(text, str(error)))
    if not document:
        refuse(path, 1, f"the file sets nothing; valid keys: {', '.join(_KEYS)}")
    stated = [document.pop(key) for key in list(document) if key.strip().lower() == "format"]
    for version in stated:  # First, since a later format may have other keys.
        check_format(path, version, [FORMAT], _line_of(text, "format"))
    try:
        return _build(_tidy(document, _KEYS), Path(path))
    except (TypeError, ValueError) as error:
        refuse(path, _line_of(text, str(error)), str(error))


def _invalid(text: str, error: str) -> str:
    """Why it is not TOML. A character that looks like another is named."""
    if place := re.search(r"at line (\d+), column (\d+)", error):
        line = text.split("\n")[int(place[1]) - 1]
        found = line[int(place[2]) - 1 :][:1]
        if found and not found.isascii():
            name = unicodedata.name(found, "unknown character").lower()
            return (
                f"not valid TOML: column {place[2]} has a {name} (U+{ord(found):04X}); type a "
                "plain space, quote or sign in its place, or put the text in quotes"
            )
    return (
        f"not valid TOML: {error}. Lines are `key = value`, with quotes around text, "
        "a point in decimals and # before a comment"
    )


def _build(values: dict[str, Any], path: Path) -> Scenario:
    base = values.pop("base", "urban")
    base = checks.choice("base", base.strip().lower() if isinstance(base, str) else base, SCENARIOS)
    if "applications" in values:
        tables = checks.sequence("applications", values["applications"], 1, checks.MAX_APPLICATIONS)
        values["applications"] = [_application(table) for table in tables]
    if isinstance(values.get("measurements"), str):
        values["measurements"] = str(path.parent / values["measurements"])
    if isinstance(values.get("columns"), dict):
        values["columns"] = _tidy(values["columns"], [field.name for field in fields(Columns)])
    if values.get("offered_load") is False:  # TOML has no None.
        values["offered_load"] = None
    values.setdefault("name", path.stem)
    return replace(SCENARIOS[base], **values)


def _application(table: Any) -> Application:
    if not isinstance(table, dict):
        raise TypeError(f"applications must be tables ([[applications]]), got {table!r}")
    values = _tidy(table, [field.name for field in fields(Application)])
    if "contention" not in values:
        raise ValueError("applications each need a contention")
    return Application(**values)


def _tidy(table: dict[str, Any], valid: Any) -> dict[str, Any]:
    """Keys as Python names them, whatever their case, spaces or hyphens."""
    result = {}
    for key, value in table.items():
        name = re.sub(r"[\s-]+", "_", key.strip().lower())
        if name in result:
            raise ValueError(f"{name} is set twice")
        result[name] = value
    checks.known("key", result, valid)
    return result


def _line_of(text: str, message: str) -> int | None:
    """The line of the first key that `message` names, preferring one with the offending value."""
    lines = [line.lower().replace("-", "_") for line in text.split("\n")]
    value = message.rpartition("got ")[2].strip("'").lower().replace("-", "_")
    for word in re.findall(r"\w+", message):
        key = re.compile(rf"(^|[{{,\[])\s*[\"']?{re.escape(word)}[\"']?\s*[=\]]")
        found = [number for number, line in enumerate(lines, 1) if key.search(line)]
        if found:
            return next((number for number in found if value in lines[number - 1]), found[0])
    return None
