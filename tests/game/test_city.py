"""Many cells: the grid, moving, and what stays out of suggestions."""

import numpy as np
import pytest

from helpers import one_period, random_actions
from spectrum_baselines import mover
from spectrum_benchmarks.experiments.figures.common import periods_of
from spectrum_env import Guarantee, Networks
from spectrum_env.scenarios import hexgrid


@pytest.mark.parametrize("cells", [1, 2, 7, 19, 30])
def test_neighbours_are_the_adjacent_hexagons(cells):
    centres, neighbours = hexgrid.centres(cells, 1.0), hexgrid.neighbours(cells)
    distance = np.linalg.norm(centres[:, None] - centres, axis=2)
    for cell, row in enumerate(neighbours):
        assert set(row[1:]) - {-1} == set(np.flatnonzero(np.isclose(distance[cell], np.sqrt(3))))
        for move, other in enumerate(row[1:], 1):
            assert other < 0 or neighbours[other, (move + 2) % 6 + 1] == cell


@pytest.mark.parametrize("mediator", ["paper", "billboard", "tracker", "personal", "none"])
def test_a_one_cell_city_is_the_single_cell_game(mediator):
    game, rng = {"n_users": 40, "mediator": mediator}, np.random.default_rng(0)
    city, urban = Networks(scenario="city", cells=1, move_cost=1, **game), Networks(**game)
    city.reset(0), urban.reset(0)
    for _ in range(6):
        actions = random_actions(city.layout, rng)[None]
        assert np.array_equal(city.step(actions).rewards, urban.step(actions[..., :4]).rewards)


@pytest.mark.parametrize("n", [1, 5, 200])
def test_users_are_conserved_and_interfere_within_their_cell(n):
    networks, rng = (
        Networks(scenario="city", n_users=n, mediator="billboard"),
        np.random.default_rng(0),
    )
    networks.reset(0)
    seen = networks.layout.fields(
        networks.step(random_actions(networks.layout, rng)[None]).observations[0]
    )
    for _ in range(10):
        observations = networks.step(random_actions(networks.layout, rng)[None]).observations[0]
        period = networks.last_period.select(0)
        crowds, around = np.bincount(period.cell, minlength=8), hexgrid.neighbours(7)[period.cell]
        assert crowds[:7].sum() == n
        assert np.array_equal(seen.cell_users, crowds[around])
        assert np.array_equal(seen.cell_channels, np.array([15, 5, 12, 8, 10, 6, 14, 0])[around])
        rivals = (period.cell[:, None] == period.cell) & ~np.eye(n, dtype=bool)
        value = np.log(np.maximum(period.rates, 1e-6)) - rivals @ (
            period.load[:, None] * period.played
        )
        value -= (period.rates == 0) * period.channel_load.max(axis=1)[period.cell, None]
        assert np.allclose(
            period.utility, (period.played * value).sum(1) + np.log(period.contention)
        )
        assert not period.suggestion[period.rates == 0].any()
        seen = networks.layout.fields(observations)


def test_a_move_costs_and_off_the_grid_is_a_stay():
    game = {"scenario": "city", "n_users": 100, "move_cost": 0.3}
    stayed, moved = one_period(**game), one_period({"move": 2}, **game)
    target = hexgrid.neighbours(7)[stayed.cell, 2]
    assert np.array_equal(moved.cell, np.where(target < 0, stayed.cell, target))
    assert np.allclose(moved.utility - moved.reward, 0.3 * (target >= 0))


def test_each_cell_has_its_own_mediator_run():
    calls = []

    class Spy:
        def suggest(self, reports, public, rng):
            calls.append((public.n_users, public.n_channels, rng.spawn(1)[0].random()))
            return reports.strategy

    period = one_period(cells=[2, 5, 3], n_users=50, mediator=Spy())
    users, channels, noise = zip(*calls, strict=True)
    assert (list(users), channels, len(set(noise))) == (
        np.bincount(period.cell).tolist(),
        (2, 5, 3),
        3,
    )


@pytest.mark.parametrize("mediator", ["paper", "billboard", "tracker", "exact", "none", "tiered"])
def test_unreachable_and_conflicting_channels_stay_out_of_suggestions(mediator):
    conflicts, out = [(0, 1), (1, 2), (4, 9)], np.arange(300) % 10 == 0
    game = {"scenario": "city", "n_users": 300, "unreachable": 0.4, "conflicts": conflicts}
    period = one_period({"opt_out": out}, mediator=mediator, **game)
    assert (period.rates[:, :5] == 0).mean() == pytest.approx(0.32, abs=0.05)
    assert not period.suggestion[~out][period.rates[~out] == 0].any()
    for first, second in conflicts:
        assert not (period.suggestion[:, first] * period.suggestion[:, second]).any()


@pytest.mark.parametrize("game", [{"offered_load": 10}, {"conflicts": [(0, 1)], "n_channels": 2}])
def test_exact_stays_an_equilibrium(game):
    assert one_period(scenario="city", mediator="exact", **game).regret.max() < 1e-9


def test_privacy_spent_is_the_weakest_cells():
    class PerHead:
        def suggest(self, reports, public, rng):
            return reports.strategy

        def guarantee(self, public):
            return Guarantee(100 / public.n_users, 0)

    networks = Networks(seats=0, scenario="city", n_users=100, periods=1, mediator=PerHead())
    (period,) = periods_of(networks, 0)
    assert networks.privacy_spent().epsilon == 100 / np.bincount(period.cell).min()


def test_movers_even_out_utility():
    def spread(background):
        game = {"scenario": "city", "n_users": 7000, "mediator": "none", "periods": 80}
        *_, period = periods_of(Networks(seats=0, background=background, **game), 0)
        utility = period.utility - np.log(period.contention)
        return np.std([utility[period.cell == cell].mean() for cell in range(7)])

    assert spread(mover) < 0.05 < 0.3 < spread(None)
