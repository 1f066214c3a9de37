"""The PettingZoo loop: 900 users follow the mediator and 100 take their own best channel."""

import numpy as np

import spectrum_env

env = spectrum_env.parallel_env(n_users=1000, mediator="billboard", epsilon=1.0, periods=10)
observations, infos = env.reset(seed=0)
greedy = set(env.agents[:100])
returns = dict.fromkeys(env.agents, 0.0)

while env.agents:
    actions = {}
    for agent in env.agents:
        # Opt out, claimed application, claimed channel, access. All zeros: tell the truth, follow.
        actions[agent] = np.array([0, 0, 0, 0])
        if agent in greedy:
            actions[agent][3] = 1 + env.layout.fields(observations[agent]).rates.argmax()
    observations, rewards, terminations, truncations, infos = env.step(actions)
    for agent, reward in rewards.items():
        returns[agent] += reward

regret = env.last_period.regret
print(f"mean return: {np.mean(list(returns.values())):.2f} nats")
print(f"last period's regret: greedy {regret[:100].mean():.3f}, others {regret[100:].mean():.3f}")
print(f"privacy spent: epsilon = {env.privacy_spent().epsilon:.2f}")
