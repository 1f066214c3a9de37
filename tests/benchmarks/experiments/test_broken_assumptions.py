"""Games in which a ceiling's proof fails, and switches that a user's type must not reach."""

import warnings

import numpy as np
import pytest

from helpers import one_period
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.experiments.ic.verdicts import PROFITABLE
from spectrum_env import BoardMediator, Networks


def envious(rates, contention, interference):
    """Throughput, less that of the last user."""
    own = rates * np.exp(-interference)
    return own - own[-1, 1]


def slightly(rates, contention, interference):
    values = rates * np.exp(-interference)
    values[37] += 1e-5 * interference[5]
    return values


def by_user(rates, contention, interference):
    return np.arange(len(rates))[:, None] * np.exp(-interference) @ np.ones((15, 15))


def second_channel(observations, context):
    return context.layout.action(len(observations), access=1)


class Selfish(BoardMediator):
    def play(self, users, board, public):
        return users.respond(0.0, 900)


SPITE = {
    **{"rates": np.array([[1, 0.98], [0.01, 1]]), "applications": [8, 0], "samples": 40_000},
    **{"utility": envious, "utility_range": (-1, 1), "deviators": {"spite": second_channel}},
}


@pytest.mark.parametrize(("utility", "mixes"), [(envious, 1), (slightly, 1), (by_user, 0)])
def test_a_utility_whose_rows_mix_plays_with_one_warning(utility, mixes):
    with warnings.catch_warnings(record=True, action="always") as said:
        period = one_period(utility=utility, n_users=60)
    assert ["other users' rows" in str(each.message) for each in said] == [True] * mixes
    assert np.isfinite(period.reward).all()


def test_it_gets_no_ceiling():
    with pytest.warns(UserWarning, match="no ceiling holds"):
        (cell,) = run_ic(Selfish(), **SPITE)["cells"]
    assert (cell["gain_high"], cell["verdict"]) == (None, PROFITABLE)
    assert "rows depend" in cell["uncovered"]


def test_a_gain_above_the_ceiling_withdraws_it_whatever_the_cause(monkeypatch, tmp_path):
    monkeypatch.setattr(Networks, "utility_mixes_rows", lambda self: False)
    with pytest.warns(UserWarning, match="is withdrawn, as spite gains"):
        found = run_ic(Selfish(), out=tmp_path, **SPITE)
    (cell,) = found["cells"]
    assert (cell["gain_high"], cell["ceiling"], cell["verdict"]) == (None, None, PROFITABLE)
    assert all("bounded" not in row["verdict"] for row in found["rows"])
    assert "withdrawn" in repr(found) and "withdrawn" in (tmp_path / "report.html").read_text(
        "utf-8"
    )


def test_one_users_rate_of_zero_changes_no_other_suggestion_in_a_city():
    found = []
    for rate in (1.0, 0.0):
        rates = np.ones((9, 3))
        rates[0, 2] = rate
        lies = {"report": np.arange(9) % 3}
        found.append(one_period(lies, mediator="none", rates=rates, cells=[3, 3]).suggestion[1:])
    np.testing.assert_array_equal(*found)
