"""Whole populations that learn: controls whose outcome is known, their files, and their judging."""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_tune import GAP, TWO

from helpers import STORED
from spectrum_agents import Deviator, Trials, load_population, storage
from spectrum_agents.population import Mix
from spectrum_agents.toolkit import menu_of, replicate
from spectrum_baselines import POLICIES
from spectrum_benchmarks import load_results, run_evolve, run_ic
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.experiments.evolve import measure, summary
from spectrum_env import Context, Networks
from spectrum_env.toolkit import is_ours

OTHERS = 19 * Networks(**TWO).layout.loads[4]
SMALL = {"n_users": 120, "n_channels": 4}
QUICK = {"samples": 0, "populations": 64, "menu_users": 0}


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(measure, "LAST_EFFORT", (1, 1))
    monkeypatch.setattr(measure, "is_tested", lambda generation: generation == 0)
    monkeypatch.setattr(measure, "EARLY_EFFORT", (1, 1))
    monkeypatch.setattr(measure, "CURVE_USERS", 400)
    monkeypatch.setattr("spectrum_agents.informed.FOLLOWERS", 3000)
    monkeypatch.setattr("spectrum_agents.task.VALIDATION_SAMPLES", 1)
    monkeypatch.setattr("spectrum_agents.task.SLOTS", 32)
    monkeypatch.setattr("spectrum_agents.self_play.USERS", 400)
    monkeypatch.setattr("spectrum_agents.replicator.USERS", 400)


def ended(mediator, start, **more):
    found = run_evolve(mediator, starts=start, **{"seeds": 2} | more)
    assert not found["failures"]
    return found["rows"][0]


def faster(observations, context):
    return context.layout.action(len(observations), access=0)


@pytest.mark.parametrize("first", [0.05, 0.95])
def test_the_rest_point_is_the_mixed_equilibrium(first):
    policies = {"mine": POLICIES["greedy"], "second-best": POLICIES["second-best"]}
    shares = np.tile([first, 1 - first], (9, 1))
    mixes = list(islice(replicate(policies, shares, 0, mediator="none", **TWO), 35, 45))
    shares = np.array([each.shares[4, 0] for each in mixes])
    assert shares.mean() == pytest.approx(0.5 + GAP / OTHERS / 2, abs=0.01) and shares.std() < 0.015


def test_under_tiered_users_come_to_lie_until_the_reserved_half_is_as_crowded():
    game = {"rates": np.ones((120, 4)), "mediator": "tiered", "periods": 1}
    policies = {name: POLICIES[name] for name in ("truthful", "lie-light")}
    mixes = islice(replicate(policies, np.tile([0.99, 0.01], (9, 1)), 0, **game), 30, 40)
    lying, loads = np.mean([e.shares[:, 1] for e in mixes], axis=0), Networks(**game).layout.loads
    reserved = loads[:3].sum() + loads[3:] @ lying[3:]  # The lightest third need not lie.
    assert reserved / loads.sum() == pytest.approx(0.5, abs=0.02) and lying[3:].mean() > 0.35


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["replicator", "ppo"])
def test_the_controls_end_as_they_must(dynamics, monkeypatch):
    monkeypatch.setattr(measure, "LAST_EFFORT", (4000, 1))
    monkeypatch.setattr(measure, "is_tested", lambda generation: False)
    monkeypatch.setattr(measure, "CURVE_USERS", 1200)
    monkeypatch.setattr("spectrum_agents.self_play.USERS", 2000)
    game = {"dynamics": dynamics, "generations": 25, "seeds": 1, **SMALL}
    alone = ended("none", "truthful", **game)
    assert alone["disobey_rate"] + alone["opt_out_rate"] > 0.6 and alone["cost"] < -0.05
    assert ended("exact", "truthful", report_cost=3.0, **game)["opt_out_rate"] > 0.97
    kept = ended("exact", "truthful", **game)
    assert abs(kept["cost"]) < 0.02 and kept["exploitability"] < 0.06


@dataclass(frozen=True)
class Paying:
    """Tells those who claim the lightest application of the faster channel more often, by `edge`.

    Each such claim also sends everyone to the slower one more often, by `harm` in all.
    """

    edge: float
    harm: float = 0.0

    def suggest(self, reports, public, rng):
        light = reports.application == 0
        fast = 0.5 + self.edge * light - self.harm * light.mean()
        return np.column_stack([fast, 1 - fast])


