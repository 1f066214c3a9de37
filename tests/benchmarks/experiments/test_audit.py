"""The privacy audit and the adversaries, each with controls."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import plugin
from spectrum_benchmarks import load_results, run_adversaries, run_audit
from spectrum_benchmarks.experiments.calibration import leaks
from spectrum_benchmarks.experiments.calibration.bugs import BUGS
from spectrum_benchmarks.experiments.calibration.run import run_calibration
from spectrum_benchmarks.experiments.privacy import events, mechanisms
from spectrum_benchmarks.experiments.privacy.adversaries import advantage_bound
from spectrum_benchmarks.experiments.privacy.audit import DEFAULT, _test
from spectrum_benchmarks.experiments.privacy.neighbours import Neighbourhood
from spectrum_benchmarks.experiments.privacy.search import Attack
from spectrum_benchmarks.statistics import clopper_pearson
from spectrum_env import Guarantee

SLOW = ("paper", "tracker", "tracker-noise-cut-2")


@pytest.mark.slow
def test_the_slowest_of_the_default_audit_at_a_fifth_of_its_effort():
    rows = run_audit(SLOW, samples=4000, sensitivity=False)["rows"]
    assert [row["verdict"] for row in rows] == [*["no violation found"] * 2, "violation"]
    assert all(row["epsilon_lower"] < 1 for row in rows[:2])


@pytest.mark.slow
def test_the_default_audit_clears_ours_and_catches_the_controls(tmp_path):
    run_audit([name for name in DEFAULT if name not in SLOW], sensitivity=False, out=tmp_path)
    content = load_results(tmp_path)
    rows = {row["mechanism"]: row for row in content["rows"]}
    lower = {name: row["epsilon_lower"] for name, row in rows.items()}
    assert all(lower[name] < 1 for name in ("billboard", "sparcost", "rexp"))
    assert all(
        lower[name] > 1 for name in ("exact", "sparcost-as-printed", "paper-noise-cut-1e+06")
    )
    honest, quiet = rows["billboard"], rows["billboard-noise-cut-1.5"]
    assert lower["rexp"] > 0.8 and honest["mu_lower"] > 0.15  # The audit has teeth on these, too.
    assert honest["mu_lower"] < honest["mu"] == quiet["mu"] < quiet["mu_lower"] < 1.5 * quiet["mu"]
    assert content["passed"]


@pytest.mark.slow
def test_claims_with_no_slack_are_not_accused_and_parity_is_caught():
    names = ["gaussian, no slack", "randomised response, no slack", "parity"]
    rows = run_calibration("audit", names, seeds=2, first_seed=4)["rows"]  # 5 has two finalists.
    assert [row["right"] for row in rows] == [2, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["a branch on the opt-outs", "noise drawn once", "noise skipped in 0.3% of runs"]
)
def test_an_ordinary_bug_is_caught(name):
    assert run_calibration("audit", [name], seeds=1)["rows"][0]["right"] == 1


@pytest.mark.slow
def test_an_honest_mediator_passes_and_the_pass_says_what_it_covered():
    (row,) = run_audit(leaks.CASES["tilt"][0], sensitivity=False)["rows"]
    assert row["passed"] and row["covered"] == {"n_users": 1000, "n_channels": 15, "periods": 20}


@pytest.mark.parametrize("share", [1.0, 1.5])
def test_the_error_rate_of_the_test_of_mu(share):
    """Two unit Gaussians, `share` times the claimed μ apart."""

    def side(mean):
        return lambda count, rng: events.Outputs.plain(rng.normal(mean, size=count))

    attack = Attack((side(0), side(0.5 * share)), Guarantee(2.0, 1e-5, 0.5), {})
    rng = np.random.default_rng(0)
    accused = np.mean(
        [_test([attack], 3000, True, rng)["verdict"] == "violation" for _ in range(100)]
    )
    assert accused <= 0.05 if share == 1 else accused >= 0.95


@pytest.mark.slow
def test_the_smallest_cut_seen_in_a_users_mediator():
    small = {"samples": 3000, "n_users": 4, "n_channels": 2}
    gaussian, echo = run_audit([leaks.Gaussian(), plugin.Echo()], **small)["rows"]
    assert gaussian["smallest_cut"] in (1.5, 2) and echo["smallest_cut"] is None


def test_a_mediator_may_refuse_odd_populations_but_not_the_usual_one():
    class Picky(plugin.Leaky):
        def suggest(self, reports, public, rng):
            assert public.n_users == 10
            return super().suggest(reports, public, rng)

    effort = {"epsilon": 0.5, "samples": 2000, "sensitivity": False}
    assert run_audit(Picky(), n_users=10, **effort)["rows"][0]["verdict"] == "violation"
    assert "AssertionError" in run_audit(Picky(), n_users=9, **effort)["failures"][0]["error"]


def test_the_printed_sparcost_has_the_computed_leak():
    rng, event = np.random.default_rng(0), events.Event(8, 1, 1.0, 0)
    sides = mechanisms.piece_attacks("sparcost-as-printed", 1.0)[0].sides
    for side, probability in zip(sides, (1.474e-4, 1.657e-5), strict=True):
        assert (
            stats.binomtest(event.count(side(2_000_000, rng)), 2_000_000, probability).pvalue > 0.01
        )


def test_a_users_mediator_with_a_known_epsilon():
    leaky, echo = run_audit(
        [plugin.Leaky(), plugin.Echo()], epsilon=0.5, samples=4000, n_users=10, sensitivity=False
    )["rows"]
    assert np.log(3) - 0.2 < leaky["epsilon_lower"] <= np.log(3)
    assert (leaky["verdict"], leaky["neighbours"][:18], leaky["passed"]) == (
        "violation",
        "user_0: opting out",
        False,
    )
    assert (echo["epsilon_lower"], echo["passed"]) == (0, True)


def test_a_leak_of_the_last_user_is_found():
    class Last:
        def suggest(self, reports, public, rng):
            return np.tile(reports.strategy[-1], (public.n_users, 1))

    assert run_audit(Last(), samples=1000, n_users=10)["rows"][0]["verdict"] == "violation"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{"samples": 1}, {"samples": 50}, {"samples": 1000, "epsilon": 8}]
)
def test_too_few_samples_do_not_pass(keywords):
    content = run_audit("billboard", **keywords)
    assert content["rows"][0]["verdict"] == "too few samples" and not content["passed"]


@pytest.mark.parametrize("hits", [0, 7, 50])
def test_clopper_pearson_equals_scipys(hits):
    assert clopper_pearson(np.array(hits), 50, 0.025) == pytest.approx(
        stats.binomtest(hits, 50).proportion_ci()
    )


def test_the_advantage_bounds_equal_closed_forms():
    assert advantage_bound(Guarantee(1, 0.1), 1) == pytest.approx((np.e - 1 + 0.2) / (np.e + 1))
    assert advantage_bound(Guarantee(1, 1e-5, 0.3), 4) == pytest.approx(2 * stats.norm.cdf(0.3) - 1)


@pytest.mark.slow
def test_adversaries_stay_under_the_bound_and_break_exact(tmp_path):
    rows = run_adversaries(["billboard", "exact"], epsilon=[1.0], trials=50, out=tmp_path)["rows"]
    assert all(row["ci_low"] <= row["bound"] for row in rows)

    def found(*key):
        (row,) = (
            r for r in rows if (r["mediator"], r["adversary"], r["periods"], r["secret"]) == key
        )
        return row["ci_low"]

    assert found("exact", "reader", 1, "application") > 0.9
    assert found("exact", "competitor", 1, "favourite channel") > 0.9
    assert found("billboard", "reader", 16, "favourite channel") > 0.1
    assert found("billboard", "competitor who hears the target", 1, "application") > 0.9
    assert (tmp_path / "adversaries.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "bug", ["noise multiplied by ε", "noise divided by ε²", "a branch on the idle"]
)
def test_a_claim_is_tried_at_other_budgets_and_with_idle_users(bug):
    game = {"n_users": 30, "n_channels": 3, "periods": 1, "samples": 4000, "sensitivity": False}
    (row,) = run_audit(BUGS[bug], **game)["rows"]
    assert row["verdict"] == "violation" and (row["budget"][0] == 1) == ("idle" in bug)


@pytest.mark.slow
def test_noise_that_ignores_delta_is_caught_and_the_time_left_is_told():
    class Deaf(leaks.Gaussian):
        def suggest(self, reports, public, rng):
            return super().suggest(reports, replace(public, delta=1e-5), rng)

    game, told = {"n_users": 4, "n_channels": 2, "periods": 1, "sensitivity": False}, []
    (row,) = run_audit(Deaf(), progress=lambda *tick: told.append(tick), **game)["rows"]
    assert row["verdict"] == "violation" and row["budget"] == [1, 1e-12]
    assert any(doing.endswith(" left") for _, _, doing in told) and told[-1] == ("audit", 1, "done")


@pytest.mark.parametrize("name", ["billboard", "personal"])
def test_many_runs_at_once_are_distributed_as_single_ones(name):
    around = Neighbourhood.of(name, 0, periods=2, n_users=12, n_channels=3, epsilon=8.0)
    claim, rng = around.pairs["opting out"][1], np.random.default_rng(0)
    many = around.suggestions(claim, 600, rng)[:, 5, -1, 0]
    with mock.patch(
        "spectrum_benchmarks.experiments.privacy.neighbours.runs_on_board", return_value=False
    ):
        single = around.suggestions(claim, 600, rng)[:, 5, -1, 0]
    assert len(set(many)) > 100 and stats.ks_2samp(many, single).pvalue > 0.001
