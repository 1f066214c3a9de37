"""Fitting `neural` by the potential: by `tune`, and as a benchmark's first step."""

import json
from dataclasses import replace

import numpy as np
import pytest

from helpers import STORED, factory, lead, one_period
from spectrum_agents.toolkit import with_population
from spectrum_baselines import Learned, opt_out_greedy
from spectrum_benchmarks import load_results, run_compare, run_ic, run_tradeoff, run_tune
from spectrum_benchmarks.cli import main
from spectrum_benchmarks.evaluation import setting
from spectrum_benchmarks.experiments.tune.unseen import halves
from spectrum_benchmarks.potential import first, fit
from spectrum_benchmarks.potential.episodes import Cells, Episodes
from spectrum_env import Networks, Reports, mediators
from spectrum_env.toolkit import Neural, consult

torch = pytest.importorskip("torch")
from spectrum_benchmarks.potential import ascent, differentiable  # noqa: E402

FACTORY = {"rates": factory, "n_users": 80, "n_channels": 8, "periods": 1}
pytestmark = pytest.mark.filterwarnings("ignore:tuning neural")


def quiet(done, doing):
    pass


@pytest.fixture
def briefly(monkeypatch):
    """Short fits, and deviators that train little."""
    monkeypatch.setattr(first, "STEPS", 60)
    monkeypatch.setattr(first, "STEPS_ALONE", 60)
    monkeypatch.setattr(setting, "STRONGEST", ["informed"])
    monkeypatch.setattr(setting, "STEPS", 500)
    monkeypatch.setattr(setting, "PERIODS", 200)


@pytest.mark.parametrize("path", [None, STORED / "tuned-1-neural.json"])
@pytest.mark.parametrize("game", [{}, {"budget": "episode", "scenario": "dynamic"}])
def test_the_fitted_and_the_played_form_agree_on_the_same_noise(path, game):
    played = mediators.make(mediators.make("neural", path), {"anywhere": True})
    fitted, rng = replace(played), np.random.default_rng(0)
    tensors = {name: differentiable.tensor(each) for name, each in played.arrays.items()}
    vars(fitted)["arrays"] = {name: differentiable.Value(e) for name, e in tensors.items()}
    start = Networks(mediator=played, n_users=90, n_channels=8, periods=3, **game).public()
    shared, own, memory = fitted.initial_memory(start), fitted.initial_user_memory(start), None
    for t, mu in enumerate(ascent._budgets(fitted, start)):
        public, application = replace(start, period=t), rng.integers(-1, 9, size=90)
        strategy, load = rng.dirichlet(np.full(8, 5), 90), start.loads_of(application)
        reports = Reports(application, load, strategy)
        expected, memory = consult(played, reports, public, np.random.default_rng(t), memory)
        given = strategy, load[:, None], application[:, None] >= 0
        users = differentiable.Users(*(differentiable.tensor(e[None]) for e in given), own)
        board = differentiable.Board(public, mu, shared, np.random.default_rng(t))
        np.testing.assert_allclose(fitted.play(users, board, public).data[0], expected, atol=1e-3)


def test_the_gradient_of_the_potential_is_each_users_payoff_times_its_load():
    game = {"n_users": 12, "n_channels": 3, "periods": 1, "background": [(opt_out_greedy, 0.25)]}
    episodes = Episodes(game | {"user_arrival": 0.8, "user_departure": 0.2}, 0)
    cells = Cells(*map(torch.from_numpy, episodes.cells(0, 0, 1)[1][0]))
    period, played = episodes._played[0], cells.report.clone().requires_grad_()
    (ascent._payoff(played, cells, 1.0, 0.5) * cells.load * cells.follows).sum().backward()
    load = period.load[..., None]
    values = np.log(period.rates) - period.channel_load + load * period.played
    follows = (period.active & ~period.opted_out)[..., None]
    np.testing.assert_allclose(played.grad, follows * load * values, atol=1e-4)


@pytest.mark.parametrize(
    "game",
    [
        {"scenario": "dynamic", "budget": "episode", "n_users": 300, "periods": 3},
        {"cell_users": [100, 0, 1, 40], "unreachable": 0.3, "periods": 2},
        {"user_arrival": 0.3, "user_departure": 0.3, "n_users": 200, "periods": 2},
        {"rates": np.random.default_rng(0).uniform(1, 9, (4000, 3)), "periods": 1},
    ],
)
def test_a_short_fit_already_beats_proportional(game):
    options = fit.fit([game], 0, quiet, steps=60)["options"]
    assert lead(mediators.make("neural", options), 20, **game).mean() > 0.1


def test_a_fit_resumes_as_if_it_had_never_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(ascent, "STRETCH", 10)
    path, said = tmp_path / "search.json", []

    def stop(done, doing):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit.fit([FACTORY], 0, stop, steps=30, checkpoint=path)
    resumed = fit.fit([FACTORY], 0, lambda _, doing: said.append(doing), 30, checkpoint=path)
    assert said == ["step 20 of 30", "step 30 of 30"]
    assert resumed == fit.fit([FACTORY], 0, quiet, steps=30)


@pytest.mark.slow
def test_where_the_equilibrium_is_worse_than_no_advice_it_fits_for_welfare():
    game = {"rates": np.tile([10.0, 3.7], (100, 1)), "offered_load": 0.5, "periods": 1}
    assert lead("exact", 10, **game).mean() < -0.1
    fitted = fit.fit([game], 0, quiet, steps=400)
    assert fitted["notes"] == [fit.FOR_WELFARE]
    assert lead(mediators.make("neural", fitted["options"]), 10, **game).mean() > -0.03


