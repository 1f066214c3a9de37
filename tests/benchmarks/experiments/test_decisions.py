"""The answer: what opting out, lying, disobeying and moving each gain, and how that is shown."""

import numpy as np
import pytest

from spectrum_benchmarks import load_results, run_compare, run_ic, run_tradeoff
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.evaluation import setting
from spectrum_benchmarks.experiments.calibration.planted import CASES
from spectrum_benchmarks.experiments.ic.verdicts import INCONCLUSIVE, PROFITABLE

QUICK = {"samples": 0, "menu_users": 0, "populations": 16}


def two_rates(n_users, n_channels, periods, rng):
    return np.tile([np.e, 1.0], (periods, n_users, 1))


#: With next to no load, a user earns its weight on the first channel.
EMPTY = {"rates": two_rates, "n_channels": 2, "offered_load": 1e-4, "applications": [4] * 30}


class Rewarding:
    """The weight on the first channel is 0.6, or 0.8 for one who claims this application."""

    def __init__(self, application=0):
        self.application = application

    def suggest(self, reports, public, rng):
        first = np.where(reports.application == self.application, 0.8, 0.6)
        return np.column_stack([first, 1 - first])


def gains(cell):
    return {name: each["gain"] for name, each in cell["decisions"].items()}


def judged(mediator, **keywords):
    results = run_ic(mediator, **QUICK | keywords)
    assert not results["failures"], results["failures"][0]["traceback"]
    return results["cells"][0]


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
@pytest.mark.parametrize("deviators", ["truthful", "lie-light-mode"])
def test_each_decision_has_its_closed_form_whichever_deviators_are_named(actions, deviators):
    cell = judged(Rewarding(), deviators=deviators, report_cost=0.1, actions=actions, **EMPTY)
    assert gains(cell) == pytest.approx({"opt_out": 0.5, "lie": 0.2, "disobey": 0.4}, abs=1e-3)
    plays = [each["deviator"] for each in cell["decisions"].values()]
    assert plays == ["opt-out-greedy", "lie-light", "greedy"]
    for each in cell["decisions"].values():
        assert each.keys() == {"gain", "ci_low", "ci_high", "deviator"}
        assert each["ci_low"] <= each["gain"] <= each["ci_high"]


def test_a_lie_that_only_the_users_own_policy_tells_counts_without_its_access():
    def mine(observations, context):
        return context.layout.action(len(observations), application=6, access=0)

    cell = judged(Rewarding(6), deviators={"mine": mine}, **EMPTY)
    assert cell["gain"] == pytest.approx(0.4, abs=1e-3)
    assert cell["decisions"]["lie"]["deviator"] == "mine"
    assert gains(cell)["lie"] == pytest.approx(0.2, abs=1e-3)


def test_a_decision_that_loses_shows_its_loss():
    class Fastest:
        def suggest(self, reports, public, rng):
            return np.eye(2)[reports.strategy.argmax(axis=1)]

    cell = judged(Fastest(), deviators="truthful", **EMPTY | {"offered_load": 0.1})
    assert max(gains(cell).values()) == pytest.approx(0, abs=1e-6)
    cell = judged("exact", deviators="truthful", n_users=200, n_channels=4)
    assert cell["decisions"]["opt_out"]["ci_high"] < 0 == cell["gain"]


def test_the_best_of_plays_that_gain_nothing_is_not_flattered_by_being_picked():
    """Every channel is as good as any other, so only noise tells the plays apart."""

    class Random:
        def suggest(self, reports, public, rng):
            return np.eye(4)[rng.integers(4, size=public.n_users)]

    game = {"rates": lambda n, k, periods, rng: np.ones((periods, n, k)), "n_users": 12}
    game |= {"n_channels": 4, "deviators": "truthful", "populations": 8, "seats": 1}
    found = np.array([gains(judged(Random(), seed=s, **game))["opt_out"] for s in range(40)])
    assert abs(found.mean()) < 2.5 * found.std() / len(found) ** 0.5


def test_a_city_has_a_fourth_decision():
    cell = judged("exact", cell_users=[90, 0, 0], n_channels=3, deviators="truthful")
    assert list(cell["decisions"]) == ["opt_out", "lie", "disobey", "move"]
    assert cell["decisions"]["move"]["deviator"].startswith("move-")
    assert gains(cell)["move"] > 0.5 > gains(cell)["disobey"]


@pytest.mark.parametrize("lucky", [(37,), (3, 58)])
def test_single_users_who_keep_their_rates_are_found(lucky):
    rates = np.ones((60, 2))
    rates[lucky, 0] = np.e
    game = {"rates": rates, "offered_load": 1e-4, "applications": [4] * 60}
    (cell,) = run_ic("none", deviators="greedy", samples=20_000, **game)["cells"]
    assert cell["verdict"] == PROFITABLE and cell["conviction"]["user"] in lucky
    assert 0.05 < cell["gain_low"] <= 0.5 and cell["gain"] < 0.05
    assert cell["exploitability"] == pytest.approx(0.5, abs=1e-3) and cell["user"] in lucky


