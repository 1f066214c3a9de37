"""How a learner sees and acts: with channels in the order of its own rates.

Channels differ by episode and by user, so "my second-best channel" can be learned where
"channel 7" cannot.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_baselines import sensed_excess
from spectrum_env import Context, Layout
from spectrum_env.toolkit import Array, checks

#: The parts of the action that each kind of deviator controls. `opt-out` always opts out.
KINDS = {
    "any": ("opt_out", "application", "report", "access"),
    "lie": ("application", "report"),
    "disobey": ("access",),
    "opt-out": ("access",),
}
#: A population chooses whole entries of the menu, which in a city has moves.
MENUS = {"menu": 9, "city menu": 15, "menu with silence": 10, "city menu with silence": 16}
WORST_GAP = 3.0
#: (weights, bias) pairs.
Layers = tuple[tuple[Array, Array], ...]


@dataclass(frozen=True)
class RankedView:
    """Translates between a learner's features and choices and the environment's own.

    With `mode`, the last option of access is the suggestion's likeliest channel. That channel has
    no fixed rank, so without the option a learner must first learn an argmax over k features.
    """

    kind: str
    n_channels: int
    n_applications: int
    continuous: bool
    mode: bool = False

    @classmethod
    def of(cls, kind: str, layout: Layout) -> "RankedView":
        """The view for a game."""
        if kind in MENUS:
            kind = "city menu" if layout.mobile else "menu"
            kind += " with silence" if layout.silence else ""
            return cls(kind, layout.n_channels, len(layout.loads), False)
        return cls(kind, layout.n_channels, len(layout.loads), layout.actions == "continuous", True)

    @property
    def n_features(self) -> int:
        """The length of `features`."""
        return 4 * self.n_channels + 5

    @property
    def heads(self) -> list[int]:
        """Per part of the action: its number of options, or of entries if continuous."""
        if self.kind in MENUS:
            return [MENUS[self.kind]]
        k = self.n_channels
        sizes = {"opt_out": 1, "application": 1, "report": k, "access": k + self.mode}
        if not self.continuous:
            sizes = {
                "opt_out": 2,
                "application": self.n_applications + 1,
                "access": k + 1 + self.mode,
            }
        return [sizes.get(part, k + 1) for part in KINDS[self.kind]]

    def action_space(self) -> spaces.Space[Any]:
        """The learner's action space. All zeros is the default of each part."""
        if self.continuous:
            return spaces.Box(-1, 1, (sum(self.heads),), np.float32)
        return spaces.MultiDiscrete(self.heads)

    def check_layers(self, layers: Layers) -> None:
        """Refuse a network that does not fit this view."""
        checks.choice("kind", self.kind, [*KINDS, *MENUS])
        inputs = [self.n_features, *(bias.size for _, bias in layers)]
        for (weights, bias), size in zip(layers, inputs, strict=False):
            if weights.shape != (*bias.shape, size) or inputs[-1] != sum(self.heads):
                raise ValueError("the layers' shapes do not fit together")

    def play(self, layers: Layers, observations: Array, context: Context) -> Array:
        """The environment's actions."""
        choices = self.choose(layers, self.features(observations, context))
        return self.actions(choices, observations, context.layout)

    def outputs(self, layers: Layers, features: Array) -> Array:
        """Those of a network with tanh between its layers."""
        output = features
        for index, (weights, bias) in enumerate(layers):
            output = (np.tanh(output) if index else output) @ weights.T + bias
        return output

    def choose(self, layers: Layers, features: Array) -> Array:
        """The network's likeliest choices."""
        output = self.outputs(layers, features)
        if self.continuous:
            return output
        heads = np.split(output, np.cumsum(self.heads)[:-1], axis=1)
        return np.stack([head.argmax(axis=1) for head in heads], axis=1)

    def features(self, observations: Array, context: Context) -> Array:
        """(users, n_features). Call it once a step: it updates what the users have sensed."""
        layout, seen = context.layout, context.layout.fields(observations)
        order = np.arange(len(observations))[:, None], seen.ranking
        gaps = _gaps(seen.log_rates[order])
        suggestion = seen.suggestion[order]
        peak = suggestion.max(axis=1)
        scalars = [
            peak,
            (suggestion * gaps).sum(axis=1),
            layout.loads[seen.application] / layout.loads.max(),
            seen.time_left == 1,
            seen.time_left,
        ]
        columns = [
            gaps,
            suggestion / peak[:, None],
            _gaps(np.sort(seen.next_log_rates, axis=1)[:, ::-1]),
            np.clip(sensed_excess(seen, context)[order], -WORST_GAP, WORST_GAP),
            np.transpose(scalars),
        ]
        return np.concatenate(columns, axis=1, dtype=np.float32)

    def actions(self, choices: Array, observations: Array, layout: Layout) -> Array:
        """The environment's actions for a learner's choices."""
        seen, count, k = layout.fields(observations), len(observations), self.n_channels
        if self.kind in MENUS:
            return menu_of(layout).translate(choices[:, 0], seen, layout)
        ranked = replace(
            layout, ranked=True, actions="continuous" if self.continuous else "discrete"
        )
        actions = ranked.action(count, opt_out=self.kind == "opt-out")
        likeliest = (seen.ranking == seen.likeliest[:, None]).argmax(axis=1)
        if self.continuous:
            start = {"opt_out": 0, "application": 1, "report": 2, "access": 2 + k}
            parts = np.split(np.clip(choices, 0, 1), np.cumsum(self.heads)[:-1], axis=1)
            for name, part in zip(KINDS[self.kind], parts, strict=True):
                actions[:, start[name] : start[name] + min(part.shape[1], k)] = part[:, :k]
                if part.shape[1] > k:
                    actions[np.arange(count), start[name] + likeliest] += part[:, k]
            actions = np.minimum(actions, 1)
        else:
            actions[:, [KINDS["any"].index(name) for name in KINDS[self.kind]]] = choices
            actions[:, 3] = np.where(actions[:, 3] > k, 1 + likeliest, actions[:, 3])
        return ranked.translate(actions, seen, layout)


@lru_cache(maxsize=32)
def menu_of(layout: Layout) -> Layout:
    """A plain game as it is played from the menu of actions."""
    return replace(layout, actions="menu")


def _gaps(ranked: Array) -> Array:
    return np.maximum(ranked - ranked[:, :1], -WORST_GAP)
