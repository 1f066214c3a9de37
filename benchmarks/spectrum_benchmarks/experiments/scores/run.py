"""Reference scores on the named tasks, beside those of a user's own policies."""

from functools import partial
from typing import Any

import spectrum_env
from spectrum_agents.toolkit import MAX_SEED, MAX_STEPS, check_training
from spectrum_benchmarks.evaluation.deviators import check_fit
from spectrum_benchmarks.experiments.scores.deviators import deviator_scores
from spectrum_benchmarks.experiments.scores.populations import game_of, population_score, references
from spectrum_benchmarks.experiments.scores.results import ScoresResults
from spectrum_benchmarks.experiments.scores.tasks import OF_A_DEVIATOR, OF_A_POPULATION, TASKS
from spectrum_benchmarks.plugins import find_policy, labelled, listed
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job, game_fingerprint
from spectrum_benchmarks.runner.progress import Progress
from spectrum_benchmarks.runner.results import Results
from spectrum_env import Networks
from spectrum_env.toolkit import StrPath, checks


@checks.plain_arguments
def run_scores(
    tasks: Any = None,
    *,
    deviators: Any = (),
    policies: Any = (),
    populations: int = 200,
    steps: int | None = None,
    seed: int = 0,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
) -> Results:
    """Measure reference scores on named tasks, and your own policies on the same populations.

    Parameters
    ----------
    tasks : str or list, optional
        Names in `TASKS`. By default they are all, or those that your own are for.
    deviators, policies : str, policy, list or dict, optional
        Your functions, models or files: for the tasks of one deviator, and for those in which all
        users share a policy, where a model draws its actions. A dict gives them labels.
    populations : int, default 200
        On how many each score is estimated.
    steps : int, optional
        The training steps of our learners. By default a deviator has those of `run_ic`, and a
        shared policy 2,000,000. With 0, the tasks of a population leave out PPO.
    seed : int, default 0
        Fixes the populations and the training.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.

    Returns
    -------
    Results
        `rows` has, for each task, following, the best scripted and the best learned deviator,
        yours, and the ceiling. A row's `score` is its `gain` divided by the ceiling's. A task
        of a population has a row for each `policy`, with its `reward` and `score`.
    """
    own = labelled("deviators", deviators, find_policy, least=0)
    shared = labelled("policies", policies, find_policy, least=0)
    if tasks is None:
        tasks = [*OF_A_DEVIATOR] if own or not (shared or steps == 0) else []
        if shared or not own:
            suited = [name for name in OF_A_POPULATION if not _misfit(name, shared)]
            tasks += suited or OF_A_POPULATION
    names = list(dict.fromkeys(checks.choice("task", t, TASKS) for t in listed("tasks", tasks)))
    kinds = {"deviators": (own, OF_A_DEVIATOR), "policies": (shared, OF_A_POPULATION)}
    for argument, (given, kind) in kinds.items():
        if given and not kind.keys() & names:
            raise ValueError(f"{argument} are scored only on the tasks {', '.join(kind)}")
        for name in names:
            if name in kind and (why := _misfit(name, given)):
                raise ValueError(f"in the task {name}, {why}")
    fewest = 1 if OF_A_DEVIATOR.keys() & names else 0
    effort = {
        "populations": checks.integer("populations", populations, 2, 10**6),
        "steps": None if steps is None else checks.integer("steps", steps, fewest, MAX_STEPS),
        "seed": checks.integer("seed", seed, 0, MAX_SEED),
    }
    if steps != 0:
        check_training("ppo")  # Without PPO, the best learned score would mean something else.
    setup = {"version": spectrum_env.__version__, "tasks": names, "deviators": own, **effort}
    experiment = Experiment("scores", setup | {"policies": shared}, out, workers, ray, progress)

    jobs = {}
    for task in reversed(names):  # The later tasks take longer.
        if task in OF_A_DEVIATOR:
            run = partial(deviator_scores, task, own, effort, bool(experiment.folder))
            jobs[task] = _job(run, task, list(own.values()))
            continue
        for name in references(task, trained=steps != 0):
            run = partial(population_score, task, name, None, effort)
            jobs[f"{task}, {name}"] = _job(run, task, [])
        for name, policy in shared.items():
            run = partial(population_score, task, name, policy, effort)
            jobs[f"{task}, yours: {name}"] = _job(run, task, [policy])
    rows = [row for done in experiment.run(jobs).values() for row in done.get("rows", [done])]
    rows.sort(key=lambda row: names.index(row["task"]))
    return experiment.finish({"rows": rows}, ScoresResults)


def _misfit(task: str, policies: dict[str, Any]) -> str | None:
    """Why one of some policies cannot play a task."""
    try:
        for policy in policies.values():
            check_fit(policy, Networks(**game_of(task)).layout)
    except ValueError as error:
        return str(error)
    return None


def _job(run: Any, task: str, policies: list[Any]) -> Job:
    fingerprint = partial(game_fingerprint, game_of(task), policies)
    return Job(run, about={"task": task}, fingerprint=fingerprint, group=task)
