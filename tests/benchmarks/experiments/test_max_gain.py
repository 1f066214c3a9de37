"""Tuning under a limit on the gain, against a frontier known in closed form; and array options."""

import json
from typing import ClassVar

import numpy as np
import pytest
from scipy.optimize import brentq
from test_tune import GAP, TWO, Split

from helpers import STORED
from hiding import GAME, Hiding
from spectrum_baselines import greedy
from spectrum_benchmarks import load_results, run_tune
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.evaluation import setting
from spectrum_benchmarks.evaluation.best_gain import best_gain
from spectrum_benchmarks.experiments.tune.search import AIM
from spectrum_benchmarks.experiments.tune.space import Space
from spectrum_env import Networks, mediators
from spectrum_env.toolkit import as_tuned, options_of

OTHERS = 19 * Networks(**TWO).layout.loads[4]
EQUILIBRIUM, OPTIMUM = 0.5 + GAP / OTHERS / 2, 0.5 + GAP / OTHERS / 4


@pytest.fixture
def scripted_only(monkeypatch):
    monkeypatch.setattr(setting, "STRONGEST", ())
    monkeypatch.setattr(setting, "PERIODS", 4000)


def gain_at(share):
    """Of moving to the faster channel, below the equilibrium."""
    return (1 - share) * (GAP - OTHERS * (2 * share - 1))


def test_the_frontier_is_the_closed_form(scripted_only, tmp_path):
    limits = [0.5, 0.02, 0.08]
    found = run_tune(Split(), max_gain=limits, episodes=1, generations=30, out=tmp_path, **TWO)
    assert [row["max_gain"] for row in found["rows"]] == sorted(limits) and not found["notes"]
    for row, fit in zip(found["rows"], found["fits"], strict=True):
        bound = brentq(lambda x, row=row: gain_at(x) - AIM * row["max_gain"], 0, EQUILIBRIUM)
        share = mediators.make(Split(), tmp_path / fit["file"]).share
        assert share == pytest.approx(max(bound, OPTIMUM), abs=0.005)
        assert row["exploitability_after"] == pytest.approx(gain_at(share), abs=1e-5)
        assert row["exploitability_before"] == pytest.approx(gain_at(0.1), abs=1e-5)
    utilities = [row["utility_after"] for row in found["rows"]]
    assert utilities == sorted(utilities) and found["options"] == found["fits"][0]["options"]
    assert (tmp_path / "frontier.png").exists() and load_results(tmp_path).plot().size
    assert "What deviators find" in repr(found)


def test_a_fit_that_misses_says_so_and_so_does_its_file(scripted_only, tmp_path):
    game = {"ranges": {"share": (0, 0.6)}, "episodes": 1, "generations": 5, **TWO}
    with pytest.warns(UserWarning, match="misses max_gain=0.02: .* gains .* add generations"):
        run_tune(Split(), max_gain=0.02, out=tmp_path, **game)
    with pytest.warns(UserWarning, match="misses max_gain=0.02"):
        mediators.make(Split(), tmp_path / "tuned.json")


def test_a_game_may_have_its_own_limit(scripted_only):
    games = [{"max_gain": 0.04}, {"epsilon": 2.0}]
    rows = run_tune(Split(), games=games, episodes=1, generations=20, **TWO)["rows"]
    assert [row["max_gain"] for row in rows] == [0.04, None]
    assert 0.02 < rows[0]["exploitability_after"] <= 0.04


@pytest.mark.slow
def test_a_gain_that_hides_from_the_search_is_found_by_the_judges():
    with pytest.warns(UserWarning, match="misses max_gain=0.4: .* informed-mlp gains"):
        ranges = {"spared": (0.9, 1.0)}
        run_tune(Hiding(1.0), ranges=ranges, max_gain=0.4, generations=1, episodes=8, **GAME)


class Lottery:
    """Sends a random share of the users to the slower channel, and the heaviest more often."""

    def suggest(self, reports, public, rng):
        slow = rng.random(public.n_users) < np.where(reports.application == 8, 0.2, 0.1)
        return np.eye(2)[slow.astype(int)]