def test_a_single_liar_is_found_though_it_has_the_least_regret():
    class Favouring:
        def suggest(self, reports, public, rng):
            first = np.full(public.n_users, 0.6)
            first[37] = 0.8 if reports.application[37] == 0 else 0.6
            return np.column_stack([first, 1 - first])

    rates = np.tile([np.e**2, 1.0], (60, 1))
    rates[37, 0] = np.e
    game = {"rates": rates, "offered_load": 1e-4, "applications": [4] * 60}
    cell = judged(Favouring(), deviators="lie-light", **game)
    assert cell["user"] == 37 and cell["exploitability"] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "verdict"), [("one user, just over", PROFITABLE), ("one user, just under", None)]
)
def test_one_user_whose_lie_barely_pays_is_told_from_one_whose_does_not(name, verdict):
    case = CASES[name]
    (cell,) = run_ic(case.mediator, deviators=case.deviators, samples=40_000, **case.game)["cells"]
    assert (cell["verdict"] == PROFITABLE) == (verdict == PROFITABLE)
    assert cell["user"] == 0 and cell["exploitability"] == pytest.approx(case.gain(), abs=1e-3)


def test_users_who_are_drawn_anew_are_not_singled_out():
    cell = judged("none", deviators="greedy", n_users=20, n_channels=2)
    assert cell["user"] is None and cell["users_tried"] == 0


def test_the_benchmarks_mean_the_same_by_a_word(monkeypatch):
    """Applications 0 and 4 gain 0.2 and 0.4 by their access, and a report costs 0.1."""
    monkeypatch.setattr(setting, "STRONGEST", ())
    monkeypatch.setattr(setting, "PERIODS", 1)
    game = EMPTY | {"applications": [0] * 20 + [4] * 10, "report_cost": 0.1, "periods": 1}
    ic = judged(Rewarding(), deviators="opt-out-greedy", **game)
    (row,) = run_tradeoff(Rewarding(), against=[], policies=[], **game)["rows"]
    compared = run_compare(Rewarding(), policies=[], shares=[], episodes=2, **game)["rows"][0]
    for found in ic, row:
        assert found["gain"] == pytest.approx(0.1 + 0.2 * 2 / 3 + 0.4 / 3, abs=1e-3)
        assert found["exploitability"] == pytest.approx(0.5, abs=1e-3)
        assert (found["deviator"], found["application"]) == ("opt-out-greedy", 4)
    assert "gain_low" not in row
    for found in ic, row, compared:
        assert found["utility"] == pytest.approx(ic["utility"])
        assert found["reward"] == pytest.approx(ic["utility"] - 0.1)


def test_without_samples_there_is_no_verdict():
    results = run_ic("none", deviators="greedy", **EMPTY, **QUICK)
    (cell,) = results["cells"]
    assert [cell[key] for key in ("verdict", "gain_low", "gain_high")] == [None] * 3
    assert {row["verdict"] for row in results["rows"]} == {None}
    assert "no verdict" in str(results) and INCONCLUSIVE not in results.text(verbose=True)


@pytest.mark.parametrize(
    ("mediator", "budget", "said"),
    [("paper", "period", "1 a period, 4 an episode"), ("paper", "episode", "0.25 a period, 1 an")],
)
def test_what_an_episode_spends_stands_beside_a_periods_budget(mediator, budget, said, tmp_path):
    game = {"n_users": 20, "n_channels": 2, "periods": 4, "budget": budget}
    results = run_ic(mediator, deviators="greedy", out=tmp_path, **game, **QUICK)
    assert f"ε={said}" in str(results) and f"ε={said}" in (tmp_path / "report.html").read_text()
    compared = run_compare(mediator, policies=[], shares=[], episodes=2, **game)
    for key in "periods", "epsilon_per_period", "epsilon_spent":
        assert compared["rows"][0][key] == results["cells"][0][key]
    assert "ε an episode" in str(compared)


def test_a_rule_with_no_mediator_spends_nothing():
    game = {"n_users": 20, "n_channels": 2, "periods": 2, "shares": [], "episodes": 2}
    assert (
        run_compare("paper", policies="fictitious-play", **game)["rows"][-1]["epsilon_spent"] == 0
    )


def test_the_command_answers_on_one_screen_and_python_shows_the_same(tmp_path, capsys):
    flags = "ic --users 40 --channels 3 --deviator greedy mode --samples 500 --populations 8"
    command = [*flags.split(), "--workers", "1", "--out", str(tmp_path)]
    assert main(command) == 0
    printed = capsys.readouterr().out
    lines = printed.splitlines()
    assert len(lines) <= 35 and max(len(e) for e in lines if str(tmp_path) not in e) <= 100
    assert str(load_results(tmp_path)) in printed and "best-response" not in printed
    assert printed.count("does it pay to") == 2 and printed.count("Theorem 8") == 1
    assert main([*command, "--verbose"]) == 0 and "best-response" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text()
    assert page.index("Theorem 8") < page.index("does it pay to") < page.index("<img")


def test_it_says_when_a_decision_beats_the_deviators_that_were_named():
    game = EMPTY | QUICK
    assert "gained less than" in str(run_ic(Rewarding(), deviators="lie-light", **game))
    assert "gained less than" not in str(run_ic(Rewarding(), deviators="greedy", **game))
