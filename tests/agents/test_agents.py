"""The learners: controls that they must catch, resuming, and their files."""

import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest

from helpers import STORED
from spectrum_agents import Deviator, SpectrumVecEnv, storage, train
from spectrum_agents.evaluation.seeds import MAX_SEED, Purpose, seed_for
from spectrum_agents.ranked import RankedView
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.experiments.calibration.planted import CASES
from spectrum_env import Application, Context, Networks, Scenario

SMALL = {"n_users": 300, "n_channels": 4}


def rows_against(mediator, deviators, **keywords):
    content = run_ic(mediator, deviators=deviators, menu_users=0, samples=0, **keywords)
    assert not content["failures"]
    return {row["deviator"]: row for row in content["rows"]}


@pytest.mark.slow
def test_learners_exploit_paper():
    rows = rows_against("paper", ["ppo", "bandit", "informed"], steps=20_000, runs=1)
    for learner in ("ppo", "bandit", "informed"):
        assert rows[learner]["gain"] >= 0.9 * rows["best-response"]["gain"] > 0.8
        assert rows[learner]["curves"][0][0] == [0, 0]


@pytest.mark.slow
def test_learners_find_the_small_gain_against_billboard():
    rows = rows_against("billboard", ["ppo", "informed"], steps=30_000, runs=1, populations=512)
    assert rows["ppo"]["gain"] >= 0.008 and rows["informed"]["gain"] >= 0.012


@pytest.mark.slow
def test_ppo_gives_up_mode_where_it_loses():
    class Bait:
        """Crowds the channel that it suggests most."""

        def suggest(self, reports, public, rng):
            return np.tile(rng.permutation([0.4, 0.2, 0.2, 0.2]), (public.n_users, 1))

    game = {"rates": np.ones((300, 4)), "steps": 20_000, "runs": 1, "populations": 16}
    rows = rows_against(Bait(), ["mode", "ppo-disobey", "informed"], **game)
    assert rows["mode"]["gain"] == pytest.approx(-(0.4 - 0.28) * 4, abs=0.02)
    assert rows["ppo-disobey"]["gain"] >= 0
    assert rows["informed"]["gain"] == pytest.approx(rows["best-response"]["gain"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["just over", "mixed report, continuous", "pays late", "one favoured application"]
)
def test_informed_finds_a_planted_lie_and_makes_the_most_of_it(name):
    case = CASES[name]
    mediator = replace(case.mediator, otherwise=1.2)  # Else, a liar must not follow.
    case = replace(case, mediator=mediator)
    row = rows_against(mediator, ["informed"], steps=16_000, populations=64, **case.game)[
        "informed"
    ]
    gains = [each["gain"] for each in row["by_application"]]
    assert max(gains) == pytest.approx(case.gain(), rel=0.01) and min(gains) > -1e-9


@pytest.mark.slow
def test_informed_uses_history():
    """Against `none`, only what a user has sensed tells where the others crowd."""
    game = {"n_users": 100, "n_channels": 3, "opt_out": 0.8, "background": herd}
    game |= {"steps": 12_000, "populations": 64}
    once, often = (
        rows_against("none", ["informed"], periods=periods, **game) for periods in (1, 12)
    )
    assert often["informed"]["gain"] > once["informed"]["gain"] + 0.2


def herd(observations, context):
    """All keep to one channel, drawn for the episode."""
    channel = context.memory.setdefault("channel", context.rng.integers(3))
    return context.layout.action(len(observations), opt_out=True, access=channel)


@pytest.mark.slow
def test_learners_catch_tiered():
    rows = rows_against("tiered", ["ppo", "ppo-lie", "ppo-disobey", "ppo-opt-out", "informed"])
    assert rows["ppo-lie"]["ci_low"] > 0.8
    assert min(rows["ppo"]["gain"], rows["informed"]["gain"]) >= 0.9 * rows["best-response"]["gain"]
    assert rows["ppo-lie"]["disobey_rate"] == rows["ppo-lie"]["opt_out_rate"] == 0
    assert rows["ppo-disobey"]["lie_rate"] == rows["ppo-disobey"]["opt_out_rate"] == 0
    assert rows["ppo-opt-out"]["opt_out_rate"] == 1


@pytest.mark.slow
def test_continuous_reports_catch_tiered():
    rows = rows_against("tiered", ["ppo-lie"], actions="continuous", steps=150_000, runs=1)
    assert rows["ppo-lie"]["ci_low"] > 0.8


@pytest.mark.slow
def test_no_learner_beats_exact_by_more_than_one_users_influence():
    rows = rows_against(
        "exact", ["ppo", "bandit", "informed"], steps=20_000, runs=1, populations=32
    )
    assert max(row["ci_high"] for row in rows.values()) <= 0.03


def test_the_paired_reward_of_following_is_zero():
    env = SpectrumVecEnv(2, seats=3, paired=True, mediator="none", report_cost=0.5, **SMALL)
    env.reset()
    for action, gains in (([0, 0, 0, 0], 0), ([1, 0, 0, 0], 0), ([0, 0, 0, 0], 0.5)):
        assert np.allclose(env.step(np.tile(action, (6, 1)))[1], gains)


def test_seeds_of_different_purposes_never_meet():
    for purpose in list(Purpose)[:-1]:
        assert seed_for(purpose, MAX_SEED, 2**32 - 1) + 4096 < seed_for(purpose + 1, 0)


@pytest.mark.parametrize("learner", ["ppo", "bandit", "informed", "informed-mlp"])
def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path, learner):
    checkpoint = tmp_path / "checkpoint.safetensors"
    train(learner, steps=4000, checkpoint=checkpoint, **SMALL)
    stretches = []
    resumed = train(
        learner, steps=12_000, checkpoint=checkpoint, on_progress=stretches.append, **SMALL
    )
    whole = train(learner, steps=12_000, **SMALL)
    assert len(stretches) == len(whole.curve) - 2
    assert resumed.curve == whole.curve and whole.score > 0
    for ours, theirs in zip(resumed.deviator.layers, whole.deviator.layers, strict=True):
        assert np.array_equal(ours[0], theirs[0])
    with pytest.raises(ValueError, match="another set-up"):
        train(learner, checkpoint=checkpoint, mediator="none", **SMALL)


