"""A site survey as a source of rates: each period draws one reading per user and channel."""

import os
from collections.abc import Hashable

import numpy as np

from spectrum_env import engine
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.survey import table
from spectrum_env.scenarios.survey.readings import Readings, readings_of
from spectrum_env.support import checks, frames
from spectrum_env.support.checks import Array
from spectrum_env.support.files import read_text, refuse

OPTIONS = (
    "measured",
    "columns",
    "not_heard",
    "weight_by_pdr",
    "skip_bad_rows",
    "bandwidth_mhz",
    "noise_dbm",
)
_FRAME = "the DataFrame (whose header is line 1)"


class Survey:
    """Rates in Mbit/s, grouped by user and channel. A pair without readings is unreachable."""

    def __init__(self, readings: Readings) -> None:
        self.summary, rates, user, channel = readings
        shape = len(self.summary.users), len(self.summary.channels)
        pair = user * shape[1] + channel
        count = np.bincount(pair, minlength=shape[0] * shape[1])
        self.shape: tuple[int, ...] = shape
        self._count = count.reshape(shape).T.copy()
        self.reachable = self._count.T > 0
        self.means = (np.bincount(pair, rates, count.size) / np.maximum(count, 1)).reshape(shape)
        self._start = np.where(count, count.cumsum() - count, len(rates)).reshape(shape).T.copy()
        self._rates = np.append(rates[np.argsort(pair, kind="stable")], 0.0)
        self.best, self.worst = np.zeros(shape[0]), np.full(shape[0], np.inf)
        np.maximum.at(self.best, user, rates)
        np.minimum.at(self.worst, user, rates)

    def rates(self, links: Array, keys: Array, period: int) -> Array:
        """One reading of each channel, for users whose links are these rows."""
        count, start = (
            each.take(links, axis=1).swapaxes(0, 1) for each in (self._count, self._start)
        )
        draws = engine.uniforms(keys, count[0].size).reshape(count.shape)
        return self._rates[start + (draws * count).astype(np.intp)].mT


_recent: dict[Hashable, Survey] = {}


def read_survey(scenario: Scenario) -> Survey:
    """Read a scenario's file or DataFrame, or reuse one of the last two if it has not changed."""
    given = scenario.measurements
    is_frame = frames.is_frame(given)
    version = frames.digest(given) if is_frame else _version(os.fspath(given))
    key = version, *(getattr(scenario, name) for name in OPTIONS)
    if (survey := _recent.pop(key, None)) is None:
        if is_frame:
            rows = table.read_table(_FRAME, frames.as_csv(given), scenario, searched=1)
        else:
            rows = table.read_table(os.fspath(given), read_text(given, table.MAX_BYTES), scenario)
        survey = Survey(readings_of(rows, scenario))
    _recent[key] = survey
    for old in list(_recent)[:-2]:
        _recent.pop(old, None)
    for doubt in survey.summary.doubts:
        checks.warn(f"{'the DataFrame' if is_frame else given}: {doubt}", checks.DoubtfulSurvey)
    return survey


def _version(path: str) -> Hashable:
    try:
        status = os.stat(path)
    except OSError as error:
        refuse(path, None, f"cannot be read: {error.strerror}")
    return (
        path,
        status.st_dev,
        status.st_ino,
        status.st_size,
        status.st_mtime_ns,
        status.st_ctime_ns,
    )
