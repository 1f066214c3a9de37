"""Options give the mediator that a new one with those values would be, or are refused."""

import time
from dataclasses import dataclass, field

import numpy as np
import pytest

from helpers import one_period
from spectrum_env import mediators
from spectrum_env.mediators import MEDIATORS
from spectrum_env.toolkit import options_of

GAME = {"n_users": 8, "n_channels": 3}


class Power:
    power = 1.0

    def suggest(self, reports, public, rng):
        weights = reports.strategy ** self.exponent()
        return weights / weights.sum(axis=1, keepdims=True)

    def exponent(self):
        return self.power


class Private(Power):
    def exponent(self):
        if not hasattr(self, "_kept"):
            self._kept = round(self.power)
        return self._kept


class Public(Power):
    kept = None

    def exponent(self):
        self.kept = self.kept or self.power
        return self.kept


class InItsDict(Power):
    def exponent(self):
        return vars(self).setdefault("kept", self.power)


def remember(_, mediator):
    mediator.kept = getattr(mediator, "kept", mediator.power)


class ByAHelper(Power):
    def exponent(self):
        remember(None, self)
        return self.kept


class InASlot(Power):
    __slots__ = ("kept",)

    def exponent(self):
        self.kept = getattr(self, "kept", self.power)
        return self.kept


class InATable(Power):
    def __init__(self):
        self.kept = {}

    def exponent(self):
        return self.kept.setdefault("power", self.power)


class AnArgument(Power):
    def __init__(self, kept=None):
        self.kept = kept

    def exponent(self):
        self.kept = self.kept or self.power
        return self.kept


class Prepared(Power):
    def prepare(self):
        self.kept = self.power
        return self

    def exponent(self):
        return self.kept


class ByAMadeUpName(Power):
    def exponent(self):
        return vars(self).setdefault(f"_{len('kept')}", self.power)


@pytest.mark.parametrize("kind", [Private, Public, InItsDict, ByAHelper, InASlot, InATable])
def test_what_it_kept_as_it_played_is_worked_out_anew(kind):
    used = kind()
    before = one_period(mediator=used, **GAME).suggestion
    found = one_period(mediator=used, mediator_options={"power": 8.0}, **GAME).suggestion
    wanted = one_period(mediator=Power(), mediator_options={"power": 8.0}, **GAME).suggestion
    np.testing.assert_allclose(found, wanted)
    np.testing.assert_allclose(one_period(mediator=used, **GAME).suggestion, before)
    assert options_of(used) == {}


@dataclass
class InAField(Power):
    kept: dict = field(default_factory=dict)

    def exponent(self):
        if not self.kept:
            self.kept["power"] = self.power
        return self.kept["power"]


class Fitted(Power):
    def __init__(self, hard=False):
        self.hard, self.bias, self.luck = hard, np.zeros(1), object()
        self.restart()

    def restart(self):
        self.rng, self.began = np.random.default_rng(0), time.perf_counter_ns()

    def set_hard(self, hard):
        self.hard = hard

    def fit(self):
        self.bias[:] = 2
        return self


class Passing(MEDIATORS["billboard"]):
    power = 1.0

    def __init__(self, **others):
        super().__init__(**others)


def test_a_new_object_takes_options_whatever_its_methods_could_do():
    made = mediators.make(mediators.make(Fitted(hard=True), {"power": 2.0}), {"power": 3.0})
    assert (made.hard, made.power) == (True, 3)
    assert mediators.make(InAField(), {"power": 2.0}).exponent() == 2
    assert mediators.make(Public(), {"kept": 4}).exponent() == 4


@pytest.mark.parametrize(
    "make",
    [
        AnArgument,
        ByAMadeUpName,
        InAField,
        lambda: Prepared().prepare(),
        lambda: Fitted().fit(),
        lambda: Passing(rounds=7),
    ],
)
def test_what_cannot_be_worked_out_anew_is_refused(make):
    one_period(mediator=(used := make()), **GAME)
    with pytest.raises(ValueError, match=r"after its constructor ran.*Give a new object"):
        mediators.make(used, {"power": 8.0})


def test_what_the_user_set_stays_though_another_object_gets_that_name():
    class Mine(Power):
        def exponent(self):
            other = Power()
            other.extra = 0
            return self.power + self.extra

    (mine := Mine()).extra = 2.0
    assert mediators.make(mine, {"power": 3.0}).exponent() == 5


@pytest.mark.parametrize("name", ["no-regret", "billboard", "personal", "paper"])
def test_a_subclass_changes_a_default_by_assigning_it(name):
    class Five:
        rounds = 5

    class Plain(MEDIATORS[name]):
        rounds = 5

    class Annotated(MEDIATORS[name]):
        rounds: int = 5

    class Mixed(Five, MEDIATORS[name]):
        pass

    class Built(Plain):
        def __init__(self):
            super().__init__()

    usual = MEDIATORS[name]().rounds
    for kind in Plain, Annotated, Mixed, Built:
        assert mediators.make(kind()).rounds == 5
    assert mediators.make(Plain(rounds=usual)).rounds == usual
    assert options_of(Plain(rounds=usual)) == {"rounds": usual} and options_of(Plain()) == {}


def test_a_users_dataclass_that_would_ignore_an_assignment_is_refused():
    @dataclass(frozen=True)
    class Decorated(MEDIATORS["no-regret"]):
        rounds = 5

    @dataclass(frozen=True)
    class Right(MEDIATORS["no-regret"]):
        rounds: int = 5

    with pytest.raises(TypeError, match=r"Decorated.rounds has no effect"):
        mediators.make(Decorated())
    assert mediators.make(Right()).rounds == 5


def test_a_flag_or_a_text_is_an_option_of_its_own_type():
    class Mine(Power):
        priced, rule = False, "mean"

    made = mediators.make(Mine(), {"priced": True, "rule": "max"})
    assert options_of(made) == {"priced": True, "rule": "max"}
    for bad in {"priced": 1}, {"rule": 2}, {"power": "high"}, {"name": "other"}:
        with pytest.raises(TypeError):
            mediators.make(Mine(), bad)
