"""A model's spaces say what it was trained on, and its wrappers can be named."""

import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from pettingzoo.test import api_test, parallel_api_test, seed_test

import spectrum_env
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.plugins import find_policy
from spectrum_env import Context, Networks, Wrapped
from spectrum_env.toolkit import act, view_of

GAME = {"mediator": "paper", "n_users": 30, "n_channels": 4, "periods": 3}


def timed(env):
    return wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 100))


def turned(env):
    return wrappers.TransformAction(env, lambda a: (a + 1) % env.action_space.n, env.action_space)


WRAPPERS = {
    "a clock": [timed],
    "a clock, in a dict": [
        partial(wrappers.TimeLimit, max_episode_steps=9),
        partial(wrappers.TimeAwareObservation, flatten=False),
    ],
    "rescaled": [
        partial(wrappers.RescaleObservation, min_obs=np.float32(-1), max_obs=np.float32(1))
    ],
    "stacked, with other actions": [
        turned,
        timed,
        partial(wrappers.FrameStackObservation, stack_size=2),
    ],
}


def wrapped(name, **game):
    env = gym.make("SpectrumSharing-v0", actions="menu", **GAME | game).unwrapped
    for wrapper in WRAPPERS[name]:
        env = wrapper(env)
    return env


class Hashing:
    """Every entry that it sees changes its action."""

    def __init__(self, env):
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def predict(self, seen, deterministic=True):
        parts = seen.values() if isinstance(seen, dict) else [seen]
        total = sum(np.reshape(each, (len(each), -1)).sum(axis=1, dtype=float) for each in parts)
        return (1000 * total).astype(int) % self.action_space.n, None


clocked = Hashing(wrapped("a clock"))


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapped_model_plays_as_in_its_own_environment_and_is_refused_without(name):
    env, game = wrapped(name), Networks(seats=1, **GAME)
    model = Hashing(env)
    with pytest.raises(ValueError, match=r"does not fit.*Wrapped\(model, wrapper\)"):
        view_of(model, game.layout)
    policy = Wrapped(model, *WRAPPERS[name])
    for seed in range(5):
        (seen, _), shown = env.reset(seed=seed), game.reset(seed)
        context = Context(game.layout, np.random.default_rng(0))
        for _ in range(4):
            batch = {k: v[None] for k, v in seen.items()} if isinstance(seen, dict) else seen[None]
            seen, reward, *_ = env.step(model.predict(batch)[0][0])
            shown, rewards, *_ = game.step(act(policy, shown[0], context)[None])
            assert rewards.item() == reward


def test_the_benchmark_takes_a_wrapped_model_by_name_and_in_another_game(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    effort = {"samples": 0, "menu_users": 0, "populations": 2}
    found = run_ic(deviators={"mine": "mine:clocked@mine:timed"}, **effort, **GAME | {"n_users": 9})
    assert found["rows"][0]["deviator"] == "mine" and found["rows"][0]["lie_rate"] > 0
    layout = Networks(**GAME).layout
    with pytest.raises(ValueError, match="time limit"):
        view_of(find_policy("mine:clocked@gymnasium.wrappers:TimeAwareObservation")[1], layout)
    with pytest.raises(ValueError, match="running statistics"):
        view_of(Wrapped(clocked, wrappers.NormalizeObservation), layout)


@pytest.mark.parametrize("ranked", [False, True])
def test_bounds_that_depend_on_the_game_or_tell_nothing_are_no_misfit(ranked):
    model = Hashing(gym.make("SpectrumSharing-v0", actions="menu", ranked=ranked, n_channels=4))
    layout, shape = Networks(offered_load=3, **GAME).layout, model.observation_space.shape
    for space in (model.observation_space, *(gym.spaces.Box(-x, x, shape) for x in (np.inf, 1e3))):
        model.observation_space = space
        assert view_of(model, layout).ranked == ranked


def test_refusals_name_the_option_that_would_work():
    model = Hashing(gym.make("SpectrumSharing-v0", actions="continuous", **GAME))
    with pytest.raises(ValueError, match="actions='continuous'"):
        view_of(model, Networks(**GAME).layout)
    envs = gym.make_vec("SpectrumSharing-v0", 2, **GAME)
    with pytest.raises(ValueError, match='vectorization_mode="sync"'):
        envs.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.filterwarnings("ignore")
def test_the_flat_mask_passes_pettingzoos_tests():
    game = GAME | {"n_users": 3, "action_mask": "flat"}
    parallel_api_test(spectrum_env.parallel_env(**game), 8)
    api_test(spectrum_env.env(**game), 8)
    seed_test(lambda: spectrum_env.env(**game), 8)


@pytest.mark.parametrize("options", [None, {"max_cycles": 3}, {"max_cycles": None}, {"periods": 1}])
@pytest.mark.parametrize("limit", [1, 2, 4, 5])
def test_the_vector_environments_time_limit_is_gymnasiums(limit, options):
    found = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("SpectrumSharing-v0", 2, mode, max_episode_steps=limit, **GAME)
        envs.reset(seed=0, options=options)
        found.append([envs.step(np.zeros((2, 4), int))[1:4] for _ in range(11)])
    np.testing.assert_array_equal(*found)


def test_a_vec_env_uses_the_seeds_that_it_returns():
    vec_env = pytest.importorskip("spectrum_agents.vec_env")
    envs = vec_env.SpectrumVecEnv(3, seats=2, **GAME)
    for seed in (5, None):
        seeds, found = list(envs.seed(seed)), envs.reset()
        for slot, each in enumerate(seeds):
            np.testing.assert_array_equal(found[slot], Networks(**GAME).reset(each)[0, slot % 2])
