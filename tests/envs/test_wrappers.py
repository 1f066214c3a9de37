"""Other libraries' wrappers and conventions, each on a short real job."""

import gymnasium as gym
import numpy as np
import pytest
import supersuit as ss
from gymnasium import wrappers as w
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import spectrum_env
from spectrum_agents import SpectrumVecEnv
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.plugins import find_policy
from spectrum_env import Context, Networks
from spectrum_env.toolkit import act

ID, DEVIATOR = "spectrum_env:SpectrumSharing-v0", "spectrum_env:SpectrumDeviator-v0"
GAME = {"n_users": 4, "n_channels": 3, "periods": 5, "mediator": "proportional"}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SUPERSUIT = {
    "agent_indicator": ss.agent_indicator_v0,
    "clip_actions": ss.clip_actions_v0,
    "clip_reward": ss.clip_reward_v0,
    "delay_observations": lambda env: ss.delay_observations_v0(env, 2),
    "dtype": lambda env: ss.dtype_v0(env, np.float64),
    "flatten": ss.flatten_v0,
    "frame_skip": lambda env: ss.frame_skip_v0(env, 2),
    "frame_skip at random": lambda env: ss.frame_skip_v0(env, (1, 3)),
    "frame_stack": lambda env: ss.frame_stack_v1(env, 3),
    "max_observation": lambda env: ss.max_observation_v0(env, 2),
    "nan_zeros": ss.nan_zeros_v0,
    "nan_random": ss.nan_random_v0,
    "normalize_obs": ss.normalize_obs_v0,
    "pad_action_space": ss.pad_action_space_v0,
    "pad_observations": ss.pad_observations_v0,
    "reshape": lambda env: ss.reshape_v0(env, (13, 1)),
    "scale_actions": lambda env: ss.scale_actions_v0(env, 0.5),
    "sticky_actions": lambda env: ss.sticky_actions_v0(env, 0.5),
    "action_lambda": lambda env: ss.action_lambda_v1(env, lambda a, _: a, lambda space: space),
    "observation_lambda": lambda env: ss.observation_lambda_v0(env, lambda o, _: o / 2),
    "reward_lambda": lambda env: ss.reward_lambda_v0(env, abs),
}
GYMNASIUM = {
    "Autoreset": w.Autoreset,
    "ClipAction": w.ClipAction,
    "ClipReward": lambda env: w.ClipReward(env, -1, 1),
    "DelayObservation": lambda env: w.DelayObservation(env, 2),
    "DtypeObservation": lambda env: w.DtypeObservation(env, np.float64),
    "FlattenObservation": w.FlattenObservation,
    "FrameStackObservation": lambda env: w.FrameStackObservation(env, 3),
    "MaxAndSkipObservation": lambda env: w.MaxAndSkipObservation(env, 2),
    "NormalizeObservation": w.NormalizeObservation,
    "NormalizeReward": w.NormalizeReward,
    "RecordEpisodeStatistics": w.RecordEpisodeStatistics,
    "RenderCollection": w.RenderCollection,
    "AddRenderObservation": w.AddRenderObservation,
    "RescaleAction": lambda env: w.RescaleAction(env, np.float32(0), np.float32(1)),
    "RescaleObservation": lambda env: w.RescaleObservation(env, np.float32(-1), np.float32(1)),
    "ReshapeObservation": lambda env: w.ReshapeObservation(env, (13, 1)),
    "StickyAction": lambda env: w.StickyAction(env, 0.5),
    "TimeAwareObservation": lambda env: w.TimeAwareObservation(w.TimeLimit(env, 9)),
    "TransformAction": lambda env: w.TransformAction(env, abs, None),
    "TransformObservation": lambda env: w.TransformObservation(env, abs, None),
    "TransformReward": lambda env: w.TransformReward(env, abs),
}
#: The arguments of each wrapper of a vector environment
VECTOR = {
    "ClipAction": (),
    "ClipReward": (-1, 1),
    "DictInfoToList": (),
    "DtypeObservation": (np.float64,),
    "FlattenObservation": (),
    "NormalizeObservation": (),
    "NormalizeReward": (),
    "RecordEpisodeStatistics": (),
    "RescaleAction": (np.float32(0), np.float32(1)),
    "RescaleObservation": (np.float32(-1), np.float32(1)),
    "ReshapeObservation": ((13, 1),),
    "TransformAction": (abs,),
    "TransformObservation": (abs,),
    "TransformReward": (abs,),
}


