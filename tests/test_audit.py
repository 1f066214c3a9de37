"""The privacy audit and the adversaries, each with controls."""

import numpy as np
import pytest
from scipy import stats

import plugin
from spectrum_benchmarks import load_results, run_adversaries, run_audit
from spectrum_benchmarks.privacy import events, mechanisms
from spectrum_benchmarks.privacy.adversaries import advantage_bound
from spectrum_benchmarks.statistics import clopper_pearson
from spectrum_env import Guarantee


def test_the_default_audit_clears_ours_and_catches_the_controls(tmp_path):
    run_audit(noise_cuts=[10], out=tmp_path)
    content = load_results(tmp_path)
    lower = {row["mechanism"]: row["epsilon_lower"] for row in content["rows"]}
    assert all(lower[name] < 1 for name in ("paper", "billboard", "sparcost", "rexp"))
    assert all(
        lower[name] > 1 for name in ("exact", "sparcost-as-printed", "billboard-noise-cut-10")
    )
    assert lower["rexp"] > 0.8 and lower["billboard"] > 0.1  # The audit has teeth on these, too.
    assert content["passed"]


def test_the_printed_sparcost_has_the_computed_leak():
    rng, event = np.random.default_rng(0), events.Event(8, 1, 1.0, 0)
    sides = mechanisms.piece_pairs("sparcost-as-printed", 1.0)["all costs fall"]
    for side, probability in zip(sides, (1.474e-4, 1.657e-5), strict=True):
        assert (
            stats.binomtest(event.count(side(2_000_000, rng)), 2_000_000, probability).pvalue > 0.01
        )


def test_a_users_mediator_with_a_known_epsilon():
    leaky, echo = run_audit([plugin.Leaky(), plugin.Echo()], epsilon=0.5, samples=4000, n_users=10)[
        "rows"
    ]
    assert np.log(3) - 0.2 < leaky["epsilon_lower"] <= np.log(3)
    assert (leaky["verdict"], leaky["neighbours"], leaky["passed"]) == (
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
