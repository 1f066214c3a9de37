"""What sets a game's users and channels apart from another's, in a form that a file can hold."""

import dataclasses
import hashlib
import json
from contextlib import suppress
from typing import Any

import numpy as np

from spectrum_env.game.layout import Layout
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.sources import Drawn, Source
from spectrum_env.scenarios.survey.source import OPTIONS
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

#: Fields of a scenario that change nobody's channels, or that show in the digest of the rates.
_LEFT_OUT = ("name", "beta", "move_cost", "measurements", "utility_range", "slots", "local_ratio")


def describe(
    scenario: Scenario, layout: Layout, budget: str, source: Source | None, applications: Any
) -> dict[str, Any]:
    """The sizes and the budget, each field that is not `urban`'s, and digests of given arrays."""
    usual, left_out = Scenario(), (*_LEFT_OUT, *OPTIONS) if source else _LEFT_OUT
    found = {
        field.name: value
        for field in dataclasses.fields(scenario)
        if field.name not in left_out
        and (value := getattr(scenario, field.name)) != getattr(usual, field.name)
    }
    found |= {"n_users": layout.n_users, "n_channels": layout.n_channels}
    found |= {"epsilon": scenario.epsilon, "delta": scenario.delta, "periods": layout.periods}
    found["budget"] = budget if layout.periods > 1 else "period"
    if scenario.alpha == 1:  # That is the logarithm.
        del found["utility"], found["alpha"]
    if callable(scenario.utility):
        found["utility"] = checks.function_name(scenario.utility)
    if source:
        found["rates"] = _digest(_means(source, layout.periods))
    if applications is not None:
        found["each user's application"] = _digest(applications[:, None])
    return json.loads(json.dumps(found, default=dataclasses.astuple))


def _means(source: Any, periods: int) -> Array:
    """Each user's mean rate on each channel; of a function, the first that a fixed seed gives."""
    if not isinstance(source, Drawn):
        return source.means
    with suppress(ValueError):  # So episodes of any length match, unless it knows only one.
        return source.episode(1, source.shape[1], np.random.default_rng(0))[0].T
    return source.episode(periods, source.shape[1], np.random.default_rng(0))[0].T


def _digest(values: Array) -> str:
    """Of each channel's moments to six digits, so that another machine's rounding is the same."""
    moments = np.ravel([(values**power).mean(axis=0) for power in (1.0, 2.0)])
    text = " ".join([str(len(values)), *(f"{each:.6g}" for each in moments)])
    return f"those with the digest {hashlib.sha256(text.encode()).hexdigest()[:12]}"
