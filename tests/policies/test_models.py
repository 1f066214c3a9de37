"""Users' own models and files, as deviators and backgrounds; and the trainers' contracts."""

import json
import pickle
import shlex
import zipfile

import gymnasium as gym
import numpy as np
import pytest
import supersuit
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC

import spectrum_env
from spectrum_agents import SpectrumVecEnv
from spectrum_baselines import greedy, lie_light
from spectrum_benchmarks import load_results, run_audit, run_compare, run_ic, run_scores
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.experiments.trainers import run_trainers
from spectrum_benchmarks.plugins import find_policy
from spectrum_env import Context, Networks
from spectrum_env.policies.protocol import act

ID, DEVIATOR = "spectrum_env:SpectrumSharing-v0", "spectrum_env:SpectrumDeviator-v0"
GAME = {"n_users": 40, "n_channels": 4}
QUICK = GAME | {"populations": 6, "seats": 2, "menu_users": 0, "samples": 0}
FLAGS = shlex.split("--users 40 --channels 4 --populations 6 --menu-users 0 --samples 0")
torch.set_num_threads(1)


def gains(content):
    assert not content["failures"]
    return {row["deviator"]: row["gain"] for row in content["rows"]}


def always(entry, algorithm=PPO, **game):
    """A model of the deviator's view that has learned one entry of the menu."""
    env = gym.make(DEVIATOR, **GAME | game)
    model = algorithm("MlpPolicy", env, seed=0)
    last = model.policy.q_net.q_net[-1] if algorithm is DQN else model.policy.action_net
    last.bias.data[env.unwrapped.layout.menu.index(entry)] = 100
    return model


@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_a_model_of_the_deviators_view_is_judged_through_it(actions):
    deviators = {"a": always("greedy"), "b": always("lie-light", DQN), "c": greedy, "d": lie_light}
    found = gains(run_ic("tiered", deviators=deviators, actions=actions, **QUICK))
    assert found["a"] == found["c"] != found["b"] == found["d"]


def test_a_model_of_the_ranked_view_is_a_background():
    model = PPO("MlpPolicy", gym.make(ID, ranked=True, **GAME))
    model.policy.action_net.bias.data[[0, 2, 12, 18]] = 100  # The truth, then the first rank
    games = [Networks(seats=0, background=policy, periods=1, **GAME) for policy in (model, greedy)]
    for game in games:
        game.reset(0), game.step(np.zeros((1, 0, 4))), game.step(np.zeros((1, 0, 4)))
    assert np.array_equal(*(game.last_period.played for game in games))


def test_recurrent_state_is_passed_and_starts_anew_in_each_episode():
    env = gym.make(DEVIATOR, periods=6, mediator="billboard", **GAME)
    model = RecurrentPPO("MlpLstmPolicy", env, n_steps=28, batch_size=28, seed=0).learn(28)
    for weights in (*model.policy.lstm_actor.parameters(), model.policy.action_net.weight):
        weights.data = torch.randn(weights.shape) / 4  # So that the choice turns on the state

    def by_hand(remembers):
        game = Networks(actions="menu", ranked=True, periods=6, mediator="billboard", **GAME)
        seen, state, total = game.reset(5)[0], None, 0
        for _ in range(7):
            actions, state = model.predict(seen, state if remembers else None, deterministic=True)
            (seen,), rewards, *_ = game.step(actions[None])
            total += rewards.sum()
        return total

    likeliest = spectrum_env.Played(model, deterministic=True)
    game = Networks(seats=0, background=likeliest, periods=6, mediator="billboard", **GAME)
    for _ in range(2):
        game.reset(5), game.step(nobody := np.zeros((1, 0, 4)))
        total = sum((game.step(nobody), game.last_period.reward.sum())[1] for _ in range(6))
        assert total == pytest.approx(by_hand(True)) and total != pytest.approx(by_hand(False))
    assert "RecurrentPPO" in gains(run_ic("billboard", deviators=[model], periods=6, **QUICK))


