"""Mean regret in nats with everyone following, on the array API. Prints a Markdown table."""

import argparse

import numpy as np

from spectrum_baselines import greedy
from spectrum_env import Networks

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--users", type=int, nargs="+", default=[50, 200, 1000, 10_000, 100_000])
parser.add_argument("--measurements", help="a site survey, in place of the urban radio model")
arguments = parser.parse_args()

GAMES = {
    "all greedy": {"mediator": "none", "background": greedy},
    "`none`": {"mediator": "none"},
    "`paper`": {},
    "`paper`, ξ=0.1": {"mediator_options": {"xi": 0.1}},
    "`billboard`": {"mediator": "billboard"},
    "`exact`": {"mediator": "exact"},
}


def mean_regret(populations, **game):
    networks = Networks(seats=0, periods=1, measurements=arguments.measurements, **game)
    nobody, regrets = np.zeros((1, 0, 4), int), []
    for seed in range(populations):
        networks.reset(seed)
        networks.step(nobody)  # Report.
        networks.step(nobody)  # Access.
        regrets.append(networks.last_period.regret.mean())
    return np.mean(regrets)


print("| users | populations |", " | ".join(GAMES), "|")
print("|---" * (len(GAMES) + 2) + "|")
for n in arguments.users:
    populations = max(min(200, 400_000 // n), 10)
    regrets = [mean_regret(populations, n_users=n, **game) for game in GAMES.values()]
    print(f"| {n:,} | {populations} |", " | ".join(f"{round(r, 6):.2g}" for r in regrets), "|")
