"""The background: the users whom policies control."""

import copy
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrum_env.game.config import Config
from spectrum_env.game.layout import Layout
from spectrum_env.game.observations import observe
from spectrum_env.game.state import State
from spectrum_env.guards.snapshot import is_ours
from spectrum_env.policies.protocol import Context, act, check_policy, view_of
from spectrum_env.support import checks
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key, Stream

MAX_GROUPS = 64
#: Where policies are looked up by name. Like an environment's entry point, it loads on first use.
NAMED_POLICIES = "spectrum_baselines:POLICIES"


@dataclass(frozen=True, eq=False)
class Group:
    """The users of one network who share a policy, and what that policy remembers."""

    network: int
    index: int
    users: Array
    memory: dict[str, Any]


def shares_of(mix: Any) -> list[tuple[Any, float]]:
    """The keyword `background`, as checked (policy, share) pairs. Names are not looked up."""
    if mix is None:
        mix = []
    elif isinstance(mix, Mapping):
        mix = list(mix.items())
    elif not isinstance(mix, list | tuple):
        mix = [(mix, 1.0)]
    pairs = []
    for pair in checks.sequence("background", mix, 0, MAX_GROUPS):
        policy, share = checks.sequence("each (policy, share) of background", pair, 2, 2)
        pairs.append((policy, checks.number("a background share", share, 0, 1)))
    if (total := sum(share for _, share in pairs)) > 1 + 1e-9:
        raise ValueError(f"background shares sum to {total:g}; at most 1 is valid")
    return pairs


def _named(policy: Any) -> Any:
    """A baseline by its name. Nothing else is looked up, so a configuration file runs no code."""
    if not isinstance(policy, str):
        return policy
    known = pkgutil.resolve_name(NAMED_POLICIES)
    return known[checks.choice("background policy", policy, known)]


class Background:
    """Policies with their shares of the users. Whoever is left is a truthful follower."""

    def __init__(self, mix: Any, game: Layout) -> None:
        pairs = shares_of(mix)
        self.policies = [check_policy(_named(policy)) for policy, _ in pairs]
        self.shares = [share for _, share in pairs]
        for policy in self.policies:
            view_of(policy, game)
        #: Whether all are ours, and so known to answer a question as they did before.
        self.steady = all(map(is_ours, self.policies))

    def cast(self, keys: tuple[Key, ...], n_users: int) -> tuple[Group, ...]:
        """Give each policy its users for an episode, at random."""
        if not self.policies:
            return ()
        ends = np.rint(np.cumsum(self.shares) * n_users).astype(int)
        return tuple(
            Group(b, index, np.sort(users), {})
            for b, key in enumerate(keys)
            for index, users in enumerate(
                np.split(key.rng(Stream.ROLES).permutation(n_users), ends)[:-1]
            )
            if users.size
        )

    def actions(
        self, config: Config, state: State, groups: tuple[Group, ...]
    ) -> tuple[Array, tuple[Group, ...]]:
        """Every user's action, and the groups with their new memories."""
        layout, networks = config.layout, len(state.keys)
        actions: Array = np.zeros(
            (networks, layout.n_users, layout.encoding.size), layout.encoding.dtype
        )
        if not groups:
            return actions, groups
        everyone = observe(config, state).mT
        after = []
        for group in groups:
            b, users, memory = group.network, group.users, copy.deepcopy(group.memory)
            rng = state.keys[b].rng(Stream.POLICY, state.step, group.index)
            context = Context(layout, rng, memory, deterministic=False)
            seen = everyone[b].T if len(users) == layout.n_users else everyone[b].take(users, 1).T
            if not self.steady:  # A user's code may count on C order, though it is slower.
                seen = np.ascontiguousarray(seen)
            actions[b, users] = act(self.policies[group.index], seen, context)
            after.append(Group(b, group.index, users, memory))
        return actions, tuple(after)
