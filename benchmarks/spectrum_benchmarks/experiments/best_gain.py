"""The best gain that deviators find in one game, for a benchmark that needs a figure of it.

It trains the strongest learners afresh, and measures them and the scripted deviators on other
populations. Unlike a verdict of `ic`, it has no ceiling: a better deviator may exist.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spectrum_agents import Trials, train
from spectrum_agents.toolkit import Purpose, batches, missing_for
from spectrum_baselines import POLICIES
from spectrum_benchmarks.experiments.ic.screening import Gain, Tally
from spectrum_benchmarks.experiments.ic.settings import default_deviators
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Networks, Policy

STRONGEST = ("informed", "informed-mlp")
STEPS = 60_000
RUN = 1  # A search plays the training populations of run 0.
FIRST_POPULATIONS, MOST_SEATS = 32, 16
SAMPLES = 150_000  # The most periods that a deviator plays among 100 users; fewer among more
CLOSE, RELATIVELY_CLOSE = 0.003, 0.08  # Sampling ends once every 95% margin is within either.


def weaker() -> list[str]:
    """A note for the results, if a learner cannot be tried."""
    missing = missing_for("informed-mlp")
    return [f"no nonlinear learner was tried, since {missing}"] if missing else []


def best_gain(keywords: Mapping[str, Any], seed: int, role: int = -1) -> dict[str, Any]:
    """Train the deviators for a game, which names its `periods`, and give `largest` of them.

    With a `role`, gains are over that policy of the background. A large game gets less effort.
    """
    game = Networks(seats=0, **keywords)
    layout = game.layout
    names = default_deviators(layout.periods > 1, coalition=False, continuous=False)
    policies = {name: POLICIES[name] for name in names if name in POLICIES}
    size = max(layout.n_users * layout.n_channels / 15_000, 1) ** 0.5
    for name in STRONGEST:
        if not missing_for(name):
            steps = round(STEPS / size)
            policies[name] = train(name, steps=steps, seed=seed, run=RUN, **keywords).deviator
    return largest(measure(game, policies, seed, role, seats=round(MOST_SEATS / size)))


def measure(
    game: Networks,
    policies: Mapping[str, Policy],
    seed: int,
    role: int = -1,
    samples: float | None = None,
    seats: int = MOST_SEATS,
) -> dict[str, Gain]:
    """The gains of those policies that may be the best. Populations double until they are clear."""
    layout, done = game.layout, 0
    seats = min(max(seats // layout.periods, 2), layout.n_users)
    samples = (samples or SAMPLES) / max(layout.n_users * layout.n_channels / 1500, 1) ** 0.6
    most = max(int(samples / (seats * layout.periods)), FIRST_POPULATIONS)
    tallies = {name: Tally(len(layout.loads)) for name in policies}
    while True:
        fresh = range(done, done := min(max(2 * done, FIRST_POPULATIONS), most))
        for seeds in batches(game, Purpose.TEST, seed, fresh):
            trials = Trials(game, seeds, seats, role=role)
            for name, tally in tallies.items():
                pairs = trials.gains(policies[name]).gain, trials.application[trials.seated]
                for gains, application in zip(*pairs, strict=True):
                    tally.add(gains.mean(), gains, application)
        found = {name: tally.gain() for name, tally in tallies.items()}
        best = max(found, key=lambda name: found[name].overall.mean)
        lead = max(found[best].overall.mean, CLOSE / 3)
        found = {
            name: gain
            for name, gain in found.items()
            if name == best or any(each.bounds(0.005)[1] > lead for each in _estimates(gain))
        }
        tallies = {name: tallies[name] for name in found}
        estimates = [each for gain in found.values() for each in _estimates(gain)]
        wanted = max(CLOSE, RELATIVELY_CLOSE * max(each.mean for each in estimates))
        # A rare gain has no variance in a small sample, so the first rounds never end it.
        enough = done >= 4 * FIRST_POPULATIONS
        if done == most or (enough and all(e.bounds()[1] - e.mean <= wanted for e in estimates)):
            return found


def largest(gains: Mapping[str, Gain]) -> dict[str, Any]:
    """The largest `gain` of any application and its `deviator`, and the largest `mean_gain`.

    Each has a 95% interval for the best among these deviators. Its lower end allows for the choice.
    """
    cells = [(each, name) for name, gain in gains.items() for each in _estimates(gain)]
    figures: dict[str, Any] = {}
    overall = [each.overall for each in gains.values()]
    for key, estimates in (("gain", [each for each, _ in cells]), ("mean_gain", overall)):
        ends = [(e.mean, e.bounds(0.025 / len(estimates))[0], e.bounds()[1]) for e in estimates]
        best = np.max(ends, axis=0).clip(0).tolist()  # A user can always follow.
        figures |= zip((key, f"{key}_low", f"{key}_high"), best, strict=True)
    name = max(cells, key=lambda cell: cell[0].mean)[1]
    return figures | {"deviator": name if figures["gain"] > 0 else "truthful"}


def _estimates(gain: Gain) -> list[Estimate]:
    return [gain.overall, *gain.by_application.values()]
