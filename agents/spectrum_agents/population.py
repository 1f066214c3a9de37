"""The policy that a whole population has learned, and its file. It plays at random, as they did."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax

from spectrum_agents import storage
from spectrum_agents.deviator import Deviator, as_layers, as_tensors
from spectrum_agents.ranked import MENUS, Layers, RankedView, menu_of
from spectrum_baselines import POLICIES, decoy, mover
from spectrum_env import Context, Layout, Networks, Period, Policy
from spectrum_env.toolkit import Array, StrPath, act, check_policy, checks, refuse

MOST_POLICIES = 64


@dataclass(frozen=True, eq=False)
class Mix:
    """Each user draws from `policies` for an episode, by its application's row of `shares`."""

    name: ClassVar[str] = "population"
    policies: Mapping[str, Policy]
    shares: Array

    def __call__(self, observations: Array, context: Context) -> Array:
        layout, memory = context.layout, context.memory
        seen = layout.fields(observations)
        if "drawn" not in memory:
            self.check(layout)
            memory["drawn"] = self.draw(seen.application, context.rng)
        drawn, policies = memory["drawn"], tuple(self.policies.values())
        if (entries := _entries(layout, *self.policies)) is not None and not self.foreign:
            return menu_of(layout).translate(entries[drawn], seen, layout)  # The same, but quicker
        actions = layout.action(len(drawn))
        for index in np.unique(drawn).tolist():
            own = replace(context, memory=memory.setdefault(f"policy {index}", {}))
            actions[drawn == index] = act(policies[index], observations[drawn == index], own)
        return actions

    def __repr__(self) -> str:
        means = zip(self.policies, self.shares.mean(axis=0), strict=True)
        played = (f"{name} {share:.0%}" for name, share in means if share >= 0.005)
        return f"A shared policy that plays {', '.join(played)}"

    @property
    def foreign(self) -> dict[str, Policy]:
        """The policies that are not the baseline of their name, and that a file cannot hold."""
        return {name: e for name, e in self.policies.items() if e is not POLICIES.get(name)}

    def draw(self, application: Array, rng: np.random.Generator) -> Array:
        """The place of a policy for each user."""
        return _sample(self.shares.cumsum(axis=1)[application], rng)

    def check(self, layout: Layout) -> None:
        """Refuse a game that this population cannot play."""
        if len(self.shares) != len(layout.loads):
            raise ValueError(
                f"the policy was learned among {len(self.shares)} applications; this game has "
                f"{len(layout.loads)}"
            )

    def to_bytes(self) -> bytes:
        """Its file, which names the policies."""
        description = {"policies": list(self.policies), "foreign": list(self.foreign)}
        return storage.pack("population", description, {"shares": self.shares})


@dataclass(frozen=True, eq=False)
class SharedPolicy:
    """In every step each user draws an entry of the menu from one network, which all share."""

    name: ClassVar[str] = "population"
    view: RankedView
    layers: Layers

    def __call__(self, observations: Array, context: Context) -> Array:
        self.check(context.layout)
        logits = self.view.outputs(self.layers, self.view.features(observations, context))
        entries = _sample(softmax(logits, axis=1).cumsum(axis=1), context.rng)
        return self.view.actions(entries[:, None], observations, context.layout)

    def __repr__(self) -> str:
        return f"A shared network, for {self.view.n_channels} channels"

    def check(self, layout: Layout) -> None:
        """Refuse a game that this population cannot play."""
        if (own := self.view) != RankedView.of(own.kind, layout):
            raise ValueError(
                f"the policy was learned with {own.n_channels} channels and {own.n_applications} "
                f"applications, {'in a city' if 'city' in own.kind else 'in one cell'}"
                f"{' with silence' if 'silence' in own.kind else ''}; "
                "this game differs"
            )

    def to_bytes(self) -> bytes:
        """Its file."""
        description = {"view": asdict(self.view), "layers": len(self.layers)}
        return storage.pack("population", description, as_tensors(self.layers))