def two_rates(n_users, n_channels, periods, rng, unit=1):
    return unit * np.tile([np.exp(GAP), 1], (periods, n_users, 1))


#: With next to no load, a user earns GAP times its weight on the faster channel.
EMPTY = {"rates": two_rates, "n_channels": 2, "applications": [4] * 200}
EMPTY |= {"offered_load": 1e-4, "policies": ["truthful", "lie-light"], "generations": 30}


@pytest.mark.parametrize(
    ("edge", "harm", "kind"),
    [(0.3, 0.0, "pays"), (0.03, 0.0, "pays"), (0.0, 0.0, "is free"), (0.0, 0.3, "is free")],
)
def test_a_lie_that_pays_is_told_from_one_that_is_free(quick, edge, harm, kind):
    found = run_evolve(Paying(edge, harm), starts="truthful", seeds=3, **EMPTY)
    (row,), lying = found["rows"], np.mean([e["shares"]["lie-light"][4] for e in found["runs"]])
    assert row["lie_rate"] == pytest.approx(lying, abs=0.015)
    assert row["lie"] == kind
    assert row["lie_gain"] == pytest.approx(GAP * (edge - harm / 200), abs=2e-3)
    assert row["lie_harm"] == pytest.approx(GAP * harm * lying, abs=2e-3)
    assert row["cost"] == pytest.approx(GAP * (harm - edge) * row["lie_rate"], abs=1e-3)
    assert (row["lie_rate"] > 0.99) == (edge == 0.3) and row["settled"] == (edge != 0.03)
    # Whatever the two policies are, taking the faster channel is better.
    short = 0.5 - (edge - harm) * row["lie_rate"]
    assert row["exploitability"] == pytest.approx(GAP * short, abs=0.01)


def test_the_exploitability_falls_as_the_lie_that_pays_spreads(quick, monkeypatch):
    monkeypatch.setattr(measure, "is_tested", lambda generation: generation in (0, 4))
    monkeypatch.setattr(measure, "EARLY_EFFORT", (4000, 1))
    found = run_evolve(Paying(0.5), starts="truthful", seeds=1, **EMPTY)
    tested = [each for each in found["curves"] if each["exploitability"] is not None]
    assert [each["generation"] for each in tested] == [0, 4, 30]
    for point in tested:
        short = 0.5 * (1 - point["lie_rate"])
        assert point["exploitability"] == pytest.approx(GAP * short, abs=0.04 * GAP)
    assert tested[0]["lie_rate"] < 0.15 < tested[1]["lie_rate"] < 0.95 < tested[2]["lie_rate"]


@pytest.mark.parametrize("edge", [0.0, 0.45])
def test_the_learner_finds_the_gain_with_no_rival_to_help(quick, monkeypatch, edge):
    monkeypatch.setattr(measure, "default_deviators", lambda *_: {"informed": None})
    monkeypatch.setattr(measure, "EARLY_EFFORT", (4000, 2000))
    found = run_evolve(Paying(edge), starts="truthful", seeds=1, **EMPTY)
    first, last = (each for each in found["curves"] if each["exploitability"] is not None)
    for point in first, last:
        short = 0.5 - edge * point["lie_rate"]
        assert point["exploitability"] == pytest.approx(GAP * short, rel=0.1)


def test_a_slow_drift_or_a_swing_is_not_called_settled():
    def curve(slope):
        flat = dict.fromkeys(("opt_out_rate", "disobey_rate", "reward"), 0.0)
        return [flat | {"generation": g, "lie_rate": slope * g} for g in range(0, 101, 5)]

    assert not summary.settled([curve(0.0025)], 0.05) and summary.settled([curve(1e-3)], 0.05)
    swinging = [each | {"reward": 0.1 * (each["generation"] % 2)} for each in curve(0)]
    assert not summary.settled([swinging], 0.05) and summary.settled([swinging], 0.5)


