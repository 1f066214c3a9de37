"""A benchmark's unit of work, and whether its stored result can be used again."""

import hashlib
import importlib.util
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from spectrum_agents.toolkit import has_own_code
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.runner.storage import as_json, digest
from spectrum_env import Networks
from spectrum_env.toolkit import checks, fingerprint, is_ours

#: The keys that a job's file has beside the job's own.
RESERVED = ("format", "fingerprint", "mismatches")


@dataclass(frozen=True)
class Job:
    """A part of a benchmark that needs no other. Where the defaults do, its function is enough.

    Parameters
    ----------
    run : callable
        Takes `tick(done, doing)`, by which it may report a share of its work and a few words.
        It returns a dict that JSON can hold. An entry `files` maps names to bytes or text, which
        are written to the experiment's folder. No two jobs may write one file.
    work : float, optional
        About how long it takes, beside the others. The longest start first. If all jobs say this,
        the report of progress tells the time that is left.
    about : dict, optional
        What its entry of `failures` says of it, beside `job`, `error` and `traceback`.
    fingerprint : callable, optional
        Returns a text that changes whenever the result would, or None if that cannot be told. A
        stored result is used only under the same text. By default it covers the code and the values
        that `run` can reach, but not the files that it reads.
    group : str, optional
        Jobs of one group share a progress bar.
    file : str, optional
        Where in the folder its result is stored. By default that is under jobs/.
    """

    run: Callable[[Tick], Mapping[str, Any]]
    work: float | None = None
    about: Mapping[str, Any] = field(default_factory=dict)
    fingerprint: Callable[[], str | None] | None = None
    group: str | None = None
    file: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.run):
            raise TypeError(
                f"a job is a function of tick that returns a dict, got {self.run!r:.60}"
            )
        if not (self.fingerprint is None or callable(self.fingerprint)):
            raise TypeError(f"a job's fingerprint is a function, got {self.fingerprint!r:.60}")
        if self.work is not None:
            checks.number("a job's work", self.work, 1e-300, 1e300)


def run_unless_stored(job: Job, stored: str | None, tick: Tick) -> tuple[str | None, Any]:
    """The job's fingerprint, and its result or, if that is the `stored` fingerprint, None.

    It runs in the worker, since a fingerprint may run a user's code.
    """
    now = with_our_source(job.fingerprint() if job.fingerprint else fingerprint(job.run))
    if now and now == stored:
        return now, None
    # Only the runner says that a job has ended.
    result = job.run(lambda done, doing="running": tick(min(float(done), 0.99), doing))  # type: ignore[misc]
    if not isinstance(result, Mapping):
        raise TypeError(f"a job must return a dict, got {result!r:.60}")
    if taken := result.keys() & set(RESERVED):
        raise ValueError(f"the key {min(taken)!r} of a job's result is the runner's; rename it")
    files = result.get("files", {})
    if not (isinstance(files, Mapping) and all(map(_is_file, files.items()))):
        raise ValueError("a job's `files` must map paths within the folder to bytes or text")
    # As JSON gives it back, so that a resumed run has what a whole one would.
    values = as_json({key: each for key, each in result.items() if key != "files"}, "its result")
    return now, values | {"files": dict(files)}


def _is_file(entry: tuple[Any, Any]) -> bool:
    name, content = entry
    within = isinstance(name, str) and not (Path(name).anchor or ".." in Path(name).parts)
    return within and isinstance(content, bytes | str)


def game_fingerprint(
    keywords: Mapping[str, Any], policies: Iterable[Any] = (), paired: bool = False
) -> str | None:
    """That of a game and of policies that play in it, from their code and their answers in a trial.

    The trial refuses hidden state and, if runs are to be `paired`, noise of the game's own.
    """
    found: list[str | None] = []
    if has_own_code(keywords):
        found.append(Networks(seats=0, **keywords).rehearse(paired=paired))
    for policy in policies:
        if not is_ours(policy):
            alone = {"mediator": "proportional", "mediator_options": None, "background": policy}
            found.append(Networks(seats=0, **{**keywords, **alone}).rehearse(paired=False))
    return digest(found) if all(found) else None


def with_our_source(own: str | None) -> str | None:
    """A fingerprint that covers this package's code too."""
    return own and digest([own, _our_source()])


@cache
def _our_source() -> str:
    """A digest of this package, so that a folder never mixes the results of two versions."""
    specs: Any = map(importlib.util.find_spec, checks.PACKAGES)
    found = (file for spec in specs for file in sorted(Path(spec.origin).parent.rglob("*")))
    files = [file for file in found if file.suffix in (".py", ".json")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
