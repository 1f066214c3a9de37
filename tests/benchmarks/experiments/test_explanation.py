"""What `ic` says of how a mediator is cheated, on controls whose truth is known."""

import csv
import html
import re

import numpy as np
import pytest
from PIL import Image

from helpers import STORED
from spectrum_agents import Deviator, Trials
from spectrum_baselines import POLICIES
from spectrum_benchmarks import load_results, run_ic
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.experiments.calibration.planted import CASES
from spectrum_env import Networks

SMALL = {"n_users": 120, "n_channels": 4}
QUICK = {"samples": 0, "menu_users": 0}


HALF = {"rates": np.tile([np.e, 1.0], (30, 1)), "offered_load": 1e-4}  # Uniform play loses 0.5.


class Obliging:  # It sends a user to its fastest channel only if that claims to be light.
    def suggest(self, reports, public, rng):
        fastest = reports.strategy == reports.strategy.max(axis=1, keepdims=True)
        return np.where(reports.application[:, None] == 0, fastest, 0.5)


def explained(mediator, deviator, **game):
    results = run_ic(mediator, deviators=deviator, **QUICK | game)
    assert not results["failures"], results["failures"][0]["traceback"]
    found = results["cells"][0]["explanation"]
    assert len(re.findall(r"\.( |$)", found["text"])) == 2
    return found


def planted(name, **more):
    case = CASES[name]
    return explained(case.mediator, case.deviators, **case.game | more)


def parts(found):
    return [found[f"{part}_alone"] for part in ("report", "access", "opt_out")]


def acting(**choices):
    return lambda observations, context: context.layout.action(len(observations), **choices)


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_under_tiered_the_report_pays(actions):
    found = explained("tiered", {"liar": acting(application=0, report=1)}, actions=actions, **SMALL)
    assert parts(found) == pytest.approx([found["gain"], 0, 0]) and found["report_alone_low"] > 0.5
    assert "claims the lightest application" in found["text"]
    assert found["by_application"][:3] == pytest.approx([0, 0, 0]) and found["application"] > 2


def test_under_none_the_access_pays_though_the_deviator_always_opts_out():
    rates = np.tile([np.e, 1.0], (30, 1))  # Uniform play gives up half a nat.
    found = explained("none", "opt-out-greedy", rates=rates, offered_load=1e-4)
    assert parts(found) == pytest.approx([0, 0.5, 0], abs=1e-3)
    assert "opts out in 100% and plays its fastest channel in 100%" in found["text"]


def test_a_lie_that_was_never_sent_earns_nothing():
    found = explained("tiered", {"mute": acting(opt_out=True, application=0)}, **SMALL)
    assert found["report_alone"] == 0 and "claims" not in found["text"]


@pytest.mark.parametrize("cost", [0.3, 0.02])
def test_under_a_report_cost_opting_out_pays(cost):
    found = explained("none", "opt-out", report_cost=cost, **SMALL)
    assert parts(found) == pytest.approx([0, 0, cost]) and "It opts out" in found["text"]


def test_parts_that_add_up_overlap_or_pay_only_together():
    added = explained("none", "opt-out-greedy", report_cost=0.3, **SMALL)
    assert sum(parts(added)) == pytest.approx(added["gain"])

    game = HALF | {"applications": [8] * 30}
    both = explained(Obliging(), {"both": acting(application=0, access=0)}, **game)
    assert [both["gain"], *parts(both)] == pytest.approx([0.5, 0.5, 0.5, 0], abs=1e-3)
    # Opting out saves 0.3 and loses the advice, which is worth 0.5 and which greed makes up for.
    game |= {"applications": [0] * 30, "report_cost": 0.3}
    together = explained(Obliging(), "opt-out-greedy", **game)
    assert [together["gain"], *parts(together)] == pytest.approx([0.3, 0, 0, -0.2], abs=1e-3)


def test_a_lie_that_pays_only_in_a_later_period():
    late = planted("pays late")
    assert late["by_period"] == pytest.approx([0, 0, 0, 4 * CASES["pays late"].gain()], abs=1e-6)

    def once(observations, context):
        first = context.layout.fields(observations).time_left[0] == 1
        return context.layout.action(len(observations), report=0 if first else -1)

    case = CASES["lie now, gain later"]
    early = explained(case.mediator, {"once": once}, **case.game)
    assert early["by_period"] == pytest.approx([0, 0.2, 0.2, 0.2], abs=1e-6)
    assert "in 25% of the periods" in early["text"]


def test_one_favoured_application_is_found_though_the_mean_over_all_users_is_negative():
    found = planted("one favoured application")
    assert (found["deviator"], found["application"]) == ("lie-channel", 1)
    assert found["by_application"] == pytest.approx([-0.1, 0.1], abs=1e-6)
    assert found["gain"] == pytest.approx(-0.08, abs=1e-6)
    assert "for users of application 1" in found["text"]


