"""Installed libraries: where they may lie, and their settings under a traced mediator."""

import importlib
import os
import sys
import warnings

import numpy as np
import pytest

from spectrum_env import BoardMediator, Networks, SlowMediator
from spectrum_env.guards.snapshot import Snapshot

LIBRARY = """
import contextvars, os

level, table, variable = 1, {"level": 1}, contextvars.ContextVar("level", default=1)

class Config:
    level = 1

def current():
    return level

def set_level(value):
    global level
    level = table["level"] = Config.level = value
    variable.set(value)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(folder, record=False):
        (site := tmp_path / folder).mkdir(parents=True)
        (site / "some_library.py").write_text(LIBRARY)
        if record:
            (site / "some_library-1.dist-info").mkdir()
            (site / "some_library-1.dist-info/RECORD").write_text("some_library.py,,\n")
        monkeypatch.syspath_prepend(site)
        return importlib.import_module("some_library")

    yield install
    del sys.modules["some_library"]


@pytest.mark.parametrize(
    ("folder", "record", "installed"),
    [
        (".local/lib/python3/site-packages", False, True),
        ("usr/lib/python3/dist-packages", False, True),
        ("target", True, True),
        ("project", False, False),
    ],
)
def test_a_library_is_told_from_the_users_code_wherever_it_lies(install, folder, record, installed):
    library = install(folder, record)
    entered = Snapshot(lambda: library.current()).functions
    assert (library.current not in entered) == installed


def imported(_):
    import some_library

    return some_library.level


@pytest.mark.parametrize(
    ("read", "traced"),
    [
        (lambda library: library.level, True),
        (lambda library: library.table["level"], True),
        (lambda library: library.Config.level, True),
        (imported, True),
        (lambda library: getattr(library, "lev" + "el".lower()) + len(os.sep) - 1, True),
        (lambda library: library.variable.get(), False),
        (lambda library: library.current(), False),
    ],
)
def test_advice_follows_a_librarys_setting_in_the_very_next_step(install, read, traced):
    library = install("site-packages")

    class Mine(BoardMediator):
        def play(self, users, board, public):
            return users.respond(0, read(library))

    game, spreads = Networks(mediator=Mine(), n_users=20, n_channels=3, periods=8), []
    game.reset(0)
    with warnings.catch_warnings(record=True, action="always") as said:
        for step in range(8):
            library.set_level(int(step < 5))
            seen = game.step(np.zeros((1, 20, 4), int)).observations[0]
            spreads.append(np.ptp(game.layout.fields(seen).suggestion))
    assert [each > 0.01 for each in spreads] == [True] * 5 + [False] * 3
    assert [each.category for each in said] == ([] if traced else [SlowMediator])
