"""Tuning against optima known in closed form, a mediator's options, and the tuned file."""

import importlib
import json
import sys
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from cmaes import CMA
from hypothesis import given
from hypothesis import strategies as st

from helpers import TESTS, one_period
from spectrum_benchmarks import load_results, run_audit, run_compare, run_ic, run_tune
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.experiments.tune.search import still_improving
from spectrum_benchmarks.experiments.tune.space import Range
from spectrum_benchmarks.plugins import imported
from spectrum_env import BoardMediator, Networks, mediators
from spectrum_env.toolkit import as_tuned, identity, options_of, runs_on_board

GAP = 0.6
TWO = {"rates": np.tile([np.exp(GAP), 1], (20, 1)), "applications": [4] * 20, "periods": 1}
PAIR = {"rates": TWO["rates"]}
STORED = TESTS / "stored" / "tuned-1.json"


class Split:
    """Everyone's weight on the faster of two channels is `share`."""

    share = 0.1
    ranges: ClassVar = {"share": (0, 1)}

    def suggest(self, reports, public, rng):
        return np.tile([self.share, 1 - self.share], (public.n_users, 1))


@dataclass(frozen=True)
class Hidden:
    """Among four equal channels, only a = 0.3, b = 0.02 and c = 7 level the loads."""

    a: float = -0.8
    b: float = 0.5
    c: int = 2
    ranges: ClassVar = {"a": (-1.0, 1.0), "b": (1e-3, 1.0), "c": (1, 10)}

    def suggest(self, reports, public, rng):
        if self.c == 1:
            raise ZeroDivisionError("c is too small")
        noise = 0.02 * rng.standard_normal(4)
        weights = np.exp(
            np.array([self.a - 0.3, np.log(self.b / 0.02) / 3, (self.c - 7) / 4, 0]) + noise
        )
        return np.tile(weights / weights.sum(), (public.n_users, 1))


class Stepper(BoardMediator):
    sharpness = 2.0

    def __init__(self, rounds=2):
        self.rounds, self.share = rounds, 1 / rounds

    def play(self, users, board, public):
        price = 0.0
        for _ in range(self.rounds):
            response = users.respond(price, self.sharpness)
            price = board.publish(response, weight=users.load, share=self.share) / 2
        return response


@pytest.mark.parametrize(("welfare", "divisor"), [(0, 2), (1, 4)])
def test_it_finds_the_equilibrium_for_regret_and_the_social_optimum_for_welfare(welfare, divisor):
    others = 19 * Networks(**TWO).layout.loads[4]
    content = run_tune(Split(), welfare=welfare, episodes=1, generations=25, **TWO)
    assert content["options"]["share"] == pytest.approx(0.5 + GAP / others / divisor, abs=0.005)
    (row,) = content["rows"]
    assert row["regret_before"] == pytest.approx(0.9 * (GAP + 0.8 * others))
    assert content["improvement_low"] > 0 and not content["notes"]


def test_it_finds_a_planted_optimum_through_noise_and_failing_candidates():
    with pytest.warns(UserWarning, match="candidates failed.*c is too small"):
        found = run_tune(Hidden(), rates=np.ones((20, 4)), periods=1, episodes=2, generations=35)
    assert found["options"] == {
        "a": pytest.approx(0.3, abs=0.03),
        "b": pytest.approx(0.02, rel=0.1),
        "c": 7,
    }


def test_a_fit_that_is_no_better_says_so_and_so_does_its_file(tmp_path):
    best = {"share": 0.5 + GAP / 38 / Networks(**TWO).layout.loads[4]}
    with pytest.warns(UserWarning, match="not clearly better"):
        run_tune(Split(), mediator_options=best, generations=1, episodes=1, out=tmp_path, **TWO)
    with pytest.warns(UserWarning, match="not clearly better"):
        mediators.make(Split(), tmp_path / "tuned.json")


