"""`persuasive`: its gains on seeds that it was not fitted on, and where it must not herd."""

import warnings

import numpy as np
import pytest

from helpers import unlike_urban
from spectrum_agents.toolkit import Purpose, least_squares_gains
from spectrum_benchmarks.evaluation.welfare import welfare
from spectrum_env import Networks, Scenario, mediators


def utility(mediator, count, **game):
    played = welfare(Networks(seats=0, mediator=mediator, **game), Purpose.TEST, 11, range(count))
    return played.mean("utility")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "most", "least"),
    [
        ({"n_users": 100, "periods": 1}, 0.05, -0.05),
        ({"n_users": 300, "periods": 1}, 0.02, 0.08),
        ({"n_users": 300, "budget": "episode"}, 0.03, -0.03),
        ({"n_users": 1000, "periods": 1}, 0.01, -0.01),
    ],
    ids=lambda each: str(each) if isinstance(each, dict) else "",
)
def test_it_leaves_little_to_gain_and_keeps_up_with_personal(game, most, least):
    count = 48_000 // game["n_users"] // (1 if "periods" in game else 4)
    assert utility("persuasive", count, **game) - utility("personal", count, **game) >= least
    gains = least_squares_gains(Networks(mediator="persuasive", **game), range(count))
    assert gains.mean() <= most and gains.max() <= 2 * most


@pytest.mark.parametrize("name", ["identical users", "nearly alike", "all channels equal"])
def test_it_does_not_herd_users_who_are_alike(name):
    game = unlike_urban(1000)[name] | {"periods": 3}
    assert utility("persuasive", 4, **game) > utility("proportional", 4, **game) - 0.15


@pytest.mark.parametrize(
    "scenario", ["dynamic", Scenario(drift=0.06), Scenario(primary_arrival=0.02, primary_share=0.3)]
)
def test_it_does_not_herd_a_small_cell_whose_channels_change(scenario):
    game = {"n_users": 100, "scenario": scenario}
    assert utility("persuasive", 12, **game) > utility("proportional", 12, **game) + 0.05


def test_a_small_cell_gives_one_advice_whatever_the_application_and_is_traced():
    class Copy(mediators.MEDIATORS["persuasive"]):
        """A user's class is warned of if it runs as NumPy."""

    def advice(application):
        game = Networks(mediator=Copy(), n_users=100, periods=1)
        game.reset(0)
        for _ in range(2):
            game.step(game.layout.action(100, application=application)[None])
        return game.last_period.suggestion

    with warnings.catch_warnings(action="error"):
        assert np.array_equal(advice(0), advice(8))
