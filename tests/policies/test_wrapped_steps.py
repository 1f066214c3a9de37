"""`Wrapped` plays what its wrappers played in training, or says why it cannot."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.monitor import Monitor

from spectrum_agents import Trials
from spectrum_env import Networks, Wrapped

GAME = {"n_users": 6, "n_channels": 3, "periods": 4, "mediator": "none"}


class Counting:
    """Takes the channels in turn."""

    def __init__(self, env):
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.layout = env.unwrapped.layout

    def predict(self, observation, deterministic):
        actions = np.zeros((len(observation), 4), int)
        actions[:, 3] = 1 + np.rint(5 * self.layout.fields(observation).time_left).astype(int) % 3
        return actions, None


class Delayed(gym.Wrapper):
    def reset(self, **keywords):
        self.waiting = np.array([0, 0, 0, 1])
        return self.env.reset(**keywords)

    def step(self, action):
        action, self.waiting = self.waiting, action
        return self.env.step(action)


class Shifted(gym.ActionWrapper):
    def action(self, action):
        return np.array([0, 0, 0, action[3] % 3 + 1])


class Slipping(gym.Wrapper):
    def step(self, action):
        return self.env.step([0, 0, 0, 1 + self.np_random.integers(3)])


class StaysIfPaid(gym.Wrapper):
    paid = False

    def step(self, action):
        step = self.env.step([0, 0, 0, 1] if self.paid else action)
        self.paid = step[1] > 0
        return step


class ShowsALoss(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation * (reward > -1), reward, *rest


class ShiftsIfWorse(gym.Wrapper):
    rewards = ()

    def step(self, action):
        worse = len(self.rewards) > 2 and self.rewards[-1] < self.rewards[-2]
        step = self.env.step([0, 0, 0, 1] if worse else action)
        self.rewards += (step[1],)
        return step


class ShowsABand(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation + (-3 < reward < -0.1), reward, *rest


def counting(env):
    """Its state is in a closure."""
    turns = itertools.count()
    return gym.wrappers.TransformAction(env, lambda _: [0, 0, 0, 1 + next(turns) % 3], None)


class Repeats(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def made(*wrappers):
    env = gym.make("spectrum_env:SpectrumSharing-v0", **GAME)
    for wrapper in wrappers:
        env = wrapper(env)
    return env, Counting(env)


def channels(*wrappers):
    game = Networks(seats=0, background=Wrapped(made(*wrappers)[1], *wrappers), **GAME)
    return np.array([period.channel[0] for period in Trials(game, [0], role=0).truthful()])


@pytest.mark.parametrize(
    "wrappers",
    [
        [Delayed],
        [counting],
        [Shifted, Delayed],
        [Delayed, Shifted, gym.wrappers.RecordEpisodeStatistics, gym.wrappers.NormalizeReward],
    ],
)
def test_a_wrapper_may_change_actions_in_its_step(wrappers):
    (env, model), trained = made(*wrappers), []
    seen, _ = env.reset(seed=0)
    for step in range(5):
        seen = env.step(model.predict(seen[None], True)[0][0])[0]
        trained += [env.unwrapped.last_period.channel[0]] if step else []
    assert len(set(trained)) == 3 and channels(*wrappers)[:, 0].tolist() == trained
    assert channels(gym.Wrapper)[:, 0].tolist() != trained


@pytest.mark.filterwarnings("error")
def test_a_wrappers_noise_is_seeded_by_the_game():
    played = channels(Slipping)
    assert np.array_equal(played, channels(Slipping))
    assert np.ptp(played, axis=0).any() and np.ptp(played, axis=1).any()


@pytest.mark.parametrize(
    ("wrapper", "why"),
    [
        (StaysIfPaid, "actions depend on the reward"),
        (ShowsALoss, "observations depend on the reward"),
        (ShiftsIfWorse, "actions depend on the reward"),
        (ShowsABand, "observations depend on the reward"),
        (Repeats, "one step of the game"),
    ],
)
def test_what_a_policy_cannot_do_is_refused(wrapper, why):
    with pytest.raises(ValueError, match=why):
        channels(wrapper)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_deviators_wrapper_may_hold_a_file_and_read_the_mask(tmp_path):
    class Masked(gym.Wrapper):
        def reset(self, **keywords):
            observation, info = self.env.reset(**keywords)
            assert len(info["action_mask"]) == 4
            return observation, info

    wrappers = Delayed, Masked, lambda env: Monitor(env, str(tmp_path / "log"))
    trials, model = Trials(Networks(**GAME), range(2)), made()[1]
    gains = [trials.gains(Wrapped(model, *each)).gain for each in (wrappers, [Delayed])]
    assert np.array_equal(*gains)
