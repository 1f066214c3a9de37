"""The scores of a task with one deviator: its gain, over the ceiling's."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from spectrum_benchmarks.evaluation.best_gain import BEST_RESPONSE
from spectrum_benchmarks.evaluation.deviators import default_deviators
from spectrum_benchmarks.experiments.ic.axes import BEST_REPORT
from spectrum_benchmarks.experiments.ic.run import run_ic
from spectrum_benchmarks.experiments.scores.tasks import TASKS
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.runner.tasks import reraise
from spectrum_env import Networks


def deviator_scores(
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