def load_population(path: StrPath, policies: Mapping[str, Policy] | None = None) -> Policy:
    """Read a policy that `run_evolve` saved. This needs no PyTorch, and runs no code.

    Parameters
    ----------
    path : str or path
        Its .safetensors file.
    policies : dict, optional
        If it learned a mix over policies of your own, those by the labels that they had. A file
        holds only their names.

    Returns
    -------
    policy
        For a `background`, or for the `population` of `run_ic`.
    """
    (description, tensors), given = storage.unpack(path, "population"), dict(policies or {})
    try:
        names, foreign = description.get("policies"), description.get("foreign", [])
        if names is None:
            view = RankedView(**description["view"])
            checks.choice("kind", view.kind, MENUS)
            view.check_layers(layers := as_layers(tensors, description["layers"]))
        else:
            names, shares = checks.sequence("policies", names, 1, MOST_POLICIES), tensors["shares"]
            ours = {name: POLICIES[name] for name in names if name not in foreign}
            if (
                len(set(names)) < len(names)
                or shares.shape[1:] != (len(names),)
                or shares.min() < 0
            ):
                raise ValueError("its shares do not fit its policies")
            if np.abs(shares.sum(axis=1) - 1).max() > 1e-6:
                raise ValueError("an application's shares do not sum to 1")
        needed = sorted(map(str, foreign))
    except (KeyError, TypeError, ValueError) as error:
        refuse(path, None, f"the population is damaged: {error!r:.200}")
    if sorted(given) != needed:
        refuse(
            path,
            None,
            f"it plays {len(needed)} of your own policies, {needed!s:.200}, and was given "
            f"{sorted(given)}. A file runs no code, so give each under its label: as `policies` "
            "of load_population, or after an @ as you gave them, as in FILE@./mine.py:a,b=b.zip",
        )
    if names is None:
        return SharedPolicy(view, layers)
    return Mix({e: check_policy(given[e]) if e in given else ours[e] for e in names}, shares)


def holds_population(path: StrPath) -> bool:
    """Tell a saved population from a saved deviator. Any other file is refused."""
    return storage.unpack(path, "deviator", "population")[0]["content"] == "population"


def acts_alone(policy: Policy) -> bool:
    """Whether each user's action is known to depend on its own observations alone.

    A user's own policy may pool what its users see.
    """
    if type(policy) is Mix:
        return all(map(acts_alone, policy.policies.values()))
    scripted = any(policy is each for each in POLICIES.values())
    return type(policy) in (Deviator, SharedPolicy) or (scripted and policy not in (decoy, mover))


def all_play(
    game: Networks, policy: Policy, rng: np.random.Generator, **memory: Array
) -> Iterator[Period]:
    """Play an episode in which every seat has one policy. That is quicker than as a `background`.

    The game has just begun. `memory` has an entry for each seat of each network.
    """
    # A policy may pool what its users know, so then each network is asked apart.
    layout, parts = game.layout, 1 if acts_alone(policy) else game.n_networks
    memories = [
        {name: np.split(each, parts)[part] for name, each in memory.items()}
        for part in range(parts)
    ]
    contexts = [Context(layout, rng, own, deterministic=False) for own in memories]
    observations = game.observe()
    for _ in range(layout.periods + 1):
        asked = zip(observations.reshape(parts, -1, layout.observation_size), contexts, strict=True)
        actions = np.concatenate([act(policy, seen, context) for seen, context in asked])
        observations = game.step(actions.reshape(*observations.shape[:2], -1)).observations
        if period := game.last_period:
            yield period


def _sample(cumulative: Array, rng: np.random.Generator) -> Array:
    """One index from each row's cumulative distribution."""
    return np.count_nonzero(rng.random(len(cumulative)) >= cumulative[:, :-1].T.copy(), axis=0)


@lru_cache(maxsize=32)
def _entries(layout: Layout, *names: str) -> Any:
    """The places of these names in the game's menu, or None unless all have one."""
    menu = menu_of(layout).menu
    return np.array([menu.index(each) for each in names]) if set(names) <= set(menu) else None
