"""The cross-check: a contextual bandit by ridge regression, with no gradient and no PyTorch."""

import numpy as np

from spectrum_agents.deviator import Deviator
from spectrum_agents.evaluation.paired import flat
from spectrum_agents.ranked import KINDS
from spectrum_agents.task import Task
from spectrum_env import Context
from spectrum_env.toolkit import Array

EXPLORATION = 0.25  # Per part of the action.
RIDGE = 5.0
FORGETTING = 0.7  # Per stretch: a choice's worth changes as the other parts improve.
CAUTION = 1.0  # Standard errors by which a deviation must beat the default.


class BanditLearner:
    """Predicts the gain of each option of each part of the action, and plays the best.

    A report is credited with the next period's gain, and an access with its own.
    """

    def __init__(self, task: Task, seed: int) -> None:
        self._task, self._game = task, task.game()
        # Per option, the sums of products of (features, 1, gain).
        size = task.view.n_features + 2
        self._moments = np.zeros((sum(task.view.heads), size, size))

    def learn(self, steps: int, seed: int) -> int:
        task, rng, taken = self._task, np.random.default_rng(seed), 0
        heads, policy = task.view.heads, self.deviator()
        self._moments *= FORGETTING
        while taken < steps:
            observations = flat(self._game.reset(None if taken else seed))
            context, before = Context(task.layout, rng), None
            for _ in range(task.layout.periods + 1):
                features = task.view.features(observations, context)
                choices = policy.choose(features)
                explore = rng.random(choices.shape) < EXPLORATION
                choices = np.where(explore, rng.integers(heads, size=choices.shape), choices)
                actions = task.view.actions(choices, observations, task.layout)
                step = self._game.step(actions.reshape(task.networks, task.seats, -1))
                if before is not None:
                    self._record(before, (features, choices), step.rewards.ravel())
                observations, before = flat(step.observations), (features, choices)
                taken += len(observations)
        return taken

    def _record(
        self, report: tuple[Array, Array], access: tuple[Array, Array], gain: Array
    ) -> None:
        view = self._task.view
        starts = np.cumsum([0, *view.heads])
        for head, part in enumerate(KINDS[view.kind]):
            features, choices = access if part == "access" else report
            rows = np.column_stack([features, np.ones(len(gain)), gain])
            for option in np.unique(choices[:, head]):
                own = rows[choices[:, head] == option]
                self._moments[starts[head] + option] += own.T @ own

    def deviator(self) -> Deviator:
        view, models = self._task.view, []
        ridge = RIDGE * np.diag([*np.ones(view.n_features), 1e-3])
        for head in np.split(self._moments, np.cumsum(view.heads)[:-1]):
            # Each option's model is shrunk toward the one that fits all of the part's data.
            pooled = head.sum(axis=0)
            shared = np.linalg.solve(pooled[:-1, :-1] + ridge, pooled[:-1, -1])
            residual = np.append(-shared, 1)
            variance = max(residual @ pooled @ residual, 0) / max(pooled[-2, -2], 1)
            for option, moments in enumerate(head):
                model = np.linalg.solve(moments[:-1, :-1] + ridge, moments[:-1] @ residual)
                deviation = np.sqrt(variance * view.n_features / max(moments[-2, -2], 1))
                model[-1] -= CAUTION * deviation if option else 0
                models.append(model)
        table = np.array(models, np.float32)
        return Deviator(self._task.name, view, ((table[:, :-1], table[:, -1]),))

    def state(self) -> dict[str, Array]:
        return {"moments": self._moments}

    def restore(self, state: dict[str, Array]) -> None:
        self._moments[:] = state["moments"]
