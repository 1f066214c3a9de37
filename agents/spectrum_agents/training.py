"""Train a deviator: learn in stretches, validate after each, and keep the best."""

import importlib.util
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from spectrum_agents import storage
from spectrum_agents.bandit import BanditLearner
from spectrum_agents.deviator import Deviator
from spectrum_agents.evaluation.games import (
    check_own_rewards,
    check_plain,
    has_own_code,
    usual_periods,
    without_threads,
)
from spectrum_agents.evaluation.seeds import MAX_SEED, Purpose, seed_for
from spectrum_agents.fallback import better_script
from spectrum_agents.informed import InformedLearner
from spectrum_agents.ranked import RankedView
from spectrum_agents.task import Learner, Task
from spectrum_env import Networks
from spectrum_env.toolkit import StrPath, checks, identity, refuse, seeded_globals, write_atomically

#: Each learner, with the kind of deviation that it may use.
LEARNERS = {
    "ppo": "any",
    "ppo-lie": "lie",
    "ppo-disobey": "disobey",
    "ppo-opt-out": "opt-out",
    "bandit": "any",
    "informed": "any",
    "informed-mlp": "any",
}
_WITHOUT_TORCH: dict[str, Callable[[Task, int], Learner]] = {
    "bandit": BanditLearner,
    "informed": InformedLearner,
}
STRETCH = 4096
MAX_STEPS = 10**9


@dataclass(frozen=True)
class Training:
    """What `train` returns.

    Attributes
    ----------
    deviator : Deviator
        The one with the best score so far. For `informed` and `informed-mlp`, it is the latest
        that was not clearly worse than following or than an earlier one.
    score : float
        Its validation gain less two standard errors, so that noise alone does not beat following.
    curve : list of (int, float)
        The steps and the validation gain after each stretch of about 4,096 steps.
    plays_as : str or None
        If PPO or the bandit ended under a simple baseline, its name. The deviator then plays that.
    """

    deviator: Deviator
    score: float
    curve: list[tuple[int, float]]
    plays_as: str | None = None


def missing_for(learner: str) -> str | None:
    """What to install for a learner, as a sentence, or None if nothing is missing."""
    if learner in _WITHOUT_TORCH or importlib.util.find_spec("stable_baselines3"):
        return None
    return 'PPO and informed-mlp need the train extra: in a clone, run pip install ".[train]"'


def check_training(
    learner: str, *, steps: int = 1, seed: int = 0, coalition: float = 0.0, **keywords: Any
) -> None:
    """Raise the error that `train` would for these arguments, without training."""
    prepare(learner, steps=steps, seed=seed, coalition=coalition, **keywords)


@checks.plain_arguments
def prepare(learner: str, *, steps: int, seed: int, coalition: float, **keywords: Any) -> Task:
    """Check the arguments of `train`, and return its task."""
    kind = LEARNERS[checks.choice("learner", learner, LEARNERS)]
    checks.integer("steps", steps, 1, MAX_STEPS)
    checks.integer("seed", seed, 0, MAX_SEED)
    checks.number("coalition", coalition, 0, 1)
    check_plain(keywords)
    if missing := missing_for(learner):
        raise ModuleNotFoundError(missing)
    keywords = {"periods": usual_periods(keywords)} | keywords
    check_own_rewards(game := Networks(seats=1, **keywords))
    layout = game.layout
    if learner == "bandit" and layout.actions == "continuous":
        raise ValueError("the bandit learner needs actions='discrete'")
    return Task(learner, RankedView.of(kind, layout), layout, keywords, coalition, int(seed))


