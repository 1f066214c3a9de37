"""TorchRL: collect rollouts, and improve a shared policy by REINFORCE. Needs torchrl."""

import torch
from torchrl.envs import PettingZooWrapper, check_env_specs

import spectrum_env

torch.manual_seed(0)
torch.set_num_threads(1)
game = spectrum_env.parallel_env(n_users=50, n_channels=4, periods=4, actions="continuous")
env = PettingZooWrapper(game, group_map={"users": game.possible_agents}, seed=0)
check_env_specs(env)

layout = game.layout
network = torch.nn.Linear(layout.observation_size, layout.action_space().shape[0])
torch.nn.init.zeros_(network.weight)
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)


def distribution(data):
    return torch.distributions.Normal(network(data["users", "observation"] / 5), 0.3)


def policy(tensordict):  # TorchRL goes by this argument's name.
    tensordict["users", "action"] = distribution(tensordict).sample()
    return tensordict


for _ in range(5):
    rollout = env.rollout(max_steps=100, policy=policy)
    rewards = rollout["next", "users", "reward"]
    to_go = rewards.flip(0).cumsum(0).flip(0)
    advantage = to_go - to_go.mean(dim=1, keepdim=True)
    log_probability = distribution(rollout).log_prob(rollout["users", "action"])
    optimiser.zero_grad()
    (-(advantage * log_probability).mean()).backward()
    optimiser.step()
    print(f"rollout {tuple(rewards.shape)}: utility {rewards[1:].mean():.3f}")
print(f"the weights moved by {network.weight.abs().sum():.3f}")
