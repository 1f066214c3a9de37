"""Channels that drift, and primary users."""

import numpy as np
import pytest
from scipy import stats

from spectrum_benchmarks.experiments.figures.common import periods_of
from spectrum_env import Networks, Scenario, load_scenario


def history(periods, **game):
    networks = Networks(seats=0, mediator="none", periods=periods, **game)
    played = list(periods_of(networks, 0))
    return np.array([p.rates[0] for p in played]), np.array([p.primary[0] for p in played])


def test_primary_users_are_a_markov_chain_at_the_files_rates(tmp_path):
    path = tmp_path / "busy.toml"
    path.write_text("primary_arrival = 0.1\nprimary_departure = 0.3\nprimary_share = 0.2\n")
    rates, on = history(300, scenario=path, rates=np.full((1, 200), 5.0))
    assert np.allclose(rates, np.where(on, 1, 5))
    assert on[1:][~on[:-1]].mean() == pytest.approx(0.1, abs=0.005)
    assert (~on[1:][on[:-1]]).mean() == pytest.approx(0.3, abs=0.012)
    assert stats.binomtest(on[0].sum(), 200, 0.25).pvalue > 0.01
    assert np.diff(np.log(rates), axis=0).var() == pytest.approx(
        load_scenario(path).volatility, rel=0.05
    )


def test_quality_drifts_within_its_limits_and_keeps_its_distribution():
    scenario = Scenario(drift=0.03, fading=False, n_users=1, n_channels=256)
    rates, on = history(400, scenario=scenario)
    share = rates / rates.max()
    assert not on.any() and share.min() == pytest.approx(0.25, abs=0.001)
    inner = (share[:-1] > 0.4) & (share[:-1] < 0.85)
    assert np.diff(share, axis=0)[inner].std() == pytest.approx(0.03, rel=0.02)
    assert stats.kstest(share[-1], "uniform", (0.25, 0.75)).pvalue > 0.01


def test_a_user_sees_the_change_a_period_ahead_and_a_picture_shows_it():
    networks = Networks(scenario="dynamic", n_users=30, primary_arrival=0.5)
    networks.reset(0)
    truthful = networks.layout.action(30)[None]
    seen = networks.layout.fields(networks.step(truthful).observations)
    networks.step(truthful), networks.step(truthful)
    period = networks.last_period
    assert np.allclose(seen.next_rates, period.rates, rtol=1e-5)
    assert networks.render(mode="ansi").count("primary user") == period.primary.sum() > 0
    assert (networks.render()[90, 560:] == (216, 219, 225)).all(axis=1).any()