class Counter:
    """Greedy from its third step on, which it can know from its state alone."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert episode_start.shape == (len(observation),) and episode_start.all() == (state is None)
        steps, actions = state or 0, np.zeros((len(observation), 4), int)
        actions[:, 3] = (steps >= 2) * (1 + observation[:, :4].argmax(axis=1))
        return actions, steps + 1


class Wrapped:
    def __init__(self, predict):
        self.inner = predict

    def predict(self, observation, **more):
        return self.inner(observation, **more)


def test_a_wrapper_gets_state_only_if_its_model_has_any():
    def steady(observation, deterministic):
        return np.zeros((len(observation), 4), int), None

    def counting(observation, state=None, episode_start=None, deterministic=True):
        return Counter().predict(observation, state, np.full(len(observation), state is None))

    deviators = {"steady": Wrapped(steady), "counting": Wrapped(counting)}
    rows = run_ic("none", deviators=deviators, periods=4, **QUICK)["rows"]
    assert [row["disobey_rate"] for row in rows[:2]] == [0, 0.75]


def test_ic_passes_recurrent_state():
    rows = run_ic("none", deviators=[Counter()], periods=4, **QUICK)["rows"]
    assert rows[0]["disobey_rate"] == 0.75


@pytest.mark.parametrize("actions", ["menu", "discrete"])
def test_maskable_ppo_trains_on_both_views_and_gets_its_masks(actions):
    game = GAME | {"unreachable": 0.5, "actions": actions, "periods": 1}
    MaskablePPO("MlpPolicy", SpectrumVecEnv(2, seats=3, **game), n_steps=32).learn(192)
    model = MaskablePPO("MlpPolicy", gym.make(DEVIATOR, **game), n_steps=64, seed=0).learn(64)
    model.policy.action_net.bias.data[2 if actions == "menu" else 19] = 100  # The second rank
    rates = np.tile([0, 0, 1.0, 0], (40, 1))  # where there is none to reach
    assert gains(run_ic("none", deviators={"a": model}, rates=rates, **QUICK))["a"] == 0


def test_a_model_that_does_not_fit_is_refused_with_both_shapes(tmp_path):
    model, message = always("greedy", n_channels=5), r"shape \(20,\).*Discrete\(9\).*shape \(16,\)"
    with pytest.raises(ValueError, match=message):
        run_ic(deviators=[model], out=tmp_path / "out", **QUICK)
    with pytest.raises(ValueError, match=message):
        gym.make(ID, background=model, **GAME)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, SAC, MaskablePPO, RecurrentPPO])
def test_an_archive_plays_as_its_model(algorithm, tmp_path):
    game = GAME | {"actions": "continuous" if algorithm is SAC else "menu"}
    kind = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    options = {"buffer_size": 10} if algorithm in (DQN, SAC) else {}
    model = algorithm(kind, gym.make(DEVIATOR, **game), policy_kwargs={"net_arch": [7]}, **options)
    model.save(tmp_path / "mine.zip")
    plain = Networks(actions="continuous", **GAME)
    seen, loaded = plain.reset(0)[0], find_policy(tmp_path / "mine.zip")[1]
    actions = [act(each, seen, Context(plain.layout, None)) for each in (model, loaded)]
    assert np.array_equal(*actions)


@pytest.mark.slow
def test_archives_and_labels_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    always("greedy").save("lr=1.zip"), always("lie-heavy").save("two.zip")
    flags = ["ic", *FLAGS, "--out", "out", "--mediator", "a=none", "b=tiered", "--workers", "2"]
    mix = ["--background", "two.zip=0.2", "greedy=0.1"]
    assert main([*flags, "--deviator", "lr=1.zip", "mine=lr=1.zip", "greedy", *mix]) == 0
    (tmp_path / "two.zip").unlink()  # Opening a result loads nothing that it names.
    content = load_results("out/results.json")
    found = gains(content)
    assert found["lr=1.zip"] == found["mine"] == found["greedy"]
    assert [cell["mediator"] for cell in content["cells"]] == ["a", "b"]
    assert "plays two.zip (20%), greedy (10%)" in capsys.readouterr().out
    assert main(["play", *FLAGS[:4], "--periods", "1", "--mix", "mine=lr=1.zip=0.5"]) == 0
    assert "mine" in capsys.readouterr().out

    (tmp_path / "text.zip").write_text("hello")
    with zipfile.ZipFile("other.zip", "w") as archive:
        archive.writestr("a.txt", "")
    for name, cause in (
        ("text", "not a zip"),
        ("other", "not a Stable"),
        ("two", "cannot be read"),
    ):
        assert main([*flags, "--deviator", f"{name}.zip"]) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_a_file_is_a_plugin_on_workers_too(tmp_path, capsys):
    for folder, weight in (("one", 0), ("two", 1)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / f"beside_{folder}.py").write_text(f"CHANNEL = {weight}")
        (tmp_path / folder / "my-file.py").write_text(
            f"from dataclasses import dataclass\nimport numpy as np\nimport beside_{folder} as b\n"
            "@dataclass\nclass Mine:\n    share: float = 1.0\n"
            "    def suggest(self, reports, public, rng):\n"
            "        return np.tile(np.eye(public.n_channels)[b.CHANNEL], (public.n_users, 1))\n"
            "def second(seen, context):\n    return context.layout.action(len(seen), access=1)\n"
        )
    one, two = (f"{tmp_path}/{folder}/my-file.py" for folder in ("one", "two"))
    flags = ["ic", *FLAGS, "--out", str(tmp_path / "out"), "--workers", "2"]
    flags += ["--deviator", f"{one}:second"]
    assert main([*flags, "--mediator", f"first={one}:Mine", f"{two}:Mine"]) == 0
    rows = load_results(tmp_path / "out/results.json")["rows"]
    assert rows[0]["gain"] > 1 and rows[2]["gain"] == 0
    for spec, cause in ((f"{one}:Other", "no attribute 'Other'"), ("./no.py:A", "No such file")):
        assert main([*flags, "--mediator", spec]) == 2 and cause in capsys.readouterr().err


def test_labels_in_python():
    mediators = {
        "low": spectrum_env.mediators.make("billboard", {"rounds": 2}),
        "high": "billboard",
    }
    assert [c["mediator"] for c in run_ic(mediators, deviators="greedy", **QUICK)["cells"]] == [
        *mediators
    ]
    rows = run_compare(mediators, policies={"own": greedy}, shares=[], episodes=2, **GAME)["rows"]
    assert [row["contender"] for row in rows] == ["low", "high", "proportional", "own"]
    rows = run_audit({"a": "sparcost", "b": "rexp"}, samples=2000, sensitivity=False)["rows"]
    assert [row["mechanism"] for row in rows] == ["a", "b"]
    with pytest.raises(ValueError, match=r"two with one name, 'PPO'.*label"):
        run_ic(deviators=[always("greedy"), always("mode")], **QUICK)
    with pytest.raises(ValueError, match="a learner keeps its name"):
        run_ic(deviators={"mine": "ppo"}, **QUICK)


def test_ic_plays_the_background_that_the_environment_would():
    def result(**background):
        content = run_ic("billboard", deviators="greedy", epsilon=50.0, **background, **QUICK)
        return content["cells"][0]["opt_out"], gains(content)["greedy"]

    pair, alone = result(background="greedy", opt_out=0.5), result()
    assert result(background=[(greedy, 0.5)]) == result(background={"greedy": 0.5}) == pair != alone
    assert result(background=greedy) == result(background=greedy, opt_out=1) != alone
    assert result(background=greedy, opt_out=0) == alone
    assert result(opt_out=0.5) == result(background=[("opt-out-random", 0.5)])
    assert result(background=[("greedy", 0.25), ("opt-out", 0.25)])[1] not in (pair[1], alone[1])
    with pytest.raises(ValueError, match="a mix has its own shares"):
        result(background=[("greedy", 0.5)], opt_out=0.5)
    with pytest.raises(ValueError, match="an option of a view"):
        result(ranked=True)


def test_a_background_by_name_survives_json():
    env = gym.make(DEVIATOR, background=[("greedy", 0.5)], **GAME)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert json.loads(env.spec.to_json())["kwargs"]["background"] == [["greedy", 0.5]]
    direct = gym.make(DEVIATOR, background=[(greedy, 0.5)], **GAME)
    rewards = [
        (each.reset(seed=0), each.step(0), each.step(2))[2][1] for each in (env, again, direct)
    ]
    assert len(set(rewards)) == 1
    with pytest.raises(ValueError, match="unknown background policy 'os:getcwd'; choose from"):
        gym.make(ID, background="os:getcwd")


def test_torchrl_retries_without_its_own_keywords():
    from torchrl.envs import GymEnv

    for make in (spectrum_env.parallel_env, spectrum_env.env, Networks, SpectrumVecEnv):
        with pytest.raises(TypeError, match=r"unexpected keyword argument 'frameskip'.*n_users"):
            make(frameskip=1)
    assert GymEnv("SpectrumDeviator-v0", periods=2, **GAME).rollout(9).shape == (3,)


def test_the_vec_env_answers_for_each_slot():
    env = SpectrumVecEnv(2, seats=3, render_mode="rgb_array", actions="menu", **GAME)
    seen, images = env.reset(), env.get_images()
    assert len(images) == 6 and images[0] is images[2] and (images[2] != images[3]).any()
    assert env.render().size == 2 * images[0].size
    assert np.array_equal(env.env_method("observe", indices=[4, 1]), seen[[4, 1]])
    assert np.array_equal(env.env_method("render", indices=5)[0], images[5])
    assert np.array_equal(env.env_method("action_masks", indices=[-1]), env.action_masks()[5:])
    first, second = env.env_method("state", indices=[0, 3])
    assert first.shape == second.shape and (first != second).any()
    with pytest.raises(ValueError, match="one clock"):
        env.env_method("reset", indices=[0])
    with pytest.raises(ValueError, match="an index must be"):
        env.env_method("observe", indices=[6])
    for name in ("epsilon", "periods", "fading", "max_cycles", "layout"):
        with pytest.raises(ValueError, match="fixed when it is built"):
            env.set_attr(name, 5)
    assert not env.has_attr("epsilon")
    env.set_attr("tag", 1), env.set_attr("tag", 2, indices=[1])
    assert env.get_attr("tag", [0, 1]) == [1, 2]


def test_supersuits_copies_differ_if_seeded_after_they_are_made():
    def first_rows(seed_before, seed_after):
        env = spectrum_env.parallel_env(**GAME)
        env.reset(seed=seed_before)
        env = supersuit.pettingzoo_env_to_vec_env_v1(env)
        env = supersuit.concat_vec_envs_v1(env, 2, base_class="stable_baselines3")
        if seed_after is not None:
            env.venv.reset(seed=seed_after)
        return env.reset()[[0, 40]]

    assert np.array_equal(*first_rows(0, None))  # The trap that the docs describe
    assert not np.array_equal(*first_rows(None, None))
    assert not np.array_equal(*first_rows(0, 1))
    assert np.array_equal(first_rows(None, 1), first_rows(0, 1))


def test_a_masked_view_can_be_pickled():
    env = spectrum_env.env(action_mask=True, actions="menu", paired=True, **GAME)
    env.reset(seed=0)
    assert np.array_equal(
        pickle.loads(pickle.dumps(env)).last()[0]["action_mask"], env.last()[0]["action_mask"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "steps"), [("ppo-paper", 4096), ("dqn-paper", 3000), ("ppo-tiered", 20_000)]
)
def test_stock_trainers_learn(case, steps):
    content = run_trainers([case], seeds=1, steps=steps, n_users=200)
    assert content["passed"], content["rows"]


@pytest.mark.slow
def test_scores(tmp_path):
    mine = {"greedy": always("greedy", n_channels=15)}
    rows = run_scores("billboard-100", deviators=mine, populations=10, steps=1, out=tmp_path)[
        "rows"
    ]
    by_role = {row["role"]: row for row in rows}
    assert [*by_role] == ["truthful", "best scripted", "best learned", "yours", "ceiling"]
    assert (by_role["truthful"]["score"], by_role["ceiling"]["score"]) == (0, 1)
    assert (
        0
        < by_role["yours"]["gain"]
        <= by_role["best scripted"]["gain"]
        < by_role["ceiling"]["gain"]
    )
    assert load_results(tmp_path / "results.json")["rows"] == rows


@pytest.mark.slow
def test_a_model_is_judged_with_the_statistics_that_it_was_trained_under(tmp_path):
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    game = {"n_users": 20, "n_channels": 3, "periods": 1, "mediator": "none"}
    venv = VecNormalize(DummyVecEnv([lambda: gym.make("SpectrumSharing-v0", **game)]))
    model = PPO("MlpPolicy", venv, n_steps=64, seed=0).learn(128)

    def by_hand(observations, context):
        return model.predict(venv.normalize_obs(observations), deterministic=True)[0]

    def gain(policy, **more):
        quick = {"populations": 20, "menu_users": 0, "samples": 0}
        return run_ic(deviators={"mine": policy}, **quick, **game, **more)["rows"][0]["gain"]

    expected = gain(by_hand)
    assert gain(lambda seen, _: model.predict(seen, deterministic=True)[0]) != expected
    assert gain(model) == expected
    model.save(path := tmp_path / "rl_model_10_steps.zip")
    for bare in (path, PPO.load(path)):
        with pytest.raises(ValueError, match="statistics are missing"):
            gain(bare)
    venv.save(statistics := tmp_path / "vecnormalize.pkl")
    with pytest.raises(ValueError, match="statistics are missing"):
        gain(path)  # A file that was not named is not opened.
    with pytest.raises(ValueError, match="statistics are missing"):
        gain(f"{path}@gymnasium:Wrapper")
    named = f"{path}@{statistics}"
    assert gain(named) == gain(f"{named},gymnasium:Wrapper,deterministic") == expected
    statistics.write_bytes(b"cut short")
    with pytest.raises(ValueError, match="cannot be read as this model's VecNormalize statistics"):
        gain(named)
    venv.save(statistics)
    assert gain(named, workers=2, out=tmp_path / "out") == expected
    venv.obs_rms.mean += 1
    venv.save(statistics)
    with pytest.raises(ValueError, match="different configuration"):
        gain(named, out=tmp_path / "out")
