"""Named tasks, and the reference scores that a paper can cite beside its own."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import spectrum_env
from spectrum_agents.seeds import MAX_SEED
from spectrum_agents.training import MAX_STEPS, NEEDS_EXTRA, available
from spectrum_benchmarks import results
from spectrum_benchmarks.ic.cells import BEST_REPORT, BEST_RESPONSE, default_deviators
from spectrum_benchmarks.ic.sweep import check_fit, run_ic
from spectrum_benchmarks.plugins import find_policy, labelled, listed
from spectrum_benchmarks.workers import Progress, Tick, reraise, run_jobs
from spectrum_env import Networks
from spectrum_env.toolkit import StrPath, checks, identity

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
) -> dict[str, Any]:
    """Score each task's references, and your `deviators` on the same populations."""
    names = list(dict.fromkeys(checks.choice("task", t, TASKS) for t in listed("tasks", tasks)))
    own = labelled("deviators", deviators, find_policy, least=0)
    effort = {
        "populations": checks.integer("populations", populations, 2, 10**6),
        "steps": None if steps is None else checks.integer("steps", steps, 1, MAX_STEPS),
        "seed": checks.integer("seed", seed, 0, MAX_SEED),
    }
    checks.integer("workers", workers, 1, 1024)
    if not available("ppo"):  # Without PPO, the best learned score would mean something else.
        raise ModuleNotFoundError(NEEDS_EXTRA)
    for name in names:
        for policy in own.values():
            check_fit(policy, Networks(**TASKS[name]).layout)
    setup = {"version": spectrum_env.__version__, "tasks": names, "deviators": own, **effort}
    configuration = identity(setup)
    folder = results.claim_folder(out, "scores", configuration)
    jobs = {name: partial(_score, name, own, effort, folder) for name in reversed(names)}
    outcomes = {each.name: each for each in run_jobs(jobs, workers, progress)}
    content = results.header("scores", configuration) | {
        "rows": [row for name in names for row in outcomes[name].result or ()],
        "failures": [{"task": name, **o.failure} for name, o in outcomes.items() if o.error],
    }
    return results.store(folder, content)


def _score(
    task: str, own: dict[str, Any], effort: dict[str, Any], folder: Path | None, tick: Tick
) -> list[dict[str, Any]]:
    ours = default_deviators(TASKS[task]["periods"] > 1, coalition=False, continuous=False)
    yours = {f"yours: {label}": policy for label, policy in own.items()}
    content = run_ic(
        deviators={name: name for name in ours} | yours,
        samples=0,
        out=folder and folder / task,
        progress=lambda _, done, doing: tick(done, doing),
        **effort,
        **TASKS[task],
    )
    if content["failures"]:
        reraise(content["failures"][0])
    rows = {row["deviator"]: row for row in content["rows"]}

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
    return [
        {
            "task": task,
            "role": role,
            "deviator": name.removeprefix("yours: "),
            "utility": content["cells"][0]["utility"] + rows[name]["gain"],
            **{key: rows[name][key] for key in ("gain", "ci_low", "ci_high")},
            "score": rows[name]["gain"] / rows[ceiling]["gain"],
        }
        for role, name in shown
    ]
