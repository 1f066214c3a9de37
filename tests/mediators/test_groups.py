"""The board's `among` and `rng`: sums, noise and ledgers against brute force, and the audit."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boards import Does, cell, published
from spectrum_agents import Trials
from spectrum_benchmarks import run_audit, run_ic
from spectrum_benchmarks.experiments.calibration.leaks import CASES
from spectrum_env import BoardMediator, MediatorError, Networks, SlowMediator
from spectrum_env.toolkit import gaussian_mu

pytestmark = pytest.mark.filterwarnings("ignore::spectrum_env.SlowMediator")
N = 6
masks = st.lists(st.booleans(), min_size=N, max_size=N).map(np.array)


@given(masks, st.sampled_from(["strategy", "response", "number", "parts"]))
def test_a_group_is_summed_as_if_the_others_had_no_weight_and_gets_the_same_noise(mask, kind):
    def publish(users, board, weight=1.0, **among):
        values = {"response": users.respond(0, 2), "number": users.strategy[:, 0]}
        call = board.publish_parts if kind == "parts" else board.publish
        values = values.get(kind, users.strategy)
        return call(values * weight, weight=users.load, share=0.5, **among)

    reports, public = cell(N)
    own = published(lambda u, b: publish(u, b, among=mask), reports, public)
    kept = published(
        lambda u, b: publish(u, b, (u.load * 0 + mask[:, None])[:, 0]), reports, public
    )
    np.testing.assert_allclose(own, kept, atol=1e-5)


@given(st.lists(st.tuples(st.none() | masks, st.sampled_from([0.25, 0.5, 1.0])), max_size=8))
def test_the_ledger_refuses_just_what_would_take_some_user_past_its_budget(calls):
    def spend(users, board, public):
        ledger = np.zeros(N)
        for mask, share in calls:
            after = ledger + share * (True if mask is None else mask)
            if mask is not None and not mask.any():
                continue
            if after.max() > 1:
                with pytest.raises(MediatorError, match="overspend"):
                    board.publish(users.strategy, share=share, among=mask)
            else:
                board.publish(users.strategy, share=share, among=mask)
                ledger = after
            assert board.left == pytest.approx(1 - ledger.max())

    Does(spend).suggest(*cell(N), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("among", "message"),
    [
        (lambda users: users.application > 2, "who is charged must be public"),
        (lambda users: np.arange(3), "True or False for each of 6 users"),
        (lambda users: np.ones(N), "got float64"),
        (lambda users: True, "of shape"),
    ],
)
def test_a_private_or_misshapen_mask_is_refused(among, message):
    with pytest.raises(MediatorError, match=message):
        published(lambda u, b: b.publish(u.strategy, share=1, among=among(u)), *cell(N))


def test_sensing_is_charged_to_every_user():
    class Listening(BoardMediator):
        senses_load = True

        def play(self, users, board, public):
            board.publish(users.strategy, share=1, among=np.arange(N) == 3)
            board.listen(0.1)

    game = Networks(mediator=Listening(), n_users=N)
    game.reset(0)
    with pytest.raises(MediatorError, match="overspend"):
        game.step(game.layout.action(N)[None])


def test_public_draws_shift_no_noise_and_are_not_correlated_with_it():
    reports, public = cell(N)

    def both(users, board):
        draws = board.rng.standard_normal(4)
        return board.publish(0 * users.strategy, share=1) / board.sigma(1, 1), draws

    runs = np.array([published(both, reports, public, seed) for seed in range(1500)])
    alone = published(lambda u, b: b.publish(0 * u.strategy, share=1), reports, public)
    assert alone == pytest.approx(runs[0, 0] * np.sqrt(2) / gaussian_mu(1, 1e-5))
    assert np.abs(np.cov(runs.reshape(-1, 8).T) - np.eye(8)).max() < 0.12


class Drawing(BoardMediator):
    def play(self, users, board, public):
        return board.rng.dirichlet(np.ones(public.n_channels))


def test_paired_runs_share_the_draws_and_periods_cells_and_other_noise_do_not():
    with warnings.catch_warnings(action="always", record=True) as said:
        trials = Trials(Networks(mediator=Drawing(), n_users=N, periods=2), range(3), 2)
        assert not trials.gains("lie-light").gain.any()
    assert any(e.category is SlowMediator and "board.rng" in str(e.message) for e in said)
    told = [e.suggestion[:, 0, 0] for noise in (0, 1) for e in trials.truthful(noise)]
    assert len(np.unique(told)) == 12
    rng = np.random.default_rng(0)
    assert len({Drawing().suggest(*cell(N), rng)[0, 0] for _ in range(3)}) == 3


def test_the_error_for_noise_of_ones_own_points_to_the_board():
    class Own(BoardMediator):
        def play(self, users, board, public):
            return np.random.default_rng().dirichlet(np.ones(public.n_channels))

    with pytest.raises(MediatorError, match=r"draw all noise from board\.rng"):
        Networks(mediator=Own(), n_users=N).rehearse()


@pytest.mark.slow
def test_the_audit_catches_overlapping_groups_and_a_draw_from_the_noise():
    names = "disjoint groups", "each user in two groups", "an independent draw"
    cases = {name: CASES[name] for name in (*names, "a draw that is partly the noise")}
    small = {"n_users": 200, "n_channels": 3, "periods": 1, "sensitivity": False}
    rows = run_audit({name: case[0] for name, case in cases.items()}, **small)["rows"]
    assert [row["verdict"] != "violation" for row in rows] == [e[1] for e in cases.values()]


class Tipped(BoardMediator):
    """Each half publishes with its whole budget. All are sent to the channel claimed least."""

    def play(self, users, board, public):
        half = board.rng.permutation(public.n_users) % 2 == 0
        claims = [board.publish(users.strategy, share=1, among=e) for e in (half, ~half)]
        return np.eye(2)[int(np.diff(sum(claims))[0] < 0)]


def claim_and_take(observations, context):
    return context.layout.action(len(observations), report=0, access=0)


@pytest.mark.slow
def test_the_ceiling_from_privacy_holds_a_lie_that_moves_a_group():
    game = {"rates": np.ones((4, 2)), "applications": [4] * 4, "epsilon": 4.0, "menu_users": 0}
    found = run_ic(Tipped(), deviators=claim_and_take, samples=20_000, populations=512, **game)
    (setting,), lie = found["cells"], found["rows"][0]
    assert setting["ceiling"] == "privacy" and not setting["withdrawn"]
    assert lie["ci_low"] > 0 and lie["ci_high"] < setting["gain_high"]