@pytest.fixture
def survey(tmp_path):
    rates = factory(periods=4, rng=np.random.default_rng(0))
    rows = [f"u{i},{d},{rate}" for (_, i, d), rate in np.ndenumerate(rates)]
    (path := tmp_path / "site.csv").write_text("\n".join(["user,channel,rate", *rows]))
    return path


def test_the_halves_of_a_survey_share_no_user(survey):
    one, other = (
        one_period(**{key: each for key, each in half.items() if key != "periods"}).rates
        for half in halves({"measurements": survey}, 0)
    )
    assert one.shape == (80, 8) and not np.isin(one, other).any()


def test_tune_takes_a_survey_and_gives_a_file_and_its_figures(survey, tmp_path, briefly, capsys):
    flags = f"--measurements {survey} --periods 1 --steps 100 --workers 1 --out {tmp_path / 'o'}"
    assert main(["tune", "--mediator", "neural", *flags.split()]) == 0
    said, results = capsys.readouterr().out, load_results(tmp_path / "o")
    seen, unseen = results["rows"]
    assert "unseen users" in said and "not private" in " ".join(said.split())
    assert seen["utility_change"] > 0.3 and unseen["gain_after"] > seen["gain_after"]
    game = {"measurements": survey, "periods": 1}
    by_file = lead(tmp_path / "o" / "tuned.json", 300, **game).mean()
    assert by_file == pytest.approx(seen["utility_change"], abs=0.02)
    assert json.loads((tmp_path / "o/tuned.json").read_text())["options"] == results["options"]


def test_the_command_fits_for_a_share_who_opt_out(tmp_path, briefly):
    flags = f"--users 60 --channels 3 --periods 1 --steps 5 --workers 1 --out {tmp_path}"
    flags += " --background opt-out-greedy=0.2"
    assert main(["tune", "--mediator", "neural", *flags.split()]) == 0
    (game,) = load_results(tmp_path)["configuration"]["games"]
    assert game["background"] == [[{"type": "spectrum_baselines:opt_out_greedy"}, 0.2]]


def test_what_does_not_apply_is_refused_before_anything_is_stored(tmp_path):
    for mediator, wrong, said in [
        ("neural", {"max_gain": 0.1}, "max_gain does not apply to neural"),
        ("neural", {"generations": 3}, "generations does not apply"),
        ("neural", {"utility": "throughput"}, "only under the log utility"),
        (
            "neural",
            {"rates": lambda n, k, t, _: np.random.default_rng().random((t, n, k)) + 1},
            "rng",
        ),
        ("neural", {"steps": 0}, "steps must be"),
        ("personal", {"steps": 10}, "steps is for the mediator neural"),
    ]:
        with pytest.raises(ValueError, match=said):
            run_tune(mediator, out=tmp_path / "o", **wrong)
    with pytest.raises(ValueError, match="only under the log utility"):
        run_ic("neural", utility="throughput", out=tmp_path / "o")
    assert not (tmp_path / "o").exists()


def test_a_benchmark_fits_first_once_and_only_where_it_must(briefly, tmp_path):
    def fitted(**game):
        said = []
        how = {"policies": ["neural-alone"], "episodes": 20, "shares": [0.5], "periods": 1}
        results = run_compare("neural", progress=lambda *e: said.append(e), **how | game)
        return results, [e[2] for e in said if e[0].startswith("fitting neural,") and e[1] == 1]

    results, ends = fitted(**FACTORY, out=tmp_path)
    utility = {row["contender"]: row["utility"] for row in results["rows"]}
    assert ends == ["done"] and results["notes"] == [first.FITTED]
    assert min(utility["neural"], utility["neural-alone"]) > utility["proportional"] + 0.3
    alone = results["rows"][-1]
    assert not alone["mediated"] and alone["epsilon_spent"] == 0
    assert fitted(**FACTORY, out=tmp_path)[1] == ["stored"]
    assert fitted(n_users=60)[1] == []


def test_the_rule_that_publishes_nothing_uses_no_other_users_report():
    options = fit.fit([FACTORY], 0, quiet, steps=20, mediator=Neural(publishes=False))["options"]
    game = {"mediator": "neural", "mediator_options": options | {"publishes": False}}
    game |= {key: each for key, each in FACTORY.items() if key != "periods"}
    others_lie = {"report": np.where(np.arange(80) > 0, 3, -1)}
    assert np.array_equal(*(one_period(e, **game).suggestion[0] for e in (None, others_lie)))


def test_without_pytorch_the_defaults_leave_it_out_and_say_so(briefly, monkeypatch):
    monkeypatch.setattr(fit, "missing_for", lambda learner: "missing")
    results = run_compare("none", episodes=2, shares=[], n_users=10, periods=1)
    assert "neural-alone was left out" in results["notes"][0]
    with pytest.raises(ValueError, match="needs the train extra"):
        run_tradeoff(against="neural", n_users=10)


def test_learned_is_as_good_as_the_best_fixed_prices():
    from scipy.optimize import minimize

    game = FACTORY | {"actions": "continuous", "mediator": "none"}
    networks = Networks(200, seats=0, **with_population(game, Learned.fit(**game))[0])
    networks.reset(10**6)
    for _ in range(2):
        networks.step(np.stack([networks.layout.action(0)] * 200))
    period = networks.last_period
    values, load = np.log(period.rates), period.load[..., None]

    def loss(prices):
        played = np.exp(30 * ((gaps := values - prices) - gaps.max(axis=-1, keepdims=True)))
        played /= played.sum(axis=-1, keepdims=True)
        others = (load * played).sum(axis=1, keepdims=True) - load * played
        return -np.mean((played * (values - others)).sum(axis=-1) + np.log(period.contention))

    assert period.utility.mean() > -minimize(loss, np.zeros(8)).fun - 0.04