def test_the_tolerance_follows_the_unit_and_can_be_given(quick):
    """A lie adds 0.3 of the gap between two channels, which is large beside rates of 0.001."""
    game = EMPTY | {
        "rates": partial(two_rates, unit=1e-3),
        "utility": "throughput",
        "generations": 2,
    }
    game |= {"starts": "random", "seeds": 2}
    usual = run_evolve(Paying(0.3), **game)
    (row,) = usual["rows"]
    assert usual["tolerance"] == pytest.approx(0.05 * row["truthful_utility"], rel=0.1)
    assert row["lie"] == "pays" and row["exploitability"] > usual["tolerance"]
    assert run_evolve(Paying(0.3), tolerance=0.05, **game)["rows"][0]["lie"] == "is free"


def test_a_move_counts_though_the_population_cannot_make_one(quick):
    city = {"cell_users": [60, 0, 0], "n_channels": 3, "policies": ["truthful", "greedy"]}
    found = run_evolve("exact", starts="truthful", generations=1, seeds=1, **city)
    assert found["rows"][0]["gain"] > 0.5 and found["runs"][0]["deviator"].startswith("move-")


def test_a_policy_of_the_run_counts(quick, monkeypatch):
    """The two faster channels are crowded, and no baseline takes the third."""
    monkeypatch.setattr("spectrum_benchmarks.evaluation.deviators.missing_for", lambda _: "none")
    rates = np.tile([np.e, np.e**0.9, np.e**0.8], (60, 1))
    game = {"rates": rates, "offered_load": 3, "background": {"greedy": 0.4, "second-best": 0.4}}

    def third(observations, context):
        return context.layout.action(len(observations), access=2)

    game |= {"policies": {"third": third}, "starts": "truthful", "generations": 1, "seeds": 1}
    (run,) = run_evolve("none", **game)["runs"]
    assert run["best_deviator"] == "third" and run["gain"] > 0.3


@given(st.integers(0, 2**32), st.sampled_from(["discrete", "continuous"]))
def test_a_mix_of_the_menu_acts_as_its_baselines_do(seed, actions):
    game = Networks(n_users=30, n_channels=3, actions=actions, mediator="proportional")
    rng, names = np.random.default_rng(seed), menu_of(game.layout).menu
    game.reset(seed)
    seen = game.step(game.layout.action(30)[None]).observations[0]
    mix = Mix({name: POLICIES[name] for name in names}, rng.dirichlet([1] * 9, 9))
    chosen = mix(seen, context := Context(game.layout, rng))
    for user, drawn in enumerate(context.memory["drawn"]):
        own = POLICIES[names[drawn]](seen[[user]], Context(game.layout, rng))
        assert np.array_equal(chosen[user], own[0])


def test_a_run_is_stored_resumed_and_its_population_serves_everywhere(quick, tmp_path, capsys):
    flags = f"--mediator none --users 40 --channels 3 --workers 1 --out {tmp_path}/e".split()
    command = ["evolve", *flags, "--start", "opted-out", "--generations", "3", "--seeds", "2"]
    assert main(command) == 0
    found = load_results(tmp_path / "e")
    (row,), path = found["rows"], tmp_path / "e" / found["rows"][0]["saved"]
    assert str(found) in capsys.readouterr().out and found.plot().size and not row["settled"]
    assert (tmp_path / "e/curves.csv").read_text().count("\n") == 1 + 4
    written = path.stat().st_mtime_ns
    assert main(command) == 0 and path.stat().st_mtime_ns == written

    population = load_population(path)
    shares = np.transpose(list(found["runs"][0]["shares"].values()))
    assert np.array_equal(population.shares, shares) and "opt-out-greedy" in repr(population)
    game = Networks(seats=0, background=population, periods=1, n_users=4000, n_channels=3)
    (period,) = Trials(game, [0], role=0).truthful()
    assert period.opted_out.mean() == pytest.approx(shares[:, 7].mean(), abs=0.02)
    small = ["--users", "40", "--channels", "3", "--periods", "1"]
    assert main(["play", *small, "--mix", f"{path}=1", "--out", str(tmp_path)]) == 0
    flags = f"--deviator mode --samples 0 --populations 4 --workers 1 --out {tmp_path}/ic"
    assert (
        main(["ic", *small, "--mediator", "none", "--population", str(path), *flags.split()]) == 0
    )
    assert "population's own policy" in (tmp_path / "ic/report.html").read_text()


