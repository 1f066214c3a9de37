"""The table of utility against gain, in a game whose entries are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from spectrum_baselines import POLICIES
from spectrum_benchmarks import load_results, run_tradeoff
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.evaluation import deviators, setting, welfare
from spectrum_benchmarks.evaluation.best_gain import best_gain
from spectrum_benchmarks.experiments.tradeoff.run import BUILT_IN
from spectrum_env import Networks
from spectrum_env.mediators import MEDIATORS


class Fastest:
    def suggest(self, reports, public, rng):
        return np.eye(2)[reports.strategy.argmax(axis=1)]


def test_the_table_has_the_closed_forms_and_takes_a_further_row(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(setting, "STRONGEST", ())
    monkeypatch.setattr(welfare, "MOST_POPULATIONS", 4)
    monkeypatch.setattr(setting, "PERIODS", 1)
    monkeypatch.setattr("spectrum_benchmarks.potential.first.STEPS_ALONE", 5)
    game = {"rates": np.tile([np.e, 1], (20, 1)), "applications": [4] * 20}
    others = 19 * Networks(**game).layout.loads[4]
    rules = ["opt-out-greedy", "opt-out"]
    found = run_tradeoff(Fastest(), against="none", policies=rules, out=tmp_path, **game)
    uniform, mine, alone = found["rows"]
    assert [e["contender"] for e in found["rows"]] == ["none", "Fastest", "no mediator"]
    assert alone["rule"] == "opt-out" and uniform["lead"] == pytest.approx(0)
    assert mine["lead"] == pytest.approx((1 - others) / 2) and mine["epsilon_spent"] is None
    assert alone["gain"] == uniform["gain"] == pytest.approx(0.5)
    assert "Fastest is not on the board" in found["notes"][0] and load_results(tmp_path).plot().size
    flags = f"--users 8 --channels 2 --against billboard --workers 1 --out {tmp_path}/c"
    assert main(["tradeoff", "--mediator", "test_tradeoff:Fastest", *flags.split()]) == 0
    assert "no mediator (" in capsys.readouterr().out
    with pytest.raises(ValueError, match="has a row already"):
        run_tradeoff("persuasive")


def test_a_report_cost_counts_and_a_row_without_the_nonlinear_learner_goes_stale(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(setting, "STRONGEST", ())
    monkeypatch.setattr(setting, "PERIODS", 1)
    monkeypatch.setattr(welfare, "MOST_POPULATIONS", 4)
    game = {"n_users": 8, "n_channels": 2, "report_cost": 0.3, "out": tmp_path}

    def run():
        said = []
        more = {"against": "none", "policies": "opt-out", "progress": lambda *e: said.append(e[2])}
        return run_tradeoff(**game, **more), "stored" in said

    with monkeypatch.context() as patch:
        patch.setattr(deviators, "missing_for", lambda name: "PyTorch is missing")
        found, _ = run()
        assert "no nonlinear learner" in found["notes"][0] and run()[1]
    assert found["rows"][0]["lead"] == pytest.approx(-0.3) and not run()[1]


def test_less_effort_trains_and_samples_less_and_says_so(monkeypatch):
    spent = []

    def recorded(given, tick):
        spent.append(given.effort)
        return best_gain(replace(given, deviators={"greedy": POLICIES["greedy"]}))

    monkeypatch.setattr("spectrum_benchmarks.experiments.tradeoff.run.best_gain", recorded)
    game = {"n_users": 100, "against": "none", "policies": []}
    notes = [" ".join(run_tradeoff(effort=effort, **game)["notes"]) for effort in (1, 0.1)]
    assert spent[1].steps == spent[0].steps / 10
    assert spent[1].populations == spent[0].populations / 10
    assert "effort" not in notes[0] and "0.1 of the usual effort" in notes[1]
    with pytest.raises(ValueError, match=r"effort .* 0\.01"):
        run_tradeoff(effort=0)


def test_by_default_the_rows_are_the_mediators_that_spend_privacy():
    games = {name: Networks(mediator=name, n_users=100) for name in MEDIATORS}
    for game in games.values():
        game.reset(0)
        game.step(np.zeros((1, 100, 4), int))
    spent = {name: game.privacy_spent() for name, game in games.items()}
    assert list(BUILT_IN) == [name for name, each in spent.items() if each and each.epsilon > 0]
