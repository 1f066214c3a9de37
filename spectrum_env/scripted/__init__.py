"""The scripted policies that a `background` may name. `spectrum_baselines` is their face."""

from collections.abc import Mapping

from spectrum_env.policy import Policy
from spectrum_env.scripted.adaptive import decoy, mover, opt_out_sensing, sensed_excess
from spectrum_env.scripted.decentralised import fictitious_play, selfish_thompson
from spectrum_env.scripted.simple import (
    greedy,
    lie_channel,
    lie_heavy,
    lie_light,
    lie_random,
    mode,
    opt_out,
    opt_out_greedy,
    opt_out_random,
    truthful,
)

__all__ = [
    "POLICIES",
    "decoy",
    "fictitious_play",
    "greedy",
    "lie_channel",
    "lie_heavy",
    "lie_light",
    "lie_random",
    "mode",
    "mover",
    "opt_out",
    "opt_out_greedy",
    "opt_out_random",
    "opt_out_sensing",
    "selfish_thompson",
    "sensed_excess",
    "truthful",
]

#: The policies by the names that the command line and the results use.
POLICIES: Mapping[str, Policy] = {
    policy.__name__.replace("_", "-"): policy
    for policy in (
        *(truthful, lie_light, lie_heavy, lie_channel, lie_random, greedy, mode),
        *(opt_out, opt_out_greedy, opt_out_random, opt_out_sensing, decoy, mover),
        *(selfish_thompson, fictitious_play),
    )
}
