"""The comparison of mediators, the rules that need none, and the adoption curve."""

import csv

import numpy as np
import pytest
from PIL import Image

import plugin
from spectrum_benchmarks import load_results, run_compare
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.experiments.compare.measure import threshold
from spectrum_env import Networks


def test_the_figures_equal_their_closed_forms():
    rates = np.random.default_rng(0).uniform(1, 30, (20, 3))
    game = {"rates": rates, "applications": [4] * 20, "periods": 3}
    content = run_compare("billboard", policies=[], shares=[], episodes=2, **game)
    billboard, row = content["rows"]
    load, played = Networks(**game).layout.loads[4], rates / rates.sum(axis=1, keepdims=True)
    p = -np.expm1(-load)
    value = np.log(rates * p) - load * (played.sum(axis=0) - played)
    clear = np.prod(1 - p * played, axis=0) / (1 - p * played)
    utility, throughput = (played * value).sum(axis=1), p * (played * rates * clear).sum(axis=1)
    expected = {
        "contender": "proportional",
        "regret": (value.max(axis=1) - utility).mean(),
        "utility_low": utility.mean(),
        "throughput": throughput.mean(),
        "fairness": throughput.mean() ** 2 / (throughput**2).mean(),
        "epsilon_spent": 0,
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected)
    spent = [r["epsilon_spent"] for r in content["periods"] if r["contender"] == "billboard"]
    assert (
        spent[0] == pytest.approx(1)
        and spent[0] < spent[1] < spent[2] == billboard["epsilon_spent"]
    )


def test_the_learners_beat_proportional_without_a_mediator():
    content = run_compare(
        "proportional",
        policies=["selfish-thompson", "fictitious-play"],
        n_users=1000,
        shares=[],
        episodes=4,
    )
    late = {row["contender"]: row["regret"] for row in content["periods"] if row["period"] == 20}
    assert late["fictitious-play"] < 0.2 < late["selfish-thompson"] < late["proportional"] - 0.04


def test_the_learned_rule_beats_fictitious_play_on_populations_that_it_never_saw():
    game = {"n_users": 500, "n_channels": 6, "periods": 8, "shares": [], "episodes": 20}
    _, fixed, learned = run_compare(
        "proportional", policies=["fictitious-play", "learned"], **game
    )["rows"]
    assert learned["regret_high"] < fixed["regret_low"] and not learned["mediated"]


def test_the_learned_rule_plays_in_a_city_beside_outsiders():
    game = {"n_users": 1500, "n_channels": 4, "cells": 3, "periods": 2, "episodes": 6}
    others = {"opt_out": 0.2, "background": "opt-out-greedy", "shares": []}
    plain, learned = run_compare("proportional", policies="learned", **others, **game)["rows"]
    assert learned["utility"] > plain["utility"]


def test_adoption_of_a_mediator_that_knows_nothing_and_of_one_that_knows_all():
    game = {"n_users": 400, "n_channels": 5, "periods": 4, "episodes": 30, "policies": []}
    content = run_compare(
        ["none", "exact"], shares=[0, 0.5, 1], background="opt-out-greedy", **game
    )
    joining = {(row["contender"], row["share"]): row for row in content["adoption"]}
    assert joining["none", 1]["joining_high"] < -0.3 and joining["exact", 1]["joining_low"] > 0
    assert joining["exact", 0]["joining_high"] < 0
    nothing, exact = content["thresholds"]
    assert nothing["share"] is None and 0 < exact["share"] <= exact["surely_above"] < 1


def test_the_threshold_is_the_last_crossing():
    def curve(*gains):
        return [{"share": s, "joining": g} for s, g in zip((0, 0.5, 0.75, 1), gains, strict=True)]

    assert threshold(curve(1, -1, 3, 2)) == 0.5625
    assert threshold(curve(1, 1, 1, 1)) == 0 and threshold(curve(1, 1, 1, -1)) is None


def test_those_who_opt_out_are_not_counted():
    game = {"n_users": 300, "periods": 1, "shares": [], "policies": [], "episodes": 3}
    row = run_compare("exact", opt_out=0.01, background="opt-out", offered_load=1e-3, **game)[
        "rows"
    ][0]
    assert row["regret"] < 1e-4 and row["epsilon_spent"] is None


def test_the_command_takes_a_users_mediator_and_a_failure_costs_no_other(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("spectrum_benchmarks.potential.first.STEPS_ALONE", 5)
    flags = "--users 20 40 --channels 3 --periods 2 --episodes 3 --shares 0 1 --workers 1"
    mediators = ["--mediator", "plugin:Markup", "plugin:NotANumber"]
    assert main(["compare", *mediators, *flags.split(), "--out", str(tmp_path)]) == 1
    assert "joining" in capsys.readouterr().out
    content = load_results(tmp_path)
    assert (len(content["rows"]), len(content["adoption"]), len(content["failures"])) == (12, 2, 4)
    assert Image.open(tmp_path / "compare.png").width > 1000
    for name in ("results", "periods", "adoption"):
        with open(tmp_path / f"{name}.csv", newline="") as file:
            assert next(csv.DictReader(file))["contender"] == "'" + plugin.Markup.name
