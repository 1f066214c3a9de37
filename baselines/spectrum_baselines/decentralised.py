"""What users can do with no mediator: rules that learn from their own observations alone.

Their constants were fitted in simulation, to make them as strong a comparison as we could.
"""

import numpy as np

from spectrum_baselines.sensing import mean_load, sensed_now
from spectrum_env import Context
from spectrum_env.toolkit import Array

SHARPEST, HALF_WAY = 10.0, 2.0  # The sharpness that is approached, and the periods to half of it
CROWDING = 0.9  # The load that a channel is expected to draw per nat of usual rate
TRUST = 0.4  # The weight of one sensed load
FORGETTING, JUMP = 0.85, 1.3  # Per period; and the nats that mark a change, not a fade


def selfish_thompson(observations: Array, context: Context) -> Array:
    """Opt out, and run Thompson sampling on the channels' loads as if alone.

    This is the `Selfish` scheme of multi-player bandits, which unlike those that seek a channel
    each allows more users than channels. A user knows its rates, so only the loads are sampled.
    """
    layout, seen = context.layout, context.layout.fields(observations)
    tries, excess = context.memory.setdefault("loads", np.zeros((2, *seen.log_rates.shape)))
    mean, (tried, sensed, weight) = mean_load(seen, layout), sensed_now(seen, layout)
    tries[tried] += weight
    excess[tried] += weight * (sensed - excess[tried]) / (tries[tried] + 1)
    deviation = mean[:, None] / np.sqrt(1 + 2 * tries)
    value = seen.log_rates - excess + deviation * context.rng.standard_normal(tries.shape)
    access = np.where(seen.rates > 0, value, -np.inf).argmax(axis=1)
    return layout.action(len(observations), opt_out=True, access=access)


def fictitious_play(observations: Array, context: Context) -> Array:
    """Opt out, and respond smoothly to a belief about the loads.

    The belief starts from the guess that a channel which is usually fast is crowded, and moves
    toward each load sensed. The response starts in proportion to one's rates, and sharpens.
    """
    layout, seen, memory = context.layout, context.layout.fields(observations), context.memory
    if seen.time_left[0] == 1:  # Nothing is accessed in the first step.
        return layout.action(len(observations), opt_out=True)
    now, rates = seen.log_rates, seen.rates
    share = rates / rates.sum(axis=1, keepdims=True)
    usual, weight, error = memory.setdefault("belief", [now.copy("K"), 0 * now, 0 * now])
    periods = memory["periods"] = memory.get("periods", -1) + 1
    weight[now - usual > JUMP] = 0  # The channel is better than it was: start anew.
    counted = now - usual > -JUMP  # A deep fade or a primary user says little of the usual.
    weight += counted * (1 - (1 - FORGETTING) * weight)
    usual += counted * (now - usual) / np.maximum(weight, 1)
    guess = CROWDING * (usual - (share * usual).sum(axis=1, keepdims=True)) + 0.1
    tried, sensed, sureness = sensed_now(seen, layout)
    error[tried] += TRUST * sureness * (sensed - guess[tried] - error[tried])
    sharpening = (SHARPEST - 1) * periods / (periods + HALF_WAY)
    score = np.where(share > 0, now + sharpening * (now - guess - error), -np.inf)
    access = np.exp(score - score.max(axis=1, keepdims=True), dtype=np.float64)
    access /= access.sum(axis=1, keepdims=True)
    return layout.action(len(observations), opt_out=True, access=access, rng=context.rng)
