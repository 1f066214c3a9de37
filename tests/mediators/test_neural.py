"""The mediator `neural` as it is played, and the games that a fit covers."""

import json
import subprocess
import sys

import numpy as np
import pytest

from helpers import STORED, anywhere, factory, lead, one_period
from spectrum_env import Networks, Scenario, SlowMediator, mediators
from spectrum_env.engine.tracer import runner
from spectrum_env.toolkit import Neural, coverage


@pytest.mark.parametrize(
    ("least", "count", "game"),
    [
        (0.06, 1000, {"n_users": 50, "periods": 1}),
        (0.17, 500, {"n_users": 100, "periods": 1}),
        (0.36, 100, {"n_users": 1000, "periods": 1}),
        (0.34, 100, {"n_users": 100}),
        (0.27, 100, {"n_users": 100, "budget": "episode"}),
        (0.0, 50, {"n_users": 50, "n_channels": 40, "epsilon": 0.3, "periods": 100}),
        (0.0, 50, {"n_users": 50, "n_channels": 5, "epsilon": 0.3, "budget": "episode"}),
        (0.2, 4, {"n_users": 100_000, "n_channels": 5, "epsilon": 0.3, "periods": 2}),
    ],
)
def test_the_shipped_fit_leads_proportional(least, count, game):
    assert lead("neural", count, **game).mean() > least


def test_in_a_crowd_its_advice_is_nearly_an_equilibrium():
    assert one_period(mediator="neural", n_users=20_000).regret.mean() < 0.01


def test_a_copy_of_it_is_traced_whole_in_a_city(monkeypatch, recwarn):
    class Mine(Neural):
        anywhere = True

    monkeypatch.setattr(runner, "in_numpy", None)
    assert np.isfinite(lead(Mine(), 2, scenario="city", periods=3, budget="episode")).all()
    assert not [each for each in recwarn if each.category is SlowMediator]


def test_it_plays_without_pytorch():
    code = (
        "import sys; sys.modules['torch'] = None; import spectrum_env as s\n"
        "game = s.Networks(mediator='neural'); game.reset(0)\n"
        "game.step(game.layout.action(1000)[None])"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("game", "said"),
    [
        ({"scenario": "dynamic"}, "drift is 0.03, where the fit has the default"),
        ({"n_users": 49}, "n_users is 49, where the fit has 50 to 100,000.*--users 49"),
        ({"n_channels": 41}, "n_channels is 41"),
        ({"epsilon": 3.5}, "epsilon is 3.5.*spectrum-env tune --mediator neural"),
        ({"periods": 101}, "periods is 101"),
        ({"offered_load": 5}, "offered_load is 5"),
        ({"scenario": Scenario(fading=False)}, "fading is False"),
        ({"applications": [8] * 100}, "application is those with the digest"),
        ({"rates": np.ones((100, 15))}, "rates is those"),
        ({"utility": "throughput"}, "only under the log utility"),
        ({"mediator_options": {"publishes": False}}, "publishes is False.*publishes=false"),
    ],
)
def test_another_game_is_refused_with_the_remedy(game, said):
    with pytest.raises(ValueError, match=said):
        Networks(mediator="neural", **game)
    Networks(**game | {"mediator": anywhere("neural")})


def test_a_reset_cannot_leave_the_games_of_the_fit():
    game = Networks(mediator="neural", n_users=60, report_cost=0.1, reward="sampled")
    game.reset(0, {"epsilon": 2})
    with pytest.raises(ValueError, match="epsilon is 9"):
        game.reset(0, {"epsilon": 9})


def test_rates_are_known_by_their_values_and_not_by_their_file(tmp_path):
    def digest(text=None, **game):
        if text:
            (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv").write_text(text)
            game["measurements"] = path
        return Networks(**game).description["rates"]

    survey = "user,channel,snr\na,1,10\na,2,12\nb,1,7\nb,2,9\n"
    assert digest(survey) == digest(survey.replace(",", ";")) != digest(survey.replace("12", "13"))
    assert digest(survey) != digest(survey, bandwidth_mhz=10)
    header, *rows = (survey + "a,1,20\n").splitlines()
    assert digest("\n".join([header, *rows])) == digest("\n".join([header, *rows[::-1]]))
    late = np.ones((12, 2, 2))
    late[-1, :, 0] = 0
    assert digest(rates=late) != digest(rates=np.ones((12, 2, 2)))
    rates = factory(rng=np.random.default_rng(0))[0]
    assert digest(rates=rates) == digest(rates=rates * (1 + 1e-13)) != digest(rates=rates[:, ::-1])


def test_a_family_covers_what_lies_between_its_games_of_one_network():
    def game(**keywords):
        return Networks(**keywords).description

    family = [game(n_users=10), game(n_users=30), game(n_users=90, budget="episode")]
    covered = coverage.spanning(family)
    assert coverage.gap(covered, game(n_users=20, periods=3)) is None
    assert coverage.gap(covered, game(n_users=90, budget="episode")) is None
    assert coverage.gap(covered, game(n_users=60))
    assert coverage.gap(covered, game(n_users=90, budget="episode", periods=3))


def test_a_stored_fit_plays_as_it_did():
    path = STORED / "tuned-1-neural.json"
    game = {"rates": factory, "n_users": 80, "n_channels": 8, "periods": 2, "epsilon": 5}
    assert lead(path, 4, **game) == pytest.approx([0.5111, 0.5048, 0.5162, 0.5283], abs=1e-3)


def test_damaged_weights_are_refused():
    options = json.loads((STORED / "tuned-1-neural.json").read_text())["options"]
    for change, said in [
        ({"weights": options["weights"] | {"load 1": [1.0]}}, "'load 1'. is missing or misshapen"),
        ({"weights": options["weights"] | {"load 3 bias": [np.nan]}}, "must be finite"),
        ({"weights": None}, "go together"),
        ({"games": [{"n_users": 3}]}, "games must be a list of dicts"),
    ]:
        with pytest.raises(ValueError, match=said):
            mediators.make("neural", options | change)
    with pytest.raises(ValueError, match="prices for only 8 channels"):
        Networks(mediator="neural", mediator_options=options | {"anywhere": True})
