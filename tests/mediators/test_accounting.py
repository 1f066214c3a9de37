"""Noise scales and composition, against formulas and dp-accounting."""

import numpy as np
import pytest
from dp_accounting.pld import common
from dp_accounting.pld import privacy_loss_distribution as pld

import spectrum_env
from spectrum_env import Guarantee
from spectrum_env.game.config import configure
from spectrum_env.mediators.paper import Paper
from spectrum_env.privacy import composed, gaussian_mu


@pytest.mark.parametrize(("epsilon", "delta"), [(1, 1e-5), (0.2, 0.25), (5, 1e-9)])
def test_gaussian_calibration_and_composition(epsilon, delta):
    mu = gaussian_mu(epsilon, delta)
    one = pld.from_gaussian_mechanism(1 / mu, value_discretization_interval=1e-3)
    assert one.get_epsilon_for_delta(delta) == pytest.approx(epsilon, abs=2e-3)
    total = Guarantee(epsilon, delta, mu).compose(7)
    assert total.epsilon == pytest.approx(
        one.self_compose(7).get_epsilon_for_delta(delta), abs=0.01
    )


def test_general_composition():
    one = pld.from_privacy_parameters(common.DifferentialPrivacyParameters(0.1, 1e-7))
    total = Guarantee(0.1, 1e-7).compose(100, 1e-4)
    assert total.epsilon == pytest.approx(
        one.self_compose(100).get_epsilon_for_delta(1e-4), abs=0.02
    )
    assert Guarantee(0.5, 0).compose(4) == Guarantee(2, 0)
    with pytest.raises(ValueError, match="at least"):
        Guarantee(0.1, 1e-5).compose(100, 1e-5)


@pytest.mark.parametrize(("sweeps", "rounds"), [(1, 10), (20, 300)])
def test_each_of_papers_stages_spends_half(sweeps, rounds):
    plan = Paper(sweeps=sweeps, rounds=rounds).plan(configure(epsilon=1, delta=1e-5).public())
    for each, calls in ((plan.scan_epsilon, 15 * sweeps), (plan.round_epsilon, rounds)):
        advanced = each * np.sqrt(2 * calls * np.log(2e5)) + calls * each * np.expm1(each)
        assert min(calls * each, advanced) == pytest.approx(0.5)
        assert Guarantee(each, 0).compose(calls, 5e-6).epsilon <= 0.5


def spent(**keywords):
    env = spectrum_env.parallel_env(n_users=5, periods=6, **keywords)
    env.reset(seed=0)
    totals = [env.privacy_spent()]
    while env.agents:
        env.step({agent: [0] * 4 for agent in env.agents})
        totals.append(env.privacy_spent())
    return totals


def test_the_environment_adds_up_what_has_run():
    assert [total.epsilon for total in spent()] == pytest.approx([0, 1, 2, 3, 4, 5, 6, 6], abs=1e-5)
    assert spent(mediator="billboard")[-1].mu == pytest.approx(0.26805 * np.sqrt(6), rel=1e-4)
    assert spent(mediator="exact")[-1] is None


@pytest.mark.parametrize("mediator", ["paper", "billboard"])
def test_an_episodes_budget_is_met_and_used(mediator):
    totals = spent(mediator=mediator, budget="episode", epsilon=2.0)
    assert totals[3].epsilon < 1.5
    assert 2 - 1e-6 < totals[-1].epsilon <= 2
    assert totals[-1].delta == 1e-5


def test_claims_that_differ_by_period_compose():
    mus = [0.3, 0.1, 0.2]
    total = composed([Guarantee(1, 1e-5, mu) for mu in mus] + [Guarantee(0, 0)])
    each = [pld.from_gaussian_mechanism(1 / mu, value_discretization_interval=1e-3) for mu in mus]
    expected = each[0].compose(each[1]).compose(each[2]).get_epsilon_for_delta(1e-5)
    assert total.epsilon == pytest.approx(expected, abs=0.01)
    assert composed([Guarantee(1, 0.01), Guarantee(0.25, 0)]) == Guarantee(1.25, 0.01)


def test_a_mediator_that_spends_more_late_is_charged_for_it():
    class Late:
        def suggest(self, reports, public, rng):
            return reports.strategy

        def guarantee(self, public):
            return Guarantee(public.epsilon * (public.period + 1), 0)

    totals = [total.epsilon for total in spent(mediator=Late())]
    assert totals == [0, 1, 3, 6, 10, 15, 21, 21]
    assert spent(mediator=Late(), budget="episode")[-1].epsilon == pytest.approx(1)


@pytest.mark.parametrize("pure", [[1.0], [0.3] * 5 + [1.0], [0.01 * (1 + i) for i in range(30)]])
@pytest.mark.parametrize("count", [0, 19])
def test_pure_and_gaussian_claims_compose_together(pure, count):
    claims = [Guarantee(each, 1e-8) for each in pure] + [Guarantee(1.0, 1e-5, 0.268)] * count
    whole = pld.from_gaussian_mechanism(1 / (0.268 * count**0.5 + 1e-6))
    for each in pure:
        whole = whole.compose(
            pld.from_privacy_parameters(common.DifferentialPrivacyParameters(each, 1e-8))
        )
    exact, found = whole.get_epsilon_for_delta(1e-5), composed(claims, 1e-5).epsilon
    gaussian = Guarantee(1.0, 1e-5, 0.268).compose(count).epsilon
    assert composed(claims).epsilon == pytest.approx(sum(pure) + gaussian)
    # Of many different claims it gives a bound, which is no worse than their sum.
    assert exact - 0.01 < found < (exact if len(set(pure)) < 9 else sum(pure) + gaussian) + 0.02
