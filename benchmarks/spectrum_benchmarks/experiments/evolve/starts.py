"""Where a population starts: near one policy, at a mix, at random, or as one that was saved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from spectrum_agents.toolkit import Mix, SharedPolicy
from spectrum_baselines import POLICIES
from spectrum_benchmarks.plugins import find_policy, labelled
from spectrum_env import Policy
from spectrum_env.toolkit import Array, checks

NAMED = ("truthful", "opted-out", "random")
MOST_STARTS = 32
MOST_AT_START = 0.9


@dataclass(frozen=True)
class Start:
    """Its `policies` and their `shares`: (policies,), or a row for each application.

    Without shares, most users play the one policy. Without a policy, each mix is drawn at random.
    """

    policies: Mapping[str, Policy] = field(default_factory=dict)
    shares: Array | None = None

    @property
    def network(self) -> SharedPolicy | None:
        """The population that PPO learned, if that is the start."""
        own = next(iter(self.policies.values()), None)
        return own if isinstance(own, SharedPolicy) and self.shares is None else None

    def over(self, names: list[str], applications: int, seed: int) -> Array:
        """(applications, policies): the shares of all the policies of a run."""
        if not self.policies:
            return np.random.default_rng([seed, 1]).dirichlet(np.ones(len(names)), applications)
        rest = (1 - MOST_AT_START) / (len(names) - 1) if self.shares is None else 0.0
        shares = np.full((applications, len(names)), rest)
        own = [names.index(name) for name in self.policies]
        shares[:, own] = MOST_AT_START if self.shares is None else self.shares
        return shares


def starts_of(specs: Any) -> dict[str, Start]:
    """By their labels. A dict of shares is one mix, and any other dict gives labels."""
    if isinstance(specs, Mapping) and all(isinstance(each, Real) for each in specs.values()):
        specs = [specs]
    if isinstance(specs, list | tuple):
        names = [each for each in specs if isinstance(each, str)]
        if len(set(names)) < len(names):
            raise ValueError(f"give each of starts once, got {names}")
    return labelled("starts", specs, _find, MOST_STARTS)


def _find(spec: Any) -> tuple[str, Start]:
    if isinstance(spec, Mapping):
        return _mix(spec)
    if isinstance(spec, str) and spec == "random":
        return spec, Start()
    if isinstance(spec, str) and spec == "opted-out":
        return spec, Start({"opt-out-greedy": POLICIES["opt-out-greedy"]})
    label, policy = find_policy(spec, NAMED)
    if isinstance(spec, str | os.PathLike) and os.path.isfile(spec):
        label = os.path.splitext(os.path.basename(spec))[0]
    if isinstance(policy, Mix):
        return label, Start(policy.policies, policy.shares)
    return label, Start({label: policy})


def _mix(given: Mapping[Any, Any]) -> tuple[str, Start]:
    shares = np.array([checks.number("a share of a start", each, 0, 1) for each in given.values()])
    if abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"the shares of a start must sum to 1, got {shares.sum():g}")
    policies = labelled("a start", list(given), find_policy)
    parts = (f"{share:.3g} {name}" for name, share in zip(policies, shares, strict=True))
    return " + ".join(parts), Start(policies, shares / shares.sum())