def test_a_file_only_names_a_policy_of_the_users(quick, tmp_path):
    game = {
        "policies": [own := f"{__file__}:faster"],
        "generations": 1,
        "seeds": 1,
        "out": tmp_path,
        **TWO,
    }
    found = run_evolve("none", starts="truthful", **game)
    assert "the policy truthful was added" in found["notes"][0]
    with pytest.raises(ValueError, match=r"1 of your own policies, .*py:faster"):
        load_population(path := tmp_path / found["rows"][0]["saved"])
    assert not is_ours(load_population(path, {own: faster}))
    spec = f"{path}@{own}"
    assert run_ic("none", population=spec, deviators="mode", **QUICK, **TWO)["cells"]


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["replicator", "ppo"])
@pytest.mark.parametrize(
    "game",
    [
        {"scenario": "city", "n_users": 70, "periods": 2},
        {"n_users": 40, "periods": 3, "user_arrival": 0.3, "user_departure": 0.3},
        {"n_users": 40, "utility": "throughput", "actions": "continuous", "unreachable": 0.3},
        {"n_users": 40, "background": {"opt-out": 0.5}},
    ],
    ids=["city", "idle", "utility", "background"],
)
def test_it_takes_any_game(quick, dynamics, game):
    row = ended("proportional", "truthful", dynamics=dynamics, generations=1, seeds=1, **game)
    assert row["opt_out_rate"] < 0.1 and 0 < row["lie_rate"] < 0.2


@pytest.mark.parametrize("kind", ["mix", "network"])
def test_stored_populations_still_stay_out(kind):
    population = load_population(STORED / f"population-3-{kind}.safetensors")
    game = Networks(seats=0, background=population, periods=1, **SMALL)
    (period,) = Trials(game, range(8), role=0).truthful()
    assert period.opted_out.mean() > 0.9