@pytest.mark.parametrize("name", SUPERSUIT)
def test_supersuit_in_both_of_pettingzoos_views(name):
    def parallel():
        env = SUPERSUIT[name](spectrum_env.parallel_env(actions="continuous", **GAME))
        env.reset(seed=0)
        totals, ended = [], {}
        while not any(ended.values()):
            seen, rewards, ended, *_ = env.step(
                {a: np.zeros(8, np.float32) + 0.1 for a in env.agents}
            )
            assert seen["user_0"].shape == env.observation_space("user_0").shape
            totals.append(rewards["user_0"])
        return totals

    assert parallel() == parallel() and np.isfinite(parallel()).all() and any(parallel())
    if name != "frame_skip at random":  # SuperSuit has that for the parallel view only.
        env = SUPERSUIT[name](spectrum_env.env(actions="continuous", **GAME))
        env.reset(seed=0)
        for agent in env.agent_iter(100):
            env.step(None if any(env.last()[2:4]) else env.action_space(agent).sample())
        assert not env.agents


@pytest.mark.parametrize("name", GYMNASIUM)
def test_gymnasiums_wrappers(name):
    env = GYMNASIUM[name](gym.make(ID, actions="continuous", render_mode="rgb_array", **GAME))
    seen, ended, earned = env.reset(seed=0)[0], False, 0
    while not ended:
        assert seen.shape == env.observation_space.shape and np.isfinite(seen).all()
        seen, reward, ended, *_ = env.step(np.zeros(8, np.float32))
        earned += abs(reward)
    assert earned > 0


@pytest.mark.parametrize("name", VECTOR)
def test_a_vector_wrapper_does_what_it_does_on_gymnasiums_own(name):
    native, plain = (
        getattr(w.vector, name)(
            gym.make_vec(ID, 2, mode, actions="continuous", **GAME), *VECTOR[name]
        )
        for mode in ("vector_entry_point", "sync")
    )
    assert data_equivalence(native.reset(seed=4), plain.reset(seed=4))
    for _ in range(9):
        ours, theirs = (env.step(np.full((2, 8), 0.1, np.float32)) for env in (native, plain))
        if "episode" in ours[4]:
            del ours[4]["episode"]["t"], theirs[4]["episode"]["t"]
        assert data_equivalence(ours, theirs)


@pytest.mark.parametrize("name", [ID, DEVIATOR])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_is_gymnasiums_own(name, mode):
    native = gym.make_vec(name, 2, autoreset_mode=mode, **GAME)
    plain = gym.make_vec(name, 2, "sync", {"autoreset_mode": mode}, **GAME)
    assert native.metadata["autoreset_mode"] == mode
    if mode != AutoresetMode.DISABLED:
        native, plain = (
            w.vector.NormalizeReward(w.vector.ClipReward(e, -9, 9)) for e in (native, plain)
        )
    assert data_equivalence(native.reset(seed=4), plain.reset(seed=4))
    for _ in range(15):
        actions = native.action_space.sample()
        step = native.step(actions)
        assert data_equivalence(step, plain.step(actions))
        if mode == AutoresetMode.DISABLED and step[2].any():
            with pytest.raises(RuntimeError, match="call reset"):
                native.step(actions)
            assert data_equivalence(
                *(e.reset(options={"reset_mask": step[2]}) for e in (native, plain))
            )


@pytest.mark.parametrize(("actions", "mask"), [("discrete", "flat"), ("menu", True)])
def test_torchrl_keeps_to_the_masks(actions, mask):
    from torchrl.envs.libs.pettingzoo import PettingZooWrapper

    env = spectrum_env.parallel_env(actions=actions, action_mask=mask, unreachable=0.5, **GAME)
    rollout = PettingZooWrapper(env, use_mask=True, categorical_actions=False, seed=0).rollout(6)
    chosen, allowed = (rollout["user", key].bool() for key in ("action", "action_mask"))
    assert len(rollout) == 6 and not allowed.all() and not (chosen & ~allowed).any()


@pytest.mark.parametrize("order", ["stack", "scale, stack", "stack, scale"])
def test_a_model_of_stacked_frames_plays_as_it_did_in_training(order, tmp_path):
    env = SpectrumVecEnv(seats=1, actions="continuous", **GAME)
    for layer in order.split(", "):
        env = VecFrameStack(env, 3) if layer == "stack" else VecNormalize(env)
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    model.save(tmp_path / "mine.zip")
    if scaling := model.get_vec_normalize_env():
        scaling.training = False
        scaling.save(tmp_path / "vecnormalize.pkl")
    named = f"{tmp_path}/mine.zip" + (f"@{tmp_path}/vecnormalize.pkl" if scaling else "")
    for policy in (model, find_policy(named)[1]):
        game = Networks(seats=1, actions="continuous", **GAME)
        env.seed(3)
        stacked, seen, context = env.reset(), game.reset(3), Context(game.layout, None)
        for _ in range(6):
            expected = model.predict(stacked, deterministic=True)[0]
            np.testing.assert_allclose(act(policy, seen[0], context), expected, atol=1e-6)
            stacked, seen = env.step(expected)[0], game.step(expected[None])[0]
    effort = {"samples": 0, "populations": 2, "menu_users": 0}
    assert run_ic(deviators={"mine": model}, actions="continuous", **effort, **GAME)["cells"]