@pytest.mark.parametrize("deviators", [["greedy", "mode", "lie-heavy"], ["greedy"], ["truthful"]])
def test_under_exact_nothing_much_pays(deviators):
    found = explained("exact", deviators, n_users=300, n_channels=4)
    assert found["ci_high"] < 0.02


def by_application(rules):
    """A policy whose users make the choices of their application's rule, or else follow."""

    def policy(observations, context):
        actions = context.layout.action(count := len(observations))
        for j, choices in rules.items():
            own = context.layout.fields(observations).application == j
            actions[own] = context.layout.action(count, **choices)[own]
        return actions

    return policy


def test_the_text_of_a_gain_that_comes_and_goes_states_only_a_count():
    def every_other(observations, context):
        context.memory["step"] = step = context.memory.get("step", -1) + 1
        return context.layout.action(len(observations), access=0 if step % 2 else -1)

    found = explained("none", {"mine": every_other}, periods=6, populations=8, **HALF)
    assert found["by_period"] == pytest.approx([0.5, 0] * 3, abs=1e-3)
    assert found["text"] == (
        "The run's best deviator, mine, gained 0.250 nats (0.250 to 0.250) on average. "
        "It plays its fastest channel in 50% of the periods tried."
    )


def test_a_small_application_that_gains_far_more_is_the_one_explained():
    game = HALF | {"applications": [0] * 27 + [8] * 3, "report_cost": 0.07, "populations": 32}
    out, greed = {0: {"opt_out": True}}, {8: {"access": 0}}
    apart = {"many": by_application(out), "few": by_application(greed)}
    assert explained("none", apart, **game)["deviator"] == "few"
    game["applications"] = [0] * 29 + [8]
    text = explained("none", {"both": by_application(out | greed)}, **game | {"report_cost": 0.2})[
        "text"
    ]
    assert "application 8, and 0.210 on average. It plays its fastest channel in 100%" in text


def test_a_part_pays_though_the_whole_loses():
    found = explained("none", {"bad": acting(opt_out=True, access=1)}, report_cost=0.3, **HALF)
    assert [found["gain"], *parts(found)] == pytest.approx([-0.2, 0, -0.5, 0.3], abs=1e-3)


def test_an_application_that_barely_passes_the_tolerance():
    rates = np.exp(np.repeat([[0.088, 0], [0.108, 0]], 15, axis=0))
    game = {"rates": rates, "applications": [0] * 15 + [1] * 15, "offered_load": 1e-4}
    assert "0.054 nats (0.054 to 0.054) for" in explained("none", "greedy", **game)["text"]


@pytest.mark.slow
def test_the_intervals_cover():
    """Greed gains 0.5 for every application and period, and a random report changes nothing."""

    def rates(n_users, n_channels, periods, rng):
        return np.exp(np.array([0, 2.0]) * rng.random((periods, n_users, 1)))

    def noisy(observations, context):
        access = context.layout.fields(observations).ranking[:, 0]
        report = context.rng.integers(2, size=len(access))
        return context.layout.action(len(access), report=report, access=access)

    game = {"rates": rates, "n_users": 30, "n_channels": 2, "offered_load": 1e-4, "periods": 2}
    runs = [explained("none", {"noisy": noisy}, seed=s, populations=16, **game) for s in range(100)]
    for key in ("gain", "access_alone", "by_period", "by_application"):
        stem = "ci" if key == "gain" else key
        low, high = (np.array([e[f"{stem}_{end}"] for e in runs], float) for end in ("low", "high"))
        assert 0.01 <= ((low > 0.5) | (high < 0.5)).mean() <= 0.1


def test_it_is_measured_on_other_populations_than_picked_the_deviator():
    results = run_ic("none", deviators="greedy", populations=4, **SMALL, **QUICK)
    (found,) = results["cells"]
    assert found["explanation"]["gain"] != pytest.approx(found["best_gain"], abs=1e-3)


def test_a_coalition_a_move_and_idle_users():
    together = explained("none", "opt-out", coalition=0.2, report_cost=0.3, **SMALL)
    assert together["opt_out_alone"] == pytest.approx(0.3)
    city = {"cell_users": [300, 0, 0], "n_channels": 4, "populations": 8}
    moved = explained("proportional", [f"move-{d}" for d in range(1, 7)], **city)
    assert moved["move_alone"] == moved["gain"] > 0.5 and "moves to another cell" in moved["text"]
    idle = explained(
        "none", "opt-out", report_cost=0.3, user_arrival=0.2, user_departure=0.2, **SMALL
    )
    assert idle["opt_out_alone_low"] < 0.3 < idle["opt_out_alone_high"] < 0.35