def test_an_interrupted_search_resumes_to_the_same_values(tmp_path):
    game = {"n_users": [20, 30], "n_channels": 3, "periods": 1, "episodes": 2, "generations": 4}
    game |= {
        "ranges": {"sharpness": (0.1, 30.0)},
        "mediator_options": {"sharpness": 25, "rounds": 3},
    }
    seen = []

    def interrupt(name, done, doing):
        if doing == "generation 2 of 4":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_tune(Stepper(), out=tmp_path, progress=interrupt, **game)
    resumed = run_tune(Stepper(), out=tmp_path, progress=lambda *tick: seen.append(tick[2]), **game)
    assert "generation 2 of 4" not in seen and "generation 3 of 4" in seen
    assert resumed["options"] == run_tune(Stepper(), **game)["options"]
    assert load_results(tmp_path)["rows"] == resumed["rows"] and len(resumed["rows"]) == 2
    fitted = mediators.make(Stepper(), tmp_path / "tuned.json")
    assert (fitted.rounds, fitted.sharpness) == (3, resumed["options"]["sharpness"])
    assert runs_on_board(fitted)


@given(st.floats(-50, 50), st.floats(1e-3, 1e3), st.floats(0, 1))
def test_a_place_gives_a_value_in_range_that_gives_the_place(low, width, place):
    span = Range(low := round(low, 3), low + width, False)
    assert span.low <= span.value(place) <= span.high
    assert span.place(span.value(place)) == pytest.approx(place, abs=2e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mediator": "tracker"}, "needs the ranges"),
        ({"ranges": {"shore": (0, 1)}}, "no parameter 'shore'"),
        ({"ranges": {"share": (1, 0)}}, "low below high"),
        ({"ranges": {"share": (0.5, 1)}}, "'share', by its range"),
        ({"ranges": {"share": (0, float("nan"))}}, "each end"),
        ({"welfare": 2}, "welfare"),
        ({"games": [{"n_users": 5}], "n_users": 6}, "n_users is given for all"),
        ({"games": [{"users": 5}]}, "unknown keyword 'users'"),
        ({"n_users": range(1, 12), "epsilon": range(1, 12)}, "limit is 100"),
    ],
)
def test_bad_arguments_leave_no_folder(keywords, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        run_tune(**{"mediator": Split(), "n_channels": 2, "out": tmp_path / "out"} | keywords)
    assert not (tmp_path / "out").exists()


def test_options_reach_what_the_constructor_works_out_and_leave_the_original():
    mine = Stepper()
    changed = mediators.make(mine, {"rounds": 4, "sharpness": 3})
    assert (changed.share, changed.sharpness, mine.share, mine.sharpness) == (0.25, 3, 0.5, 2)
    with pytest.raises(TypeError, match=r"'sharp'; valid: rounds, .*sharpness"):
        mediators.make(mine, {"sharp": 3})
    with pytest.raises(ValueError, match="sets 'share'"):
        mediators.make(mine, {"share": 0.1})
    with pytest.raises(ValueError, match="must be a number"):
        mediators.make(mine, {"sharpness": float("nan")})
    del mine.rounds
    with pytest.raises(ValueError, match=r"self\.rounds = rounds"):
        mediators.make(mine, {"sharpness": 3})


def test_a_stored_file_serves_the_environment_and_every_benchmark():
    options = json.loads(STORED.read_text())["options"]
    wanted = mediators.make("personal", options)
    assert Networks(mediator=STORED).mediator == wanted != mediators.make("personal")
    assert Networks(mediator="personal", mediator_options=str(STORED)).mediator == wanted
    game = {"n_users": 20, "n_channels": 3, "periods": 2}
    by_file, by_hand = run_compare(
        {"file": STORED, "hand": wanted}, policies=[], shares=[], episodes=2, **game
    )["rows"][:2]
    assert by_file["regret"] == by_hand["regret"]
    judged = run_ic(str(STORED), deviators="mode", populations=4, samples=9, menu_users=0, **game)
    assert judged["cells"][0]["ceiling"] == "privacy"
    assert run_audit(STORED, samples=20, sensitivity=False, **game | {"periods": 1})["rows"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2 is not known"),
        ({"kind": None}, "not a tuned mediator"),
        ({"options": [1]}, "damaged"),
        ({"options": {"sure": float("nan")}}, "sure must be a number"),
        ({"options": {"__class__": 1}}, "unknown option"),
        ({"mediator": "os:abort"}, "never runs code"),
    ],
)
def test_a_bad_file_is_refused(change, message, tmp_path):
    (path := tmp_path / "tuned.json").write_text(
        json.dumps(json.loads(STORED.read_text()) | change)
    )
    with pytest.raises(ValueError, match=message):
        Networks(mediator=path)