@pytest.mark.slow
def test_the_interval_of_the_best_gain_holds_it_as_often_as_stated():
    def rates(n_users, n_channels, periods, rng):
        return np.tile(TWO["rates"], (periods, 1, 1))

    game = {"mediator": Lottery(), "rates": rates, "n_users": 20, "n_channels": 2}
    game |= {"periods": 1, "offered_load": 1e-4}
    effort = setting.Effort(populations=800, fewest_populations=200, seats=8, steps=1)
    found = [best_gain(setting.Setting(game, {"g": greedy}, effort, seed)) for seed in range(100)]
    for key, ends, truth in ("exploitability", "exploitability", 0.2), ("gain", "ci", 1 / 9):
        assert sum(not e[f"{ends}_low"] <= truth * GAP <= e[f"{ends}_high"] for e in found) <= 9
        assert np.mean([e[key] for e in found]) == pytest.approx(truth * GAP, rel=0.04)


def test_a_fit_in_a_city_is_judged_by_its_moves_too(scripted_only):
    game = {"cell_users": [40, 0, 0], "n_channels": 2, "periods": 1, "generations": 1}
    with pytest.warns(UserWarning, match="misses max_gain=0.05: .* move-"):
        (row,) = run_tune(
            "billboard", ranges={"rounds": (2, 60)}, max_gain=0.05, episodes=2, **game
        )["rows"]
    assert row["gain_after"] > 0.5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_gain": 0}, "max_gain must be"),
        ({"max_gain": []}, "max_gain"),
        ({"max_gain": [0.1, 0.1]}, "each value of max_gain once"),
        ({"games": [{"max_gain": "little"}]}, "max_gain must be"),
        ({"games": [{"max_gain": 0.1}], "max_gain": 0.2}, "every game has"),
        ({"max_gain": 0.1, "utility": "throughput"}, "needs utility='log'"),
    ],
)
def test_bad_limits_leave_no_folder(keywords, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        run_tune(Split(), n_channels=2, out=tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()


def test_the_command_prints_the_frontier(scripted_only, tmp_path, capsys):
    flags = "--mediator persuasive --users 30 --channels 3 --periods 1 --generations 1 --episodes 2"
    flags += f" --range resolve=1:3.0 --max-gain 1e-6 5 --workers 1 --out {tmp_path}"
    assert main(["tune", *flags.split()]) == 0
    said = capsys.readouterr()
    assert "1e-06, missed" in said.out and "tuned-5.json" in said.out and "misses" in said.err


class Table:
    """Among four equal channels, only weights that cancel `TARGET` level the loads."""

    TARGET = np.array([[0.5, -0.3], [0.1, 0.0]])
    weights = np.zeros((2, 2))
    ranges: ClassVar = {"weights": (-1, 1)}

    def suggest(self, reports, public, rng):
        row = np.exp((self.weights - self.TARGET).ravel() * [1, 1, 1, 0])
        return np.tile(row / row.sum(), (public.n_users, 1))


def test_an_array_is_fitted_entry_by_entry_and_comes_back_as_an_array(tmp_path):
    run_tune(Table(), rates=np.ones((20, 4)), periods=1, episodes=1, out=tmp_path)
    fitted = mediators.make(Table(), tmp_path / "tuned.json")
    assert fitted.weights.ravel()[:3] == pytest.approx(Table.TARGET.ravel()[:3], abs=0.03)
    assert not Table.weights.any() and options_of(fitted) == {"weights": fitted.weights.tolist()}


def test_an_array_that_the_constructor_took_comes_back_as_one(tmp_path):
    class Given(Table):
        def __init__(self, weights=None):
            self.weights = weights

    (path := tmp_path / "tuned.json").write_text(as_tuned(Given(np.ones(2)), {"weights": [1, 2]}))
    assert (2 * mediators.make(Given(), path).weights).tolist() == [2, 4]
    with pytest.warns(UserWarning, match="searched in whole numbers"):
        Space(Given([0, 0]), None)


def test_a_stored_array_opens():
    stored = json.loads((path := STORED / "tuned-1-array.json").read_text())["options"]
    with pytest.warns(UserWarning, match="misses max_gain=0.03"):
        assert mediators.make(path).shrinkage == tuple(stored["shrinkage"])


@pytest.mark.parametrize("value", [[1, 2], 0.5, [[0, 0], [0, np.nan]], [[0, 0], [0]], "text"])
def test_an_array_of_another_shape_is_refused(value):
    with pytest.raises((TypeError, ValueError), match="option 'weights' of mediator 'Table'"):
        mediators.make(Table(), {"weights": value})


def test_the_limit_of_an_array_is_stated_and_its_range_must_hold_it():
    large = type("Large", (Table,), {"weights": np.zeros(501)})
    with pytest.raises(ValueError, match="501 numbers; the limit is 500"):
        run_tune(large())
    with pytest.raises(ValueError, match="each entry of 'weights', by its range"):
        run_tune(Table(), ranges={"weights": (0.1, 1)})