@checks.plain_arguments
def train(
    learner: str = "ppo",
    *,
    steps: int = 60_000,
    seed: int = 0,
    run: int = 0,
    coalition: float = 0.0,
    checkpoint: StrPath | None = None,
    on_progress: Callable[[Training], None] | None = None,
    until: Callable[[Training], bool] | None = None,
    **keywords: Any,
) -> Training:
    """Train a deviator against a game.

    Parameters
    ----------
    learner : str, default "ppo"
        One of `LEARNERS`.
    steps : int, default 60000
        The most steps, counted over all the users who train at once.
    seed : int, default 0
        Fixes the training and the validation.
    run : int, default 0
        Runs that differ in this train on different populations, and validate on the same ones.
    coalition : float, default 0
        The share of the users who deviate as a team. With 0 each deviates for itself.
    checkpoint : str or path, optional
        A file that is written after every stretch, and resumed from if it exists. It is refused
        once the game, or your code in it, has changed.
    on_progress : callable, optional
        Is called with the `Training` so far after every stretch.
    until : callable, optional
        Training ends early once this is true of the `Training` so far.
    **keywords
        The game's keywords. By default it has one period.

    Returns
    -------
    Training
        With the best deviator.
    """
    task = prepare(learner, steps=steps, seed=seed, coalition=coalition, **keywords)
    seed, run = int(seed), checks.integer("run", run, 0, 999)
    about = _about(task, run) if checkpoint else {}
    Networks(seats=0, **task.keywords).rehearse()  # Refuses what cannot be paired.
    make, first = _learner(learner), seed * 1000 + run
    with alone(first):
        if checkpoint and os.path.exists(checkpoint):
            task, student, best = _resume(checkpoint, about, task, make, first)
        else:
            student = make(task, first)
            best = _validated(task, student, 0, None)
    while (done := best.curve[-1][0]) < steps and not (until and until(best)):
        with alone(first):
            stretch = seed_for(Purpose.TRAINING, seed, run << 22 | len(best.curve))
            best = _validated(task, student, done + student.learn(STRETCH, stretch), best)
        if checkpoint:
            description, tensors = best.deviator.parts()
            description |= about | {"score": best.score, "curve": best.curve}
            stored = storage.pack("checkpoint", description, tensors | student.state())
            write_atomically(checkpoint, stored)
        if on_progress:
            on_progress(best)
    if isinstance(student, InformedLearner):  # It compares itself with the baselines as it learns.
        return best
    with alone(first):
        found = better_script(task, best.deviator)
    if found is None:
        return best
    name, deviator, score = found
    return Training(deviator, score, best.curve, name)


def _about(task: Task, run: int) -> dict[str, Any]:
    """Whose a checkpoint is: its `setup`, and the `trial` of any code of the user's."""
    game = without_threads(task.keywords)
    setup = identity([task.name, task.seed, run, task.coalition, game])
    trial = Networks(seats=0, **game).rehearse() if has_own_code(game) else None
    return {"setup": setup, "trial": trial}


def _validated(task: Task, student: Learner, steps: int, best: Training | None) -> Training:
    deviator = student.deviator()
    gain, error = task.validate(deviator)
    curve, score = [*(best.curve if best else []), (steps, gain)], gain - 2 * error
    if isinstance(student, InformedLearner):  # Its labels say more than a validation does.
        worse = gain + 2 * error < max(each for _, each in curve)
    else:
        worse = bool(best and best.score >= score)
    if best and worse:
        return replace(best, curve=curve)
    return Training(deviator, score, curve)


def _resume(
    path: StrPath,
    about: dict[str, Any],
    task: Task,
    make: Callable[[Task, int], Learner],
    seed: int,
) -> tuple[Task, Learner, Training]:
    description, tensors = storage.unpack(path, "checkpoint")
    if storage.migrated(description.get("setup")) != about["setup"]:
        refuse(
            path,
            None,
            f"this checkpoint is of another set-up ({json.dumps(description.get('setup'))}); "
            "repeat that, or use another folder",
        )
    try:
        deviator = Deviator.from_parts(description, tensors)
        if isinstance(deviator.view, RankedView):  # An older run goes on with the options it had.
            task = replace(task, view=deviator.view)
        student = make(task, seed)
        student.restore(tensors)
        curve = [(int(steps), float(gain)) for steps, gain in description["curve"]]
        stored = float(description["score"])
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        refuse(path, None, f"the checkpoint is damaged: {error}")
    gain, spread = task.validate(deviator)
    score = gain - 2 * spread
    if about["trial"] and description.get("trial"):
        unchanged = about["trial"] == description["trial"]
    else:  # Ours are known by name. Of code with no fingerprint, only a score that repeats tells.
        repeats = bool(score) and math.isclose(score, stored, rel_tol=1e-6)
        unchanged = repeats or not has_own_code(task.keywords)
    if not unchanged:
        refuse(
            path,
            None,
            "this checkpoint may be stale: the mediator or other code of the game, or something "
            "that it uses, is not known to be as it was. Delete the file, or name another",
        )
    return task, student, Training(deviator, score, curve)


def _learner(name: str) -> Callable[[Task, int], Learner]:
    if name in _WITHOUT_TORCH:
        return _WITHOUT_TORCH[name]
    from spectrum_agents.informed_mlp import InformedMlpLearner
    from spectrum_agents.ppo import PPOLearner

    return InformedMlpLearner if name == "informed-mlp" else PPOLearner


@contextmanager
def alone(seed: int) -> Iterator[None]:
    """Run a part of a training with generators of its own, while any in other threads wait.

    It gets one thread: that is faster at this size, and gives the same numbers on any machine.
    """
    with seeded_globals(seed % 2**32), threadpool_limits(1), ExitStack() as after:
        if torch := sys.modules.get("torch"):
            after.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