def test_a_file_knows_its_mediator_and_a_set_up_knows_its_content(tmp_path):
    (path := tmp_path / "tuned.json").write_text(as_tuned(Split(), {"share": 0.3}), "utf-16")
    assert mediators.make(Split(), path).share == 0.3
    with pytest.raises(ValueError, match="fitted for 'Split', not for 'Stepper'"):
        mediators.make(Stepper(), path)
    before = identity({"mediator_options": path})
    path.write_text(as_tuned(Split(), {"share": 0.4}, uses="of another day"))
    assert identity({"mediator_options": path}) != before
    with pytest.warns(UserWarning, match="may be stale"):
        mediators.make(Split(), path)


def test_the_command_tunes_a_file_and_says_how_to_use_the_result(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(
        "import spectrum_env\n"
        "class Mine(spectrum_env.BoardMediator):\n"
        "    sharpness = 9.0\n"
        "    def play(self, users, board, public):\n"
        "        return users.respond(0, self.sharpness)\n"
    )
    flags = "--game n_users=40,periods=1 --range sharpness=0.1:10 --generations 6 --episodes 2"
    tail = ["--workers", "1", "--out"]
    assert main(["tune", "--mediator", "./mine.py:Mine", *flags.split(), *tail, "fit"]) == 0
    spec = "./mine.py:Mine@fit/tuned.json"
    assert spec in "".join(capsys.readouterr().out.split())
    flags = "--users 40 --periods 1 --policy greedy --shares"
    assert main(["compare", "--mediator", "./mine.py:Mine", spec, *flags.split(), *tail, "c"]) == 0
    before, after, *_ = load_results("c")["rows"]
    assert after["regret_high"] < before["regret_low"]


class Two(Split):
    spare = 1.0

    def __init__(self, scale=1.0):
        self.scale, self.inverse = scale, 1 / scale


@pytest.mark.parametrize("way", ["file", "spec", "object"])
def test_tuning_again_keeps_the_values_that_are_not_tuned(way, tmp_path):
    earlier, path = {"spare": 3.0, "scale": 4.0}, tmp_path / "first.json"
    path.write_text(as_tuned(Two(), earlier))
    mediator, more = {
        "file": (Two(), {"mediator_options": path}),
        "spec": (f"test_tune:Two@{path}", {}),
        "object": (mediators.make(Two(), earlier), {}),
    }[way]
    found = run_tune(mediator, generations=6, out=tmp_path / "second", **TWO, **more)
    loaded = mediators.make(Two(), tmp_path / "second/tuned.json")
    assert found["options"].keys() == {"spare", "scale", "share"}
    assert (loaded.spare, loaded.inverse, loaded.share) == (3, 0.25, found["options"]["share"])


def test_an_option_reaches_what_was_worked_out_from_it():
    class Cached(BoardMediator):
        top = 1.0

        @cached_property
        def sharpness(self):
            return 2 * self.top

        def play(self, users, board, public):
            return users.respond(0, self.sharpness)

    class ByHand(Split):
        _row = None

        def suggest(self, reports, public, rng):
            if self._row is None:
                self._row = super().suggest(reports, public, rng)
            return self._row

    used, by_hand = Cached(), ByHand()
    with warnings.catch_warnings(action="error"):  # A cached property is no state, and not slow.
        one_period(mediator=used, **PAIR)
        found = one_period(mediator=used, mediator_options={"top": 3.0}, **PAIR).suggestion
    assert found[0, 0] == pytest.approx(1 / (1 + np.exp(-6 * GAP))) and used.sharpness == 2
    one_period(mediator=by_hand, **PAIR)
    again = one_period(mediator=by_hand, mediator_options={"share": 0.5}, **PAIR)
    assert again.suggestion[0, 0] == 0.5 != by_hand._row[0, 0]


INHERITS = """
import spectrum_env
POWER = 2

def sharpen(x):
    return 1 + x

class Base(spectrum_env.BoardMediator):
    floor = 0.5
    def play(self, users, board, public):
        return users.respond(0, sharpen(self.step) ** POWER + self.floor)

class Mine(Base):
    step = 1.0

def unused():
    return 7
"""


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        ("respond(0", "respond(1", 1),
        ("1 + x", "2 + x", 1),
        ("= 2", "= 3", 1),
        ("0.5", "0.6", 1),
        ("7", "8", 0),
    ],
)
def test_an_edit_to_what_a_tuned_class_uses_makes_its_file_stale(old, new, stale, tmp_path):
    own = f"# In {tmp_path.name}, as a file with the same text is imported once\n"
    (source := tmp_path / "inherits.py").write_text(INHERITS + own)
    (path := tmp_path / "tuned.json").write_text(as_tuned(imported(f"{source}:Mine"), {"step": 2}))
    source.write_text(INHERITS.replace(old, new) + own)
    with warnings.catch_warnings(record=True, action="always") as said:
        assert mediators.make(imported(f"{source}:Mine"), path).step == 2
    assert ["may be stale" in str(each.message) for each in said] == [True] * stale