def test_an_application_with_too_few_users_is_listed(tmp_path):
    game = {"applications": [0] * 59 + [8], "n_channels": 3, "populations": 4, "seats": 1}
    results = run_ic("tiered", deviators="lie-light", out=tmp_path, **game, **QUICK)
    assert results["rows"][0]["too_few_users"] == [8]
    found = results["cells"][0]["explanation"]  # It seats every application, however rare.
    assert found["application"] == 8 and found["by_application"][1:8] == [None] * 7
    assert "too few users" in (tmp_path / "applications.csv").read_text()
    assert ">too few users</td>" in (tmp_path / "report.html").read_text()


def test_best_report_names_the_reports_that_win():
    def winners(name):
        case = CASES[name]
        rows = run_ic(case.mediator, deviators="truthful", samples=0, populations=4, **case.game)[
            "rows"
        ]
        return rows[-1]["reports"]

    (mixed,), (honest,) = winners("mixed report"), winners("nothing pays")
    assert mixed["report"] == "claims a false mix of channels" and mixed["adds"] > 0.5
    assert honest["report"] == "tells the truth" and honest["adds"] == pytest.approx(0, abs=1e-6)


def test_an_inconclusive_upper_end_is_split_and_only_its_margin_shrinks():
    """No deviator that is tried can use what the ceiling knows, or tell the lie that pays 0.94."""
    case = CASES["mixed report"]
    few, many = (
        run_ic(case.mediator, deviators="greedy", samples=n, **case.game) for n in (20_000, 100_000)
    )
    for results in (few, many):
        (found,) = results["cells"]
        split = [found["upper_end"][key] for key in ("deviator", "loads", "lie", "margin")]
        assert split[:3] == pytest.approx([0, 0, case.gain()], abs=1e-3)
        assert sum(split) == pytest.approx(found["gain_high"])
    assert split[3] < few["cells"][0]["upper_end"]["margin"]
    assert "the sampling margin" in many.text(verbose=True)


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_every_entry_of_the_menu_is_a_deviator(actions):
    game = {"mediator": "paper", "n_users": 40, "cells": 7, "n_channels": 4, "periods": 2}
    trials = Trials(Networks(actions=actions, **game), [3], seats=[5])
    menu = Networks(seats=[5], actions="menu", paired=True, **game)
    for entry, name in enumerate(menu.layout.menu):
        menu.reset(3)
        paid = sum(menu.step([[entry]]).rewards.item() for _ in range(3)) / 2
        assert trials.gains(POLICIES[name]).gain.item() == pytest.approx(paid, abs=1e-6), name
    with pytest.raises(ValueError, match="needs a city"):
        run_ic("none", deviators="move-2")


def test_a_loaded_informed_deviator_prints_its_plan():
    deviator = Deviator.load(STORED / "deviator-2.safetensors")
    lines = str(deviator).splitlines()
    ranks = [int(n) for line in lines[1:] for n in re.findall(r"\d+", line.partition(":")[0])]
    assert sorted(ranks) == list(range(1, len(deviator.view.plan) + 1))
    assert any("claims" in line for line in lines)
    description, tensors = deviator.parts()
    description["view"]["plan"] = [(0, 0, 1, 1)] + [(-2, 0, 0, 0)] * (len(ranks) - 1)
    assert "opts out, and plays the channel" in repr(Deviator.from_parts(description, tensors))


def test_a_sweep_writes_the_figure_and_says_it_all_once(tmp_path, capsys):
    flags = "ic --mediator none exact --users 30 60 --channels 3 --deviator greedy bandit --steps 1"
    flags += " --runs 1 --samples 2000 --populations 8 --workers 1"
    assert main([*flags.split(), "--out", str(tmp_path)]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text()
    results = load_results(tmp_path)
    assert "Theorem 8" not in printed and page.count("Theorem 8") == 1
    for setting in results["cells"]:
        text = setting["explanation"]["text"]
        for shown in printed, page, repr(results), results._repr_html_():
            assert text in " ".join(html.unescape(shown).split())
    assert (tmp_path / "exploitability.pdf").read_bytes().startswith(b"%PDF")
    assert Image.open(tmp_path / "exploitability.png").width > 1000
    with open(tmp_path / "exploitability.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    for row, setting in zip(rows, results["cells"], strict=True):
        keys = "n_users", "gain_low", "gain_high", "utility_range"
        assert [float(row[key]) for key in keys] == [setting[key] for key in keys]
        assert not row["slack"]  # The theorem is of the paper's mediator alone.
        assert (row["scripted_deviator"], row["learned_deviator"]) == ("greedy", "bandit")


def test_results_of_an_earlier_version_still_print_and_plot():
    results = load_results(STORED / "results-1.json")
    assert "explanation" not in results["cells"][0] and results["cells"][0]["verdict"] in repr(
        results
    )
