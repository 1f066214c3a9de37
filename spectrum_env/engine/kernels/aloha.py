"""Slotted Aloha, drawn: who sends in which slot, and who is alone there.

A user's draws are the gaps between its transmissions, so the cost grows with those and not with the
slots. They depend on its number and its contention alone, whatever anyone does.
"""

import math

import numpy as np

from spectrum_env.engine.jit import agree, compiled, defined_by
from spectrum_env.engine.kernels.splitmix import plain_variate, variate
from spectrum_env.support.checks import Array


def plain_aloha(medium: Array, contention: Array, slots: int, keys: Array) -> tuple[Array, Array]:
    index = np.arange(medium.shape[1] * (slots + 1)).reshape(-1, slots + 1)
    attempts, acks = np.zeros((2, *medium.shape), np.int64)
    for b, key in enumerate(keys):
        with np.errstate(divide="ignore"):
            gaps = np.floor(np.log(plain_variate(key, index)) / np.log1p(-contention[b, :, None]))
        times = np.cumsum(gaps + 1, axis=1) - 1
        users, turns = np.nonzero((times < slots) & (medium[b, :, None] >= 0))
        places = medium[b, users] * slots + times[users, turns].astype(np.int64)
        np.add.at(attempts[b], users, 1)
        np.add.at(acks[b], users, np.bincount(places)[places] == 1)
    return attempts, acks


@defined_by(plain_aloha)
def aloha(medium: Array, contention: Array, slots: int, keys: Array) -> tuple[Array, Array]:
    """Each user's transmissions in so many slots, and how many had their `medium` to themselves.

    A medium is a number for a channel of a cell, or -1 for a user who does not send.
    """
    attempts, acks = np.zeros((2, *medium.shape), np.int64)
    senders = np.zeros((int(medium.max()) + 1, slots), np.int16)
    _aloha(
        np.ascontiguousarray(medium),
        np.ascontiguousarray(contention),
        keys,
        senders,
        attempts,
        acks,
    )
    return attempts, acks


@compiled
def _aloha(
    medium: Array, contention: Array, keys: Array, senders: Array, attempts: Array, acks: Array
) -> None:
    """In network b, `senders` has 2b + 1 for one and 2b + 2 for more. Less is left from another."""
    agree(contention.shape == medium.shape and len(keys) == len(medium))
    slots = senders.shape[1]
    for b in range(len(medium)):
        one = 2 * b + 1
        for counted in (False, True):  # The same draws twice: to count senders, and then ACKs
            for i in range(medium.shape[1]):
                on, idle, slot = medium[b, i], math.log1p(-contention[b, i]), -1.0
                for turn in range(slots if on >= 0 else 0):
                    slot += np.floor(math.log(variate(keys[b], i * (slots + 1) + turn)) / idle) + 1
                    if slot >= slots:
                        break
                    at = np.int64(slot)
                    if counted:
                        attempts[b, i] += 1
                        acks[b, i] += senders[on, at] == one
                    else:
                        senders[on, at] = one + (senders[on, at] >= one)