def test_a_search_with_no_noise_stops_once_it_has_converged():
    found = run_tune(Split(), generations=2000, episodes=1, **TWO)
    assert found["generations"] < 200 and found["rows"][0]["regret_after"] < 0.01


class Choosing(Split):
    """Only one of its rules, and only if it is priced, gives the share that leaves no regret."""

    priced, rule = False, "a"

    def suggest(self, reports, public, rng):
        share = self.share * (0.5 + 0.25 * self.priced + 0.25 * (self.rule == "d"))
        return np.tile([share, 1 - share], (public.n_users, 1))


def test_a_flag_and_a_choice_are_fitted_and_stored(tmp_path):
    ranges = {"priced": (False, True), "rule": ["a", "b", "c", "d"]}
    found = run_tune(Choosing(), ranges=ranges, episodes=1, generations=8, out=tmp_path, **TWO)
    fitted = mediators.make(Choosing(), tmp_path / "tuned.json")
    assert found["options"] == {"priced": True, "rule": "d"} == options_of(fitted)
    assert fitted.priced is True


@pytest.mark.parametrize("ranges", [{"share": (0.5, 0.9)}, {"share": [0.2, 0.5, 0.6]}])
def test_only_a_search_afresh_may_leave_out_the_present_value(ranges):
    game = {"ranges": ranges, "episodes": 1, "generations": 4, **TWO}
    with pytest.raises(ValueError, match="unless the search starts afresh"):
        run_tune(Split(), **game)
    assert run_tune(Split(), afresh=True, **game)["options"]["share"] >= 0.5


def test_a_resumed_search_is_told_the_points_that_it_stored(tmp_path, monkeypatch):
    game = {"episodes": 1, "generations": 5, "out": tmp_path, **TWO}
    first, ask = run_tune(Split(), **game), CMA.ask
    monkeypatch.setattr(CMA, "ask", lambda self: 1 - ask(self))  # As another processor may draw
    assert run_tune(Split(), **game)["options"] == first["options"]


@pytest.mark.parametrize("edit", [("* 1", "** 1.0"), ("[1]", "[1.0]"), ("'a'", "'b'")])
def test_a_fit_of_imported_code_is_stale_for_the_file_as_it_was_edited(edit, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "edited_later", raising=False)
    text = "TABLE, RULE = [1], 'a'\n"
    text += "class Mine:\n    share = 0.5\n\n    def suggest(self, reports, public, rng):\n"
    text += "        return reports.strategy * 1 * TABLE * len(RULE)\n"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (file := tmp_path / "edited_later.py").write_text(text)
    module = importlib.import_module("edited_later")
    file.write_text(text.replace(*edit))
    (path := tmp_path / "tuned.json").write_text(as_tuned(module.Mine(), {"share": 0.4}))
    with warnings.catch_warnings(action="error"):
        mediators.make(module.Mine(), path)
    with pytest.warns(UserWarning, match="may be stale"):
        mediators.make(importlib.reload(module).Mine(), path)


def test_a_search_is_still_improving_only_while_its_losses_fall():
    rng = np.random.default_rng(0)

    def said(slope, generations=30):
        losses = rng.normal(size=(200, generations, 8)) - slope * np.arange(generations)[:, None]
        return np.mean([still_improving([{"losses": list(e)} for e in each]) for each in losses])

    assert said(0) == pytest.approx(0.1, abs=0.05) and said(0.1) > 0.95 and said(0, 3) == 1