def test_a_damaged_or_misplaced_file_is_refused(tmp_path):
    description, tensors = storage.unpack(STORED / "population-3-mix.safetensors", "population")
    for about, arrays, message in [
        ({"policies": ["os:abort"] * 9}, tensors, "damaged"),
        ({"policies": ["mode"] * 9}, tensors, "do not fit"),
        ({}, {"shares": 2 * tensors["shares"]}, "sum to 1"),
        ({}, {"shares": tensors["shares"][:, :3]}, "do not fit"),
    ]:
        (tmp_path / "bad").write_bytes(storage.pack("population", description | about, arrays))
        with pytest.raises(ValueError, match=message):
            load_population(tmp_path / "bad")
    with pytest.raises(ValueError, match="a population, not a deviator"):
        Deviator.load(STORED / "population-3-mix.safetensors")
    with pytest.raises(ValueError, match="learned with 4 channels"):
        run_ic(population=STORED / "population-3-network.safetensors")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dynamics": "logit"}, "replicator, ppo"),
        ({"starts": ["truthful", "truthful"]}, "each of starts once"),
        ({"starts": "honest"}, "truthful, opted-out, random"),
        ({"starts": {"greedy": 0.5}}, "sum to 1"),
        ({"starts": "lie-random", "dynamics": "ppo"}, "PPO cannot start"),
        ({"generations": 0}, "generations"),
        ({"seeds": 0}, "seeds"),
        ({"tolerance": 0}, "tolerance"),
        ({"seed": 1}, "give seeds"),
        ({"policies": ["greedy"], "starts": "random"}, "at least two"),
        ({"policies": ["greedy"], "dynamics": "ppo"}, "PPO chooses from the menu"),
        ({"background": {"greedy": 0.999}}, "leaves no user"),
        ({"actions": "menu"}, "option of a view"),
    ],
)
def test_bad_arguments_leave_no_folder(keywords, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        run_evolve(out=tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()


def test_a_coalition_must_be_among_the_population():
    with pytest.raises(ValueError, match="among the population's 4 users"):
        run_ic("none", population="mode", coalition=0.5, opt_out=0.8, **TWO)


def test_ic_measures_gains_over_the_population():
    deviators = ["greedy", "second-best", "truthful"]
    found = run_ic("none", population="greedy", deviators=deviators, samples=4000, **TWO)
    gains = {row["deviator"]: row["gain"] for row in found["rows"]}
    expected = {"greedy": 0, "second-best": OTHERS - GAP, "truthful": (OTHERS - GAP) / 2}
    assert gains == pytest.approx(expected | {"best-response": OTHERS - GAP}, abs=1e-5)
    (cell,) = found["cells"]
    assert cell["opt_out"] == 0 and cell["population"] == "greedy" and cell["gain_high"] is None
    assert 0.05 < cell["gain_low"] <= OTHERS - GAP and "all play greedy" in repr(found)
    assert "It plays its second-fastest" in cell["explanation"]["text"]


@pytest.mark.parametrize(
    ("population", "periods", "uncovered"),
    [("greedy", 1, None), ("greedy", 2, "reactions"), (faster, 1, "may pool")],
)
def test_a_ceiling_is_given_only_where_its_proof_holds(population, periods, uncovered):
    game = TWO | {"periods": periods, "deviators": "second-best", "samples": 4000}
    (cell,) = run_ic("billboard", population=population, **game)["cells"]
    if uncovered:
        assert cell["gain_high"] is None and uncovered in cell["uncovered"]
    else:  # Over following, it would hold a gain near 0.
        assert cell["ceiling"] == "privacy" and cell["gain_high"] >= OTHERS - GAP
        assert np.mean([e["gain"] for e in cell["acquittal"]]) >= OTHERS - GAP - 0.01


@pytest.mark.parametrize("dynamics", ["replicator", pytest.param("ppo", marks=pytest.mark.slow)])
def test_more_generations_and_seeds_go_on_to_what_a_longer_run_gives(quick, dynamics, tmp_path):
    said, game = [], {"n_users": 20, "n_channels": 2, "starts": "random", "dynamics": dynamics}

    def run(generations, seeds, **more):
        said.clear()
        more["progress"] = lambda name, done, doing: said.append(doing)
        return run_evolve("none", generations=generations, seeds=seeds, **game, **more)

    ticks, learning = [], measure.Run._learning
    first = run(2, 1, out=tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            measure.Run,
            "_learning",
            lambda run, m, state: ticks.append(state.get("generation")) or learning(run, m, state),
        )
        longer = run(5, 2, out=tmp_path)
    whole = run(5, 2, out=tmp_path / "whole")
    assert ticks == [2, None] and longer["curves"] == whole["curves"]
    assert longer["runs"] == whole["runs"] and longer["rows"][0]["generations"] == 5
    assert run(2, 1, out=tmp_path)["runs"] == first["runs"] and "generation 0" not in said


def test_a_start_is_a_policy_a_mix_or_a_saved_population(quick, tmp_path):
    game = {"n_users": 200, "n_channels": 2, "generations": 1, "seeds": 1}
    game["policies"] = ["truthful", "lie-random"]
    first = run_evolve("none", starts={"truthful": 0.3, "opt-out": 0.7}, out=tmp_path, **game)
    assert first["curves"][0]["opt_out_rate"] == pytest.approx(0.7, abs=0.06)
    starts = {"saved": tmp_path / first["rows"][0]["saved"], "near": "opt-out"}
    found = run_evolve("none", starts=starts, **game)
    began = {e["start"]: e["opt_out_rate"] for e in found["curves"] if e["generation"] == 0}
    assert began["saved"] == first["curves"][-1]["opt_out_rate"]
    assert began["near"] == pytest.approx(0.9, abs=0.05)


@pytest.mark.slow
def test_ppo_starts_from_a_population_that_it_learned(quick):
    game = SMALL | {"dynamics": "ppo", "generations": 1, "seeds": 1}
    found = run_evolve("none", starts=STORED / "population-3-network.safetensors", **game)
    assert found["curves"][0]["opt_out_rate"] > 0.9


@pytest.mark.slow
def test_the_gain_on_the_way_is_about_that_at_the_end_if_nothing_has_changed():
    """No scripted play gains much over this mix, so the learner must have trained enough."""
    start = {"truthful": 0.2, "greedy": 0.35, "second-best": 0.45}
    found = run_evolve("paper", starts=[start], generations=1, seeds=4)
    early, last = (point["gain"] for point in found["curves"])
    assert last > 0.2 and early == pytest.approx(last, abs=0.15)
