"""Scripted policies, in either encoding of actions.

Each is a function `(observations, context) -> actions`. It takes a (users, size) array of
observations and a `spectrum_env.Context`, and returns an array with an action for each user.
"""

from collections.abc import Mapping

from spectrum_baselines.decentralised import fictitious_play, selfish_thompson
from spectrum_baselines.disobeyers import greedy, mode, second_best
from spectrum_baselines.followers import Move, move_emptiest, mover, truthful
from spectrum_baselines.learned import Learned
from spectrum_baselines.liars import (
    decoy,
    lie_best,
    lie_channel,
    lie_heavy,
    lie_light,
    lie_light_mode,
    lie_random,
)
from spectrum_baselines.opt_outers import opt_out, opt_out_greedy, opt_out_random, opt_out_sensing
from spectrum_baselines.random_access import aloha, musical_chairs, silent
from spectrum_baselines.sensing import sensed_excess
from spectrum_env import Policy

__all__ = [
    "POLICIES",
    "Learned",
    "aloha",
    "decoy",
    "fictitious_play",
    "greedy",
    "lie_best",
    "lie_channel",
    "lie_heavy",
    "lie_light",
    "lie_light_mode",
    "lie_random",
    "mode",
    "move_emptiest",
    "mover",
    "musical_chairs",
    "opt_out",
    "opt_out_greedy",
    "opt_out_random",
    "opt_out_sensing",
    "second_best",
    "selfish_thompson",
    "sensed_excess",
    "silent",
    "truthful",
]

#: The policies by the names that the command line and the results use. Every entry of
#: the menu of actions is among them.
POLICIES: Mapping[str, Policy] = {
    policy.__name__.replace("_", "-"): policy
    for policy in (
        *(truthful, lie_light, lie_heavy, lie_channel, lie_random, greedy, mode),
        *(opt_out, opt_out_greedy, opt_out_random, opt_out_sensing, decoy, mover),
        *(selfish_thompson, fictitious_play, second_best, lie_best, lie_light_mode),
        *(move_emptiest, aloha, musical_chairs, silent),
    )
} | {move.name: move for move in map(Move, range(1, 7))}
