"""The mediators: their pieces, their kernels against plain NumPy, and their regret."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import reference
import spectrum_env
from helpers import anywhere, mean_regret, one_period, unlike_urban
from spectrum_benchmarks.experiments.figures.common import periods_of
from spectrum_env import Application, MediatorError, Networks, Reports, Scenario, bounds, mediators
from spectrum_env.mediators.billboard import Billboard
from spectrum_env.mediators.paper import Paper, rexp, sparcost


def reports_for(seed, n, k, **keywords):
    rng = np.random.default_rng(seed)
    public = Networks(n_users=n, n_channels=k, **keywords).public()
    strategy = rng.dirichlet(np.ones(k), n) * (rng.random((n, k)) > 0.2)
    strategy[:, 0] += 0.01
    application = rng.integers(-1, 9, size=n)
    strategy /= strategy.sum(axis=1, keepdims=True)
    return Reports(application, public.loads_of(application), strategy), public


@pytest.mark.parametrize(
    ("n", "row"),
    [
        (500, (0.416073, 15.3587, 3.29053, 4.00170, 19.0673)),
        (1000, (0.303485, 8.51111, 2.43726, 7.29414, 11.2529)),
        (2000, (0.220962, 4.67145, 1.79899, 13.3881, 6.69190)),
    ],
)
def test_bounds_at_the_papers_parameters(n, row):
    gamma, stage = 1 / n, (0.1, 0.25, 0.25)
    computed = (
        bounds.zeta(n, 50, gamma),
        bounds.e1(n, 15, gamma, 0.1, 0.25),
        bounds.e2(n, 15, gamma, *stage),
        bounds.rounds(n, 15, *stage),
        bounds.eta(n, 15, 50, gamma, *stage),
    )
    assert computed == pytest.approx(row, rel=1e-5)
    assert bounds.slack(row[-1], *stage, 2) == pytest.approx(row[-1] + 0.25 + 0.8 + 0.5)


def test_sparcost_halts_with_the_closed_form_probabilities():
    costs, gamma, epsilon = np.array([9.0, 3.0, 0.0, -6.0]), 1.5, 2.0
    keys = np.random.default_rng(0).bit_generator.random_raw(100_000)
    seen = np.bincount([sparcost(costs, 1.0, gamma, epsilon, key) for key in keys]) / len(keys)
    threshold = np.linspace(-40, 40, 20_001)
    passes = stats.laplace.cdf(1 + threshold - costs[:, None], scale=4 * gamma / epsilon)
    passes[-1] = 1
    reaches = np.vstack([np.ones(len(threshold)), np.cumprod(1 - passes, axis=0)[:-1]])
    density = stats.laplace.pdf(threshold, scale=2 * gamma / epsilon)
    assert seen == pytest.approx(
        integrate.trapezoid(reaches * passes * density, threshold), abs=0.004
    )


def test_rexp_draws_the_exponential_distribution():
    excess, draws = np.array([0.0, 1.0, 3.0]), np.random.default_rng(0).gumbel(size=(100_000, 3))
    seen = np.bincount([rexp(excess, 0.5, 0.4, gumbel) for gumbel in draws]) / len(draws)
    assert seen == pytest.approx(special.softmax(0.4 * excess / (2 * 0.5)), abs=0.005)


@given(st.integers(0, 1000), st.integers(1, 40), st.integers(1, 5))
def test_targets_without_noise_equal_brute_force(seed, n, k):
    reports, public = reports_for(seed, n, k, epsilon=1e6)
    score, grid = reference.log(reports.strategy), public.gamma * np.arange(n + 1)
    found = Paper().targets(reports, public, np.random.default_rng(seed))
    target = np.full(k, public.channel_load)
    for d in range(k):
        costs = reference.scan_costs(score, reports.load, target, d, grid)
        halt, slack = round(found[d] / public.gamma), 1e-2 * public.gamma
        assert costs[halt] <= slack and (costs[:halt] > -slack).all()
        target[d] = found[d]


@pytest.mark.parametrize(("n", "k"), [(1, 1), (3, 8), (70, 4), (600, 5), (90, 37), (4200, 3)])
@pytest.mark.parametrize("epsilon", [1, 50])
def test_kernels_equal_the_numpy_reference(n, k, epsilon):
    reports, public = reports_for(n, n, k, epsilon=epsilon)
    for mediator, plain, options in [
        (Paper, reference.paper, {}),
        (Paper, reference.paper, {"xi": 0.5, "sweeps": 2, "rounds": 40}),
        (Billboard, reference.billboard_run, {}),
        (Billboard, reference.billboard_run, {"rounds": 7}),
    ]:
        unguarded = {"guarded": False} if mediator is Billboard else {}
        fast = mediator(**options | unguarded).suggest(reports, public, np.random.default_rng(1))
        error = np.abs(fast - plain(reports, public, np.random.default_rng(1), **options))
        # In float32, one user in thousands may fall on the other side of a support's edge.
        assert np.sum(~(error.max(axis=1) <= 2e-4)) <= n // 4000 * (mediator is Paper)


@pytest.mark.parametrize("name", ["paper", "billboard", "exact"])
@given(st.integers(0, 1000), st.integers(1, 60), st.integers(1, 20), st.floats(-6, 6))
def test_suggestions_are_distributions_within_the_report(name, seed, n, k, exponent):
    reports, public = reports_for(seed, n, k, epsilon=max(10.0**exponent, 1e-6))
    suggestion = mediators.make(name).suggest(reports, public, np.random.default_rng(seed))
    assert np.allclose(suggestion.sum(axis=1), 1)
    assert suggestion.min() >= 0
    assert not suggestion[reports.strategy == 0].any()


@pytest.mark.parametrize(
    ("most", "runs", "game"),
    [
        (0.10, 200, {"mediator": "billboard"}),
        (0.005, 8, {"mediator": "billboard", "n_users": 10_000}),
        (0.5, 3, {"n_users": 100_000}),
        (0.04, 10, {"n_users": 2000, "epsilon": 1e4, "mediator_options": {"xi": 0.1, "sweeps": 2}}),
        (1e-12, 10, {"mediator": "exact"}),
    ],
)
def test_regret_on_urban(most, runs, game):
    assert mean_regret(runs, **game) <= most


@pytest.mark.parametrize("n", [50, 75, 100, 150, 200, 300, 500])
def test_billboard_beats_no_mediator(n):
    assert mean_regret(50, n_users=n, mediator="billboard") < mean_regret(
        50, n_users=n, mediator="none"
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", unlike_urban(10))
def test_populations_unlike_urban(name):
    game = unlike_urban(1000)[name]
    assert mean_regret(2, mediator="exact", **game) < 1e-10
    plain = mean_regret(40, mediator=reference.PlainBillboard(), **game)
    assert (
        mean_regret(40, mediator="billboard", mediator_options={"guarded": False}, **game) <= plain
    )
    # The guard spends a quarter of the budget, which costs some 0.04 among light users.
    assert mean_regret(40, mediator="billboard", **game) <= plain + 0.03 * (name == "all light")
    assert np.isfinite(mean_regret(2, mediator="paper", **game))


def test_tiered_reserves_a_fresh_half_for_light_claims():
    halves = set()
    for seed in range(5):
        period = one_period(mediator="tiered", applications=range(9), offered_load=0.1, seed=seed)
        reserved = period.suggestion[0] > 0
        assert reserved.sum() == 8
        assert (
            (period.suggestion > 0) == np.where(np.arange(9)[:, None] < 3, reserved, ~reserved)
        ).all()
        halves.add(tuple(reserved))
    assert len(halves) == 5


class Fixed:
    name = "mine"

    def __init__(self, answer):
        self.answer = answer

    def suggest(self, reports, public, rng):
        self.reports = reports
        return self.answer(public.n_users, public.n_channels)


def test_a_mediator_sees_claims_and_opt_outs_are_constant():
    mine = Fixed(lambda n, k: np.eye(k)[[0] * n])
    report = {"opt_out": [1, 0, 0], "application": [2, 2, -1], "report": [1, 1, -1]}
    period = one_period(report, mediator=mine, rates=[[1, 3]] * 3, applications=[5] * 3)
    loads = Networks(rates=[[1, 3]] * 3).layout.loads
    assert mine.reports.application.tolist() == [-1, 2, 5]
    assert mine.reports.load == pytest.approx([loads.mean(), loads[2], loads[5]])
    assert mine.reports.strategy.tolist() == [[0.5, 0.5], [0, 1], [0.25, 0.75]]
    assert period.suggestion.tolist() == [[0.5, 0.5], [1, 0], [1, 0]]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda n, k: np.full((n, k), np.nan), "NaN"),
        (lambda n, k: np.ones((n, k)), "sums to 2"),
        (lambda n, k: np.tile([2.0, -1.0], (n, 1)), "negative"),
        (lambda n, k: np.ones((n, 1)), "shape"),
        (lambda n, k: None, "real numbers"),
        (lambda n, k: 1 / 0, r"ZeroDivisionError.* at test_mediators.py, line \d+"),
    ],
)
def test_a_bad_mediator_is_named_and_changes_nothing(answer, cause):
    mine = Fixed(answer)
    env = spectrum_env.parallel_env(mediator=mine, n_users=3, n_channels=2)
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(MediatorError, match=f"'mine'.*{cause}"):
        env.step({agent: [0] * 4 for agent in env.agents})
    assert np.array_equal(env.state(), before)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(mediators.MEDIATORS) - {"exact", "tiered"}))
@settings(max_examples=12)
@example(0.3, 11, 1000, 15, False)
@given(
    st.floats(0.01, 0.9), st.integers(1, 13), st.integers(1, 400), st.integers(1, 8), st.booleans()
)
def test_a_degenerate_population_is_treated_like_its_neighbours(name, p, m, n, k, alike):
    def regret(nudge):
        rng = np.random.default_rng(0)
        applications = [Application(p * (1 + nudge * rng.normal())) for _ in range(m)]
        rates = {"rates": 1 + nudge * rng.random((n, k))} if alike else {}
        game = {"scenario": Scenario(applications=applications), "n_users": n, "n_channels": k}
        networks = Networks(seats=0, mediator=anywhere(name), periods=4, **game, **rates)
        return np.mean([each.regret.mean() for s in range(3) for each in periods_of(networks, s)])

    assert regret(0) == pytest.approx(regret(1e-7), abs=0.01, rel=0.05)
