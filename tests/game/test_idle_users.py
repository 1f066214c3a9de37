"""What mediators see of idle users, and the means and units that tables show."""

import numpy as np
import pytest

from boards import cell, published
from helpers import one_period
from spectrum_benchmarks import run_compare, run_ic, run_tune
from spectrum_benchmarks.cli import main
from spectrum_env import BoardMediator, Networks

QUARTER = {"user_arrival": 0.1, "user_departure": 0.3}
RARE = {"n_users": 5, "n_channels": 4, "periods": 1, "user_arrival": 0.05, "user_departure": 0.45}


class Plain:
    def suggest(self, reports, public, rng):
        assert (
            public.activity == pytest.approx(0.25)
            and (reports.application[~reports.active] < 0).all()
        )
        return np.eye(public.n_channels)[reports.active * 1]


class OnBoard(BoardMediator):
    def play(self, users, board, public):
        return users.active * np.array([0.0, 1.0]) + ~users.active * np.array([1.0, 0.0])


@pytest.mark.parametrize("game", [{"n_channels": 2}, {"cells": [2, 2, 2]}])
def test_a_mediator_sees_who_is_idle(game):
    class Counts(OnBoard):
        def play(self, users, board, public):
            return np.where(users.active, super().play(users, board, public), 0.5)

    for mediator in (Plain(), Counts()):
        period = one_period(mediator=mediator, n_users=80, **game, **QUARTER)
        assert 5 < period.active.sum() < 40
        np.testing.assert_allclose(period.suggestion[:, 1], np.where(period.active, 1, 0.5))


def test_a_response_that_is_masked_counts_the_active_alone():
    reports, public = cell(50, 3)
    object.__setattr__(reports, "active", np.arange(50) % 3 == 0)
    masked, nothing = (
        published(
            lambda u, b, f=f: b.publish_parts(f(u), weight=u.load, share=1), reports, public
        ).sum(axis=0)
        for f in (lambda u: u.active * u.respond(0), lambda u: 0 * u.strategy)
    )
    np.testing.assert_allclose(masked - nothing, reports.load * reports.active @ reports.strategy)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("billboard", 0.15), ("tracker", 0.06), ("personal", 0.06), ("exact", 1e-9)]
)
def test_a_quarter_of_4000_do_as_well_as_1000(name, most):
    game = {"n_users": 4000, "offered_load": 4, "episodes": 3, **QUARTER}
    assert run_compare(name, policies=[], shares=[], **game)["rows"][0]["regret"] < most


def test_means_leave_out_periods_in_which_nobody_is_active():
    class Even:
        spare, ranges = 0.5, {"spare": (0.0, 1.0)}

        def suggest(self, reports, public, rng):
            return reports.strategy

    game = Networks(4000, mediator="proportional", metrics=True, **RARE)
    game.reset(1)
    for _ in range(2):
        game.step(np.zeros((4000, 5, 4), int))
    period, metrics = game.last_period, game.metrics()
    assert np.mean(period.active.any(axis=1)) < 0.5
    regret = period.regret[period.active].mean()
    assert np.average(metrics["regret"], weights=metrics["active_periods"]) == pytest.approx(regret)
    (row,) = run_compare("proportional", policies=[], shares=[], episodes=1500, **RARE)["rows"]
    assert row["regret"] == pytest.approx(regret, rel=0.07) and row["fairness"] > 0.8
    with pytest.warns(UserWarning, match="not clearly better"):
        (row,) = run_tune(Even(), generations=1, **RARE)["rows"]
    assert row["regret_before"] == pytest.approx(regret, rel=0.1)
    effort = {"deviators": "greedy", "samples": 0, "menu_users": 0, "populations": 16}
    (found,) = run_ic("proportional", **effort, **RARE)["cells"]
    assert found["mean_regret"] == pytest.approx(regret, rel=0.35) and found["fairness"] > 0.7


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "unit"), [([], "nats"), (["--utility", "throughput"], "Mbit/s")])
def test_tables_name_the_unit_and_the_offered_load_has_a_flag(flags, unit, tmp_path, capsys):
    game = ["--mediator", "proportional", "--users", "12", "--periods", "1", "--offered-load", "3"]
    effort = ["--deviator", "greedy", "--samples", "0", "--menu-users", "0", "--populations", "2"]
    for command, more in (("ic", effort), ("play", [])):
        assert main([command, *game, *more, *flags, "--out", str(tmp_path / command)]) == 0
        shown = capsys.readouterr().out
        assert f", {unit}" in shown and ("nats" in shown) == (unit == "nats")
    assert '"offered_load": 3' in (tmp_path / "ic/results.json").read_text()
