"""What a game's users earn and regret, population by population."""

import numpy as np

from spectrum_agents.toolkit import Purpose, batches
from spectrum_env import Networks
from spectrum_env.toolkit import Array


def welfare_of(
    game: Networks,
    purpose: Purpose,
    seed: int,
    populations: range,
    role: int = -1,
    net: bool = False,
) -> Array:
    """(populations, 2): regret and utility, whose means are those of the active followers.

    With a `role`, they are those of the users who play that policy of the background. A `net`
    utility is less the costs of reports and moves.
    """
    rows = []
    for seeds in batches(game, purpose, seed, populations):
        batch = game.fork(networks=[0] * len(seeds))
        batch.reset(seeds)
        follows, total = batch.roster().role == role, np.zeros((3, len(seeds)))
        nobody = np.stack([batch.layout.action(0)] * len(seeds))
        if not follows.any():
            raise ValueError("the background leaves no follower to measure")
        for _ in range(batch.layout.periods + 1):
            batch.step(nobody)
            if period := batch.last_period:
                figures = period.regret, period.reward if net else period.utility, period.active
                total += np.sum(figures, axis=2, where=follows)
        rows.append(total.T)
    sums = np.vstack(rows)
    return sums[:, :2] / (sums[:, 2].mean() or 1)
