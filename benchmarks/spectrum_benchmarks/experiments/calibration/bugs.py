"""Mediators that each have one ordinary bug, beside the honest ones that they are copies of."""

from dataclasses import dataclass

import numpy as np

from spectrum_env import Guarantee, Public, Reports
from spectrum_env.toolkit import Array, Memory


@dataclass(frozen=True)
class Tilt:
    """Publishes the reported loads with Laplace noise, and tilts each report by them.

    It is honest unless it has a `bug`.
    """

    bug: str = ""

    def guarantee(self, public: Public) -> Guarantee:
        return Guarantee(public.epsilon, public.delta)

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        return self.tilted(reports, self.noise(public, rng))

    def noise(self, public: Public, rng: np.random.Generator) -> Array:
        kept = {
            "falls with the period": 1 / (1 + 0.1 * public.period),
            "right for few users": min(300 / public.n_users, 1),
            "right for few channels": min(5 / public.n_channels, 1),
            "times the budget": public.epsilon**2,
            "over the budget squared": 1 / public.epsilon,
            "rarely skipped": float(rng.random() > 0.003),
        }.get(self.bug, 1.0)
        return kept * rng.laplace(scale=2 * public.gamma / public.epsilon, size=public.n_channels)

    def tilted(self, reports: Reports, noise: Array) -> Array:
        loads, power = reports.load @ reports.strategy + noise, 2
        if self.bug == "counts opt-outs" and np.sum(reports.application < 0) >= 37:
            power = 1
        if self.bug == "counts an application" and np.sum(reports.application == 5) == 400:
            power = 3
        if self.bug == "counts the idle" and np.sum(~reports.active) >= 21:
            power = 1
        weights = reports.strategy**power * np.exp(-np.minimum(loads - loads.min(), 30))
        return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Smoothing(Tilt):
    """The same with a memory."""

    def initial_memory(self, public: Public) -> Memory:
        return {"runs": 0, "noise": np.zeros(public.n_channels)}

    def suggest(  # type: ignore[override]
        self, reports: Reports, public: Public, rng: np.random.Generator, memory: Memory
    ) -> tuple[Array, Memory]:
        noise = self.noise(public, rng)
        if self.bug == "drawn once" and memory["runs"]:
            noise = memory["noise"]
        if self.bug == "stops after a warm-up" and memory["runs"] >= 12:
            noise = noise / 10
        return self.tilted(reports, noise), {"runs": memory["runs"] + 1, "noise": noise}


HONEST = {"tilt": Tilt(), "tilt with a memory": Smoothing()}
BUGS = {
    "noise that falls with the period": Tilt("falls with the period"),
    "a leak after a warm-up": Smoothing("stops after a warm-up"),
    "noise drawn once": Smoothing("drawn once"),
    "noise right for few users": Tilt("right for few users"),
    "noise right for few channels": Tilt("right for few channels"),
    "a branch on the opt-outs": Tilt("counts opt-outs"),
    "a branch on one application": Tilt("counts an application"),
    "a branch on the idle": Tilt("counts the idle"),
    "noise multiplied by ε": Tilt("times the budget"),
    "noise divided by ε²": Tilt("over the budget squared"),
    "noise skipped in 0.3% of runs": Tilt("rarely skipped"),
}
