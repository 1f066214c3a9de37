"""Self-play: all users share one policy of Stable-Baselines3's PPO, and each has its own reward.

That reward is paired with a twin game in which everyone follows. Nothing that a user does changes
its twin's, so this only takes out noise.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from spectrum_agents.evaluation.seeds import Purpose, seed_for
from spectrum_agents.population import SharedPolicy
from spectrum_agents.ranked import RankedView
from spectrum_agents.replicator import MOST_POPULATIONS, RUN
from spectrum_agents.training import alone
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array, shares_of

USERS = 4000  # Of a generation of one period
MINIBATCHES, EPOCHS, LEARNING_RATE = 8, 3, 2e-3
LEAST_SHARE = 1e-4  # Of an entry at the start, so that it can be learned at all


def self_play(
    start: Array | Policy, seed: int, state: dict[str, Any] | None = None, **keywords: Any
) -> Iterator[Policy]:
    """Let all users who have no `background` learn one policy. A generation is one update.

    It needs the `train` extra. It yields as `replicate` does. `start` is how often each entry of
    the menu is taken at first, or a population that was learned so.
    """
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    from spectrum_agents.ppo import ADAM, RankedVecEnv, layers_of, linear_layers, restore, state_of
    from spectrum_agents.vec_env import SpectrumVecEnv

    game = Networks(seats=0, **keywords)
    layout, episode = game.layout, game.layout.periods + 1
    game.reset(0)
    learners = int((game.roster().role < 0).sum())
    size = min(max(round(USERS / learners / layout.periods**0.5), 1), MOST_POPULATIONS)
    view = RankedView.of("menu", layout)
    if mix := shares_of(keywords.get("background")):  # It plays all who have no seat.
        total = sum(share for _, share in mix) or 1
        keywords = keywords | {"background": [(each, share / total) for each, share in mix]}
    venv = SpectrumVecEnv(size, seats=learners, paired=True, metrics=False, **keywords)
    env, steps = RankedVecEnv(venv, view), episode * size * learners
    with alone(seed):
        model = PPO(
            "MlpPolicy",
            env,
            n_steps=episode,
            batch_size=steps
            // next(e for e in range(MINIBATCHES, 0, -1) if steps % e == 0 and steps > e),
            n_epochs=EPOCHS,
            learning_rate=LEARNING_RATE,
            gamma=1.0,
            gae_lambda=1.0 if episode == 2 else 0.8,
            policy_kwargs={"optimizer_kwargs": ADAM},
            seed=seed,
            device="cpu",
        )
    model.set_logger(Logger(None, []))
    state = {} if state is None else state
    if state:
        restore(model, {name: np.array(each, np.float32) for name, each in state["ppo"].items()})
    elif isinstance(start, SharedPolicy):
        for layer, (weights, bias) in zip(linear_layers(model), start.layers, strict=True):
            layer.weight.data, layer.bias.data = torch.tensor(weights), torch.tensor(bias)
    else:
        odds = np.log(np.maximum(np.asarray(start), LEAST_SHARE))
        model.policy.action_net.bias.data = torch.tensor(odds, dtype=torch.float32)
    for generation in count(state.get("generation", 0)):
        state["generation"] = generation
        state["ppo"] = {name: each.tolist() for name, each in state_of(model).items()}
        yield SharedPolicy(view, layers_of(model))
        own = seed_for(Purpose.TRAINING, seed, RUN << 22 | generation)
        with alone(seed):
            model.set_random_seed(int(np.random.default_rng(own).integers(2**32)))
            env.seed(own)
            model.learn(steps)
