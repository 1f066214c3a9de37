"""RLlib's PPO with one shared policy, on a local Ray. Needs the train and ray extras."""

import numpy as np

import spectrum_env
from spectrum_benchmarks import ray_session

USERS = 20
# A fixed network, so that a short run shows progress: the last channel is by far the best.
RATES = np.random.default_rng(0).uniform(1, 2, (USERS, 3)) * [1, 1, 30]


def make_env(config):
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

    game = {"rates": RATES, "applications": np.arange(USERS) % 9, "offered_load": 0.2}
    return ParallelPettingZooEnv(spectrum_env.parallel_env(periods=4, **game))


with ray_session("local", cpus=2):  # On 127.0.0.1, with no dashboard and no usage reports.
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.tune import register_env

    register_env("spectrum", make_env)
    algorithm = (
        PPOConfig()
        .environment("spectrum")
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .env_runners(num_env_runners=1)
        .training(train_batch_size_per_learner=100, minibatch_size=100, num_epochs=2, lr=1e-3)
        .reporting(metrics_num_episodes_for_smoothing=20)
        .debugging(seed=0)
        .build_algo()
    )
    for label, iterations in [("before", 1), ("after", 7)]:
        for _ in range(iterations):
            total = algorithm.train()["env_runners"]["episode_return_mean"]
        print(f"{label}: utility {total / (4 * USERS):.3f}")
    algorithm.stop()
