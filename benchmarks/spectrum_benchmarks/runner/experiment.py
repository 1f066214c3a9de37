"""The runner of every benchmark: it claims a folder, runs or resumes jobs, and stores a summary."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import cloudpickle

from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.jobs import RESERVED, Job, run_unless_stored
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.progress import Progress, Tick, default_progress, with_total
from spectrum_benchmarks.runner.ray_cluster import RayPool, check_address, ray_session
from spectrum_benchmarks.runner.results import Results, warn_of_failures
from spectrum_benchmarks.runner.tasks import UNSENDABLE, Outcome, Task, attempt
from spectrum_env import TraceMismatch
from spectrum_env.toolkit import StrPath, checks, identity

MOST_WORKERS = 1024
PARTIAL = "results-partial.json"
Kind = TypeVar("Kind", bound=Results)


class Experiment:
    """One run of a benchmark. Give it the configuration, `run` the jobs, and `finish` it.

    Parameters
    ----------
    name : str
        The benchmark's name.
    configuration : dict
        All that the results depend on. It may hold mediators, policies, arrays and the game's
        files. A folder belongs to one configuration, and any other is refused there.
    out : str or path, optional
        The folder. "{}" in it stands for a digest of the configuration. Each job is stored as it
        ends, so a repeated call resumes. Without a folder nothing is stored.
    workers : int, default 1
        How many local processes run jobs. One means this process. A script that asks for more needs
        an `if __name__ == "__main__"` guard.
    ray : str, optional
        Run the jobs on Ray instead: "local", "auto" or a cluster's "HOST:PORT".
    progress : callable, optional
        Is called with the name of a job or of the benchmark, the share that is done, and a few
        words. By default a notebook shows that, and anything else nothing.

    Attributes
    ----------
    folder : pathlib.Path or None
        Where the results go.
    failures : list of dict
        The `job`, `error` and `traceback` of each job that failed. It is tried again in a new run.

    Examples
    --------
    >>> experiment = Experiment("squares", {"most": 3})
    >>> jobs = {f"n={n}": lambda tick, n=n: {"n": n, "square": n * n} for n in range(3)}
    >>> experiment.finish({"rows": list(experiment.run(jobs).values())})["rows"][2]
    {'n': 2, 'square': 4}
    """

    def __init__(
        self,
        name: str,
        configuration: Mapping[str, Any],
        out: StrPath | None = None,
        workers: int = 1,
        ray: str | None = None,
        progress: Progress | None = None,
    ) -> None:
        if not (isinstance(name, str) and isinstance(configuration, Mapping)):
            raise TypeError("an experiment needs a name, and its configuration as a dict")
        if not (progress is None or callable(progress)):
            raise TypeError(f"progress must be a function (name, done, doing), got {progress!r}")
        self.name, self.workers = name, checks.integer("workers", workers, 1, MOST_WORKERS)
        if ray:
            check_address(ray)
        self.ray, self.progress = ray, progress or default_progress()
        self.configuration = identity(configuration, depth=-1)  # Each value is described in full.
        self.folder = storage.claim_folder(out, name, self.configuration)
        self.failures: list[dict[str, Any]] = []
        self._mismatches: list[str] = []
        self._of_jobs: set[str] = set()
        self._wrote: set[str] = set()

    def run(
        self, jobs: Mapping[str, Job | Callable[[Tick], Mapping[str, Any]]]
    ) -> dict[str, dict[str, Any]]:
        """Run each job, unless its result is stored and still valid. One failure costs no other.

        Parameters
        ----------
        jobs : dict
            A `Job`, or just its function, by a name that is shown to the user.

        Returns
        -------
        dict
            The result of each job that finished, by its name and in the order of `jobs`.
        """
        if not (isinstance(jobs, Mapping) and all(isinstance(name, str) for name in jobs)):
            raise TypeError(f"jobs must be a dict of functions by name, got {jobs!r:.60}")
        todo = {name: self._completed(name, job) for name, job in jobs.items()}
        stored = {name: found for name, job in todo.items() if (found := self._stored(job))}
        # A stored job is only checked, which takes next to no time.
        work = {name: (e.work or 1) * (1e-3 if name in stored else 1) for name, e in todo.items()}
        groups = {name: job.group for name, job in todo.items() if job.group}
        timed = all(job.work for job in todo.values())
        progress = with_total(self.name, work, groups, timed, self.progress)
        tasks: dict[str, Task] = {
            name: partial(run_unless_stored, todo[name], stored.get(name, {}).get("fingerprint"))
            for name in sorted(todo, key=lambda name: -work[name])
        }
        done, failed = {}, {}
        for outcome in self._outcomes(tasks, progress):
            name = outcome.name
            if outcome.error:
                failed[name], doing = {"job": name, **todo[name].about, **outcome.failure}, "failed"
            elif outcome.result[1] is None:
                done[name], doing = stored[name], "stored"
            else:
                done[name], doing = self._store(todo[name], outcome), "done"
            mismatches = done.get(name, {}).get("mismatches", [])
            self._mismatches += mismatches
            progress(name, 1.0, doing)
            for warning in (
                dict(outcome.warnings) | dict.fromkeys(mismatches, TraceMismatch)
            ).items():
                checks.warn(*warning)
        self.failures += [failed[name] for name in todo if name in failed]
        return {
            name: {k: v for k, v in done[name].items() if k not in (*RESERVED, "files")}
            for name in todo
            if name in done
        }

    @contextmanager
    def pool(self) -> Iterator[ProcessPool | RayPool]:
        """The experiment's workers, for work that is not a set of independent jobs.

        Their `map(function, items)` returns a list, and raises if any call does.
        """
        if self.ray:
            with ray_session(self.ray, self.workers) as ray:
                yield RayPool(ray)
        else:
            with ProcessPool(self.workers) as pool:
                yield pool

    def write(self, files: Mapping[str, bytes | str]) -> None:
        """Store files in the folder, if there is one. None that the first run found is replaced."""
        if self.folder and files:
            storage.check_free(self.folder, files)
            storage.write_files(self.folder, files)
            self._wrote.update(files)

    def finish(self, summary: Mapping[str, Any], kind: type[Kind] = Results) -> Kind:  # type: ignore[assignment]
        """Write results.json and results.csv, and warn if any job failed.

        If a job failed that the stored results have, those stay, and the new ones go to
        results-partial.json.

        Parameters
        ----------
        summary : dict
            What the benchmark found. Its `rows`, a list of dicts, are the main table. Any
            `notes`, a list of sentences, are printed with it.
        kind : type, default Results
            The class of what is returned.

        Returns
        -------
        Results
            The summary, with the configuration, the versions, the `failures` and the `folder`.
        """
        rows = summary.get("rows") if isinstance(summary, Mapping) else None
        if not (isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows)):
            raise TypeError("the summary must be a dict whose `rows` are a list of dicts")
        if not isinstance(summary.get("notes", []), list):
            raise TypeError("the summary's `notes` must be a list of sentences")
        header = {"format": storage.FORMAT, "benchmark": self.name}
        header |= {"configuration": self.configuration, "versions": storage.versions()}
        if taken := summary.keys() & {*header, "failures", "folder"}:
            raise ValueError(f"the key {min(taken)!r} of the summary is the runner's; rename it")
        results = kind(header | storage.as_json(summary, "the summary"), failures=self.failures)
        with checks.warning_once() as said:  # Those that arose outside any job count too.
            if mismatches := [*self._mismatches, *_mismatches(said.items())]:
                results["notes"] = list(dict.fromkeys([*results.get("notes", ()), *mismatches]))
        if self.folder and self._would_lose_results():
            said_so = f"results.json keeps the earlier results, and these are in {PARTIAL}"
            results["notes"] = [*results.get("notes", ()), said_so]
            self.write({PARTIAL: storage.as_text(results)})
        elif self.folder:
            self.write({"results.json": storage.as_text(results)})
            self.write({"results.csv": storage.as_csv(results["rows"])})
            self.write(results._files())  # noqa: SLF001
            (self.folder / PARTIAL).unlink(missing_ok=True)
        results.written = sorted(self._wrote)
        warn_of_failures(results)
        results["folder"] = self.folder and str(self.folder)
        return results

    def _would_lose_results(self) -> bool:
        """Whether a job has failed that had not when the stored results were made."""
        assert self.folder is not None
        if not (self.failures and (self.folder / "results.json").exists()):
            return False
        failed_then = storage.read_json(self.folder / "results.json").get("failures", ())
        return not {e["job"] for e in self.failures} <= {e["job"] for e in failed_then}

    def _completed(self, name: str, given: Job | Callable[[Tick], Mapping[str, Any]]) -> Job:
        job = given if isinstance(given, Job) else Job(given)
        if not (self.folder or job.fingerprint):
            job = replace(job, fingerprint=lambda: None)  # Nothing would be compared with it.
        return replace(job, file=job.file or f"jobs/{storage.digest(name)}.json")

    def _stored(self, job: Job) -> dict[str, Any] | None:
        if not (self.folder and (path := self.folder / str(job.file)).exists()):
            return None
        try:
            record = storage.read_json(path)
        except ValueError as error:
            raise ValueError(f"{error}. Delete that file to run its job again") from None
        whole = all((self.folder / name).exists() for name in record.get("files", ()))
        return record if whole else None

    def _store(self, job: Job, outcome: Outcome) -> dict[str, Any]:
        """Write a job's files, and last the one that marks it finished."""
        fingerprint, result = outcome.result
        record = result | {"files": list(result["files"]), "fingerprint": fingerprint}
        record["mismatches"] = _mismatches(outcome.warnings)
        if twice := self._of_jobs.intersection(record["files"]):
            raise ValueError(f"two jobs write the file {min(twice)!r}; give each its own")
        self._of_jobs.update(record["files"])
        if self.folder:
            path = self.folder / str(job.file)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            self.write(result["files"])
            storage.write_json(path, record)
        return record

    def _outcomes(self, tasks: dict[str, Task], progress: Progress) -> Iterator[Outcome]:
        if self.workers == 1 and not self.ray:
            yield from (attempt(name, task, progress) for name, task in tasks.items())
            return
        packed = {}
        for name, task in tasks.items():
            try:
                packed[name] = cloudpickle.dumps(task)
            except Exception as error:
                yield Outcome(name, None, UNSENDABLE.format(error))
        if packed:
            with self.pool() as pool:
                yield from pool.run(packed, progress)


def _mismatches(warnings: Any) -> list[str]:
    """Those of some (message, category) pairs that put a result in doubt, and so stay with it."""
    return [message for message, category in warnings if category is TraceMismatch]