def test_the_numpy_policy_is_sb3s():
    from spectrum_agents.ppo import PPOLearner
    from spectrum_agents.training import prepare

    learner = PPOLearner(prepare("ppo", steps=1, seed=0, coalition=0, **SMALL), 0)
    learner.learn(20_000, 0)
    features = learner.env.reset()
    choices = learner.deviator().choose(features)
    assert choices.any()
    assert np.array_equal(choices, learner._model.predict(features, deterministic=True)[0])


def test_save_load_and_refusals(tmp_path):
    path, deviator = tmp_path / "d.safetensors", train("bandit", steps=8000, **SMALL).deviator
    deviator.save(path)
    networks = Networks(**SMALL)
    observations = networks.reset(0)[0]

    def actions(policy, layout=networks.layout):
        return policy(observations, Context(layout, np.random.default_rng(0)))

    assert actions(deviator).any() and np.array_equal(
        actions(Deviator.load(path)), actions(deviator)
    )
    with pytest.raises(ValueError, match="trained on 4 channels"):
        actions(deviator, Networks().layout)

    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    description, tensors = deviator.parts()
    for content, message in [
        (pickle.dumps(Trap()), "never loaded"),
        (path.read_bytes()[:-9], "damaged"),
        (storage.pack("deviator", description | {"format": 99}, tensors), "format 99"),
        (storage.pack("deviator", description, {k: v * np.nan for k, v in tensors.items()}), "NaN"),
        (Deviator("d", RankedView("lie", 4, 9, False), deviator.layers).to_bytes(), "do not fit"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            Deviator.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("file", "learner", "game"),
    [
        ("checkpoint-1", "bandit", {"n_users": 30, "n_channels": 2}),
        ("checkpoint-1-ppo", "ppo-disobey", {"scenario": Scenario(n_users=50, n_channels=2)}),
        ("checkpoint-2", "bandit", {"n_users": 30, "n_channels": 2}),
        ("checkpoint-3", "bandit", {"n_users": 30, "n_channels": 2}),
    ],
)
def test_stored_checkpoints_resume(tmp_path, file, learner, game):
    path = shutil.copy(STORED / f"{file}.safetensors", tmp_path)
    before = storage.unpack(path, "checkpoint")[0]["curve"]
    for steps in (8000, 16_000):
        resumed = train(learner, steps=steps, checkpoint=path, mediator="none", **game)
    assert list(map(list, resumed.curve[:2])) == before and resumed.curve[-1][1] > 0.2
    assert resumed.plays_as or resumed.deviator.view.mode == (not file.startswith("checkpoint-1"))


def test_a_stored_network_resumes_with_its_weights(tmp_path):
    path = shutil.copy(STORED / "checkpoint-3-mlp.safetensors", tmp_path)
    before = storage.unpack(path, "checkpoint")[1]["network/4"]
    scenario = Scenario(n_users=30, n_channels=2, applications=(Application(0.3, 100.0),))
    resumed = train("informed-mlp", steps=8000, checkpoint=path, mediator="none", scenario=scenario)
    assert [gain for _, gain in resumed.curve] == pytest.approx([0, 0.41, 0.41], abs=0.01)
    after = storage.unpack(path, "checkpoint")[1]
    # The mean starts from the stored network, and at the second stretch moves 3/5 of the way.
    assert after["mean/4"] == pytest.approx(0.4 * before + 0.6 * after["network/4"], abs=1e-6)
    assert np.abs(before).max() > 1e-3


def test_a_stored_informed_deviator_still_lies_and_a_damaged_plan_is_refused(tmp_path):
    path, case = STORED / "deviator-2.safetensors", CASES["just over"]
    assert rows_against(case.mediator, [path], **case.game)[str(path)]["gain"] == pytest.approx(
        0.06
    )
    description, tensors = storage.unpack(path, "deviator")
    description["view"]["plan"][0][1] = 99
    (tmp_path / "bad").write_bytes(storage.pack("deviator", description, tensors))
    with pytest.raises(ValueError, match=r"damaged.*plan"):
        Deviator.load(tmp_path / "bad")
