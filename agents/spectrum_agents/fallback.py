"""The floor under PPO and the bandit: a simple scripted play, if that gains more than they learned.

They learn from one noisy reward a step, and in a small cell that can hide a plain gain.
"""

import numpy as np

from spectrum_agents.deviator import Deviator
from spectrum_agents.evaluation.paired import Trials
from spectrum_agents.evaluation.seeds import Purpose, batches
from spectrum_agents.ranked import KINDS, RankedView
from spectrum_agents.task import Task
from spectrum_env import Networks
from spectrum_env.toolkit import Array

FIRST_POPULATIONS, MOST_USERS, SEATS = 16, 100_000, 8
SKIPPED = 1000  # Populations, among which are those that picked the learner's best checkpoint
LEAST_LEAD = 0.002  # As a share of the spread of the users' rewards


def better_script(task: Task, learned: Deviator) -> tuple[str, Deviator, float] | None:
    """The best scripted play that beats `learned`: its name, it as a deviator, and its score.

    Populations double while some play may yet beat it.
    """
    game, layout = Networks(seats=0, **task.keywords), task.layout
    rivals = _scripts(task)
    gains: dict[str | None, list[float]] = {name: [] for name in (None, *rivals)}
    most = max(min(MOST_USERS // (layout.n_users * layout.periods), 2048), FIRST_POPULATIONS)
    # As in training, the few seats of a large game deviate at once.
    together = bool(task.coalition) or task.seats >= SEATS // layout.periods
    seats = task.seats if together else SEATS // layout.periods
    done = 0
    while rivals and done < most:
        end = min(max(2 * done, FIRST_POPULATIONS), most)
        for seeds in batches(
            game, Purpose.VALIDATION, task.seed, range(SKIPPED + done, SKIPPED + end)
        ):
            trials = Trials(game, seeds, seats)
            for name, deviator in [(None, learned), *rivals.items()]:
                gain = trials.gains(deviator, together=together).gain
                gains[name] += gain.mean(axis=1).tolist()
        least = LEAST_LEAD * trials.reference.reward.std()
        leads = {name: np.subtract(gains[name], gains[None]) for name in rivals}
        rivals = {
            e: rivals[e] for e, lead in leads.items() if lead.mean() + 2 * _error(lead) > least
        }
        done = end
    best = max(rivals, key=lambda name: leads[name].mean(), default=None)
    if best is None or leads[best].mean() <= _error(leads[best]):
        return None
    own = np.array(gains[best])
    return best, rivals[best], float(own.mean() - 2 * _error(own))


def _error(values: Array) -> float:
    return float(values.std(ddof=1)) / len(values) ** 0.5


def _scripts(task: Task) -> dict[str, Deviator]:
    """The baselines that the learner may play, each as a network that ignores its input."""
    view = RankedView.of("any", task.layout)
    k, loads = view.n_channels, task.layout.loads
    light, heavy, second = int(loads.argmin()) + 1, int(loads.argmax()) + 1, min(k, 2)
    choices = {
        "truthful": {},
        "greedy": {"access": 1},
        "second-best": {"access": second},
        "mode": {"access": k + 1},
        "lie-light": {"application": light},
        "lie-heavy": {"application": heavy},
        "lie-best": {"report": 1},
        "lie-channel": {"report": second},
        "lie-light-mode": {"application": light, "access": k + 1},
        "opt-out": {"opt_out": 1},
        "opt-out-greedy": {"opt_out": 1, "access": 1},
    }
    scripts = {}
    for name, chosen in choices.items():
        if task.view.kind == "opt-out" and "opt_out" not in chosen:
            continue
        if task.view.kind != "opt-out" and not chosen.keys() <= set(KINDS[task.view.kind]):
            continue
        heads = zip(KINDS["any"], view.heads, strict=True)
        bias = np.concatenate(
            [_output(view, part, size, chosen.get(part, 0)) for part, size in heads]
        )
        layer = np.zeros((len(bias), view.n_features), np.float32), bias.astype(np.float32)
        scripts[name] = Deviator(task.name, view, (layer,))
    return scripts


def _output(view: RankedView, part: str, size: int, option: int) -> Array:
    """The output of one head that picks an option, where 0 is the default."""
    if not view.continuous:
        return np.arange(size) == option
    if part == "application":
        return np.array([max(option - 0.5, 0) / view.n_applications])
    return np.arange(size) == option - 1
