"""Named tasks, and the reference scores that a paper can cite beside its own."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import MappingProxyType
from typing import Any

import spectrum_env
from spectrum_agents.toolkit import MAX_SEED, MAX_STEPS, check_training
from spectrum_benchmarks.evaluation.best_gain import BEST_RESPONSE
from spectrum_benchmarks.evaluation.deviators import check_fit, default_deviators
from spectrum_benchmarks.experiments.ic.axes import BEST_REPORT
from spectrum_benchmarks.experiments.ic.run import run_ic
from spectrum_benchmarks.plugins import find_policy, labelled, listed
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job, game_fingerprint
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Block, Numbers, Table, epsilons
from spectrum_benchmarks.runner.tasks import reraise
from spectrum_env import Networks
from spectrum_env.toolkit import StrPath, checks

_TASKS: dict[str, dict[str, Any]] = {
    "paper-1000": {"mediator": "paper", "n_users": 1000, "periods": 1},
    "tiered-1000": {"mediator": "tiered", "n_users": 1000, "periods": 1},
    "billboard-100": {"mediator": "billboard", "n_users": 100, "periods": 1},
    "billboard-1000": {"mediator": "billboard", "n_users": 1000, "periods": 1},
    "tracker-dynamic-300": {
        "mediator": "tracker",
        "n_users": 300,
        "periods": 20,
        "scenario": "dynamic",
    },
}
#: The keywords of each task, for any view. A name keeps its meaning; a changed task gets another.
TASKS: Mapping[str, Mapping[str, Any]] = MappingProxyType(
    {name: MappingProxyType(keywords) for name, keywords in _TASKS.items()}
)


class ScoresResults(Results):
    """Shows each task's references, and your deviators."""

    def _blocks(self, verbose: bool) -> list[Block]:
        numbers, blocks = Numbers(), list[Block]()
        for task in dict.fromkeys(row["task"] for row in self["rows"]):
            own = [row for row in self["rows"] if row["task"] == task]
            rows = [
                (
                    row["role"],
                    row["deviator"],
                    numbers.plain(row["utility"]),
                    numbers.within(row, "gain", "+"),
                    f"{row['score']:.2f}",
                )
                for row in own
            ]
            headers = "reference", "<deviator", "utility, nats", "gain, nats", "score"
            blocks.append(Table(f"{task}, {epsilons(own[0])}", headers, rows))
        return [*blocks, "", "A score of 0 is a follower's, and 1 the ceiling's."]


@checks.plain_arguments
def run_scores(
    tasks: Any = tuple(TASKS),
    *,
    deviators: Any = (),
    populations: int = 200,
    steps: int | None = None,
    seed: int = 0,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
) -> Results:
    """Measure reference scores on named tasks, and your own deviators on the same populations.

    Parameters
    ----------
    tasks : str or list, optional
        Names in `TASKS`. By default they are all.
    deviators : str, policy, list or dict, optional
        Your functions, models or files. A dict gives them labels.
    populations : int, default 200
        On how many each gain is estimated.
    steps : int, optional
        The training steps of our learners. By default they are those of `run_ic`.
    seed : int, default 0
        Fixes the populations and the training.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.

    Returns
    -------
    Results
        `rows` has, for each task, following, the best scripted and the best learned deviator,
        yours, and the ceiling. A row's `score` is its `gain` divided by the ceiling's.
    """
    names = list(dict.fromkeys(checks.choice("task", t, TASKS) for t in listed("tasks", tasks)))
    own = labelled("deviators", deviators, find_policy, least=0)
    effort = {
        "populations": checks.integer("populations", populations, 2, 10**6),
        "steps": None if steps is None else checks.integer("steps", steps, 1, MAX_STEPS),
        "seed": checks.integer("seed", seed, 0, MAX_SEED),
    }
    check_training("ppo")  # Without PPO, the best learned score would mean something else.
    for name in names:
        for policy in own.values():
            check_fit(policy, Networks(**TASKS[name]).layout)
    setup = {"version": spectrum_env.__version__, "tasks": names, "deviators": own, **effort}
    experiment = Experiment("scores", setup, out, workers, ray, progress)
    jobs = {
        name: Job(
            partial(_score, name, own, effort, bool(experiment.folder)),
            about={"task": name},
            fingerprint=partial(game_fingerprint, dict(TASKS[name]), list(own.values())),
        )
        for name in reversed(names)  # The later tasks take longer.
    }
    done = experiment.run(jobs)
    rows = [row for name in names if name in done for row in done[name]["rows"]]
    return experiment.finish({"rows": rows}, ScoresResults)


def _score(
    task: str, own: dict[str, Any], effort: dict[str, Any], stored: bool, tick: Tick
) -> dict[str, Any]:
    """A task's `rows`, and the `files` of its run of `ic`, which may be on another machine."""
    ours = list(default_deviators(Networks(**TASKS[task]).layout, TASKS[task]))
    ours.remove("informed-mlp")  # The references stay as they were cited.
    yours = {f"yours: {label}": policy for label, policy in own.items()}
    with TemporaryDirectory() as folder:
        content = run_ic(
            deviators={name: name for name in ours} | yours,
            samples=0,
            out=folder if stored else None,
            progress=lambda name, done, doing: None if name == "ic" else tick(done, doing),
            **effort,
            **TASKS[task],
        )
        files = {
            f"{task}/{path.relative_to(folder).as_posix()}": path.read_bytes()
            for path in Path(folder).rglob("*.*")
        }
    if content["failures"]:
        reraise(content["failures"][0])
    (cell,), rows = content["cells"], {row["deviator"]: row for row in content["rows"]}

    def best(kind: str) -> str:
        rivals = [name for name in ours if rows[name]["kind"] == kind and name != "truthful"]
        return max(rivals, key=lambda name: rows[name]["gain"])

    ceiling = max((BEST_RESPONSE, BEST_REPORT), key=lambda name: rows[name]["gain"])
    shown = [
        ("truthful", "truthful"),
        ("best scripted", best("given")),
        ("best learned", best("learned")),
        *(("yours", name) for name in yours),
        ("ceiling", ceiling),
    ]
    scores = [
        {
            "task": task,
            "role": role,
            "deviator": name.removeprefix("yours: "),
            "utility": cell["utility"] + rows[name]["gain"],
            **{key: rows[name][key] for key in ("gain", "ci_low", "ci_high")},
            "score": rows[name]["gain"] / rows[ceiling]["gain"],
            **{key: cell[key] for key in ("periods", "epsilon_per_period", "epsilon_spent")},
        }
        for role, name in shown
    ]
    return {"rows": scores, "files": files}
