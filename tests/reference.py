"""The step and the mediators in float64 NumPy, with no board: noise is scaled by hand here."""

from types import SimpleNamespace

import numpy as np
from scipy.special import softmax

from spectrum_env.engine import laplace
from spectrum_env.mediators import billboard
from spectrum_env.mediators import tracker as tk
from spectrum_env.mediators.paper import Paper
from spectrum_env.privacy import gaussian_mu


def log(strategy):
    with np.errstate(divide="ignore"):
        return np.log(strategy)


def uniforms(key, size):
    """SplitMix64's first variates, two to a draw."""
    z = key + np.arange(1, size // 2 + 2, dtype=np.uint64) * 0x9E3779B97F4A7C15
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9
    z = (z ^ z >> 27) * 0x94D049BB133111EB
    return (((z ^ z >> 31).view(np.uint32) & 0x7FFFFF) + 0.5)[:size] / 2**23


def rates(snr, bandwidth, key):
    """(n, k) Mbit/s under Rayleigh fading, from each user's mean SNR and (n, k) bandwidths."""
    gain = -np.log(uniforms(key, bandwidth.size)).reshape(bandwidth.shape[::-1]).T
    return bandwidth * np.log1p(snr[:, None] * gain) / np.log(2)


def strategies(weights, allowed, mixed):
    """(n, k). A channel that is named is a row of `mixed` with a single 1."""
    default = weights * (allowed > 0)
    default = np.where(default.any(axis=1, keepdims=True), default, allowed > 0)
    default, own = default / default.sum(axis=1, keepdims=True), mixed.sum(axis=1, keepdims=True)
    return np.where(own > 1 - 1e-5, mixed / np.maximum(own, 1e-9), (1 - own) * default + mixed)


def payoffs(rates, contention, load, played, cell, exists):
    """Each user's utility and regret, and each cell's Q. `exists` is (cells, k)."""
    total = np.array([load[cell == c] @ played[cell == c] for c in range(len(exists))])
    felt = total + ~exists * total.max(axis=1, keepdims=True)
    value = (
        np.log(np.maximum(rates, 1e-6) * contention[:, None]) - felt[cell] + load[:, None] * played
    )
    utility = (played * value).sum(axis=1)
    return utility, value.max(axis=1) - utility, total


def scan_costs(score, load, target, channel, grid):
    costs = []
    for x in grid:
        prices = np.where(np.arange(len(target)) == channel, x, target)
        costs.append(load[(score - prices).argmax(axis=1) == channel].sum() - x)
    return np.array(costs)


def paper(reports, public, rng, **options):
    mediator = Paper(**options)
    plan, gamma, k = mediator.plan(public), public.gamma, public.n_channels
    score, load = log(reports.strategy), reports.load
    grid = gamma * np.arange(public.n_users + 1)
    target = np.full(k, public.channel_load)
    for scan, key in enumerate(rng.bit_generator.random_raw(mediator.sweeps * k)):
        noise = (
            np.array([laplace(key, i) for i in range(len(grid) + 1)]) * gamma / plan.scan_epsilon
        )
        costs = scan_costs(score, load, target, scan % k, grid)
        passes = costs + 4 * noise[1:] <= 2 * noise[0]
        target[scan % k] = grid[passes.argmax() if passes.any() else -1]

    value = score - target
    weights = 1.0 * (value >= value.max(axis=1, keepdims=True) - plan.xi)
    played = []
    for gumbel in rng.gumbel(size=(plan.rounds, k)):
        weights = weights / weights.sum(axis=1, keepdims=True)
        played.append(weights.copy())
        crowded = np.argmax(plan.round_epsilon * (load @ weights - target) / (2 * gamma) + gumbel)
        weights[:, crowded] *= np.exp(-plan.eta * load / gamma)
    return np.mean(played, axis=0)


def shrink(deviation, noise_variance):
    signal = deviation @ deviation
    return max(0, 1 - (len(deviation) - 1) * noise_variance / signal) if signal else 0


def billboard_run(reports, public, rng, **options):
    whole = public.gamma * np.sqrt(2) / gaussian_mu(public.epsilon, public.delta)
    sharpness, weight = billboard.Billboard(**options).schedule(whole, public)
    typical = (public.gamma + public.loads.min()) / 2
    sigma = whole * np.sqrt(
        len(weight) * np.array([typical, public.gamma - typical]) / public.gamma
    )
    plan = SimpleNamespace(typical=typical, sigma=sigma, sharpness=sharpness, weight=weight)
    score, k = log(reports.strategy), public.n_channels
    parts = np.stack([np.full(public.n_users, plan.typical), reports.load - plan.typical])
    noise = plan.sigma[:, None] * rng.standard_normal((len(plan.weight), 2, k))
    board, played, most = np.zeros((2, k)), [], public.n_users * public.gamma
    for t, sharpness in enumerate(plan.sharpness):
        heads, surplus = board - board.mean(axis=1, keepdims=True)
        heads_variance, surplus_variance = t * plan.sigma**2
        kept = shrink(surplus, surplus_variance)
        load = heads + kept * surplus
        load *= shrink(load, billboard.SHRINKAGE * (heads_variance + kept * surplus_variance))
        price = np.clip(load / (t + billboard.PRIOR_ROUNDS), -most, most)
        played.append(softmax(sharpness * (score - price), axis=1))
        board += parts @ played[-1] + noise[t]
    return np.average(played, axis=0, weights=plan.weight)


UNSEEN_VARIANCE, OUTSIDERS, BELIEVED_VARIANCE, SENSING_MU, STAKE, STAKE_VARIANCE, PERIOD = range(7)


def tracker_plan(public):
    mu, mean = tk.Tracker().guarantee(public).mu, public.mean_load
    varied = public.n_users / public.n_channels * public.loads.var()
    noise, excess = 2 * (mean / mu) ** 2, public.gamma / mean - 1
    kept = max(varied - excess * noise, 0) / (varied + excess**2 * noise + 1e-300)
    weights, rounds = (
        np.append(mean + kept * (public.loads - mean), 0),
        tk.Tracker().plan(mu, public).rounds,
    )
    return SimpleNamespace(mu=mu, rounds=rounds, weights=weights, left_out=(1 - kept) ** 2 * varied)


def tracker_memory(public):
    channels, scalars = np.zeros((5, public.n_channels)), np.zeros(7)
    channels[1] = (tk.PRIOR * min(public.channel_load, 1)) ** 2
    scalars[[UNSEEN_VARIANCE, OUTSIDERS, STAKE_VARIANCE]] = public.channel_load**2, 1, 1
    return {"channels": channels, "scalars": scalars}


def tracker_run(reports, public, rng, memory):
    """The suggestions, the new memory, and each publication's sensitivity over its noise."""
    plan, k, level = tracker_plan(public), public.n_channels, public.channel_load
    channels, scalars, spent = memory["channels"].copy(), memory["scalars"].copy(), {}
    usual, usual_variance, unseen, offset, believed = channels
    noise, steepest = rng.standard_normal((plan.rounds + 2, k)), 1 + level * tk.ELASTICITY
    if reports.sensed is not None:
        sigma = np.sqrt(2) * public.gamma / scalars[SENSING_MU]
        sensed, spent["sensing"] = (
            reports.sensed + sigma * noise[0],
            np.sqrt(2) * public.gamma / sigma,
        )
        noise = noise[1:]
        news = sensed - sensed.mean() - believed + offset - unseen
        error = sigma**2 + scalars[BELIEVED_VARIANCE]
        error += 0.3 * scalars[OUTSIDERS] * level * public.mean_load
        change = (4e-4 + min(public.volatility, 0.1)) * np.mean(offset**2) + (0.003 * level) ** 2
        variance = max(scalars[UNSEEN_VARIANCE] + change, np.mean(news**2) - 2 * error)
        unseen += variance / (variance + error) * news
        scalars[UNSEEN_VARIANCE] = variance = variance * error / (variance + error)
        scalars[OUTSIDERS] = outsiders = max(0, 1 - 1.5 * variance / (np.mean(unseen**2) + 1e-200))
        usual += (outsiders * unseen - offset) / steepest
        offset[:] = outsiders * unseen

    sensing = np.interp(scalars[OUTSIDERS], [0, 1], [tk.LEAST_SENSING, tk.MOST_SENSING])
    sensing *= public.period + 1 < public.periods
    scalars[SENSING_MU], scalars[PERIOD] = plan.mu * np.sqrt(sensing), public.period + 1
    weight, most = plan.weights[reports.application], plan.weights.max()
    sigma = most / plan.mu * np.sqrt(2 * plan.rounds / (1 - sensing - tk.REGRET_SHARE))
    stake_sigma = most / plan.mu / np.sqrt(tk.REGRET_SHARE)
    spent |= {"rounds": np.sqrt(2 * plan.rounds) * most / sigma, "stake": most / stake_sigma}

    score, luck = log(reports.strategy), 0.9 * level * public.mean_load / steepest**2
    price, variance, floor = usual.copy(), usual_variance + luck, plan.left_out / steepest**2
    sharpest = min(2.3 / np.sqrt(floor + sigma**2 / plan.rounds / steepest**2), 3000)
    total = present = trend = anchor = sharpness = 0
    for t in range(plan.rounds + 1):
        unsure, last = variance.mean(), t == plan.rounds
        wanted = 1 + np.clip((tk.SURE**2 / (unsure + floor)) ** 1.4 - 0.25, 0, sharpest)
        counts = wanted >= tk.PROBING or last
        wanted = wanted if counts else tk.PROBING
        steady = sharpness / 1.5 < wanted < 1.5 * sharpness
        if not steady or sharpness * np.ptp(price - anchor) > 20 or wanted < tk.PROBING:
            sharpness, anchor = wanted, price.copy()
        played = softmax(sharpness * score - (sharpness - 1) * price, axis=1)
        share = np.clip((t + 1) / plan.rounds * 1e-4 / unsure, 1e-8, 1e8) ** 1.4
        total = total + played * share * counts * (1.75 if last else 1)
        slope = 1 + level * (sharpness - 1) / (1 + sharpness / tk.ELASTICITY)
        if not last:
            published = weight @ played + sigma * noise[t]
            present += published.sum() / plan.rounds
            error, excess = sigma**2 + (tk.MODEL_ERROR * level) ** 2, published + offset - price
            excess -= excess.mean()
            trend = trend + tk.SMOOTHING * (excess - trend)
            expected = tk.SMOOTHING / (2 - tk.SMOOTHING) * error + slope**2 * variance
            surprise = np.maximum((trend / tk.SURPRISE) ** 2 - expected, 0) / slope**2
            variance += tk.INFLATION * surprise
            usual_variance += tk.INFLATION * surprise
            gain = variance * slope / (slope**2 * variance + error)
            price += np.clip(gain * excess, -3 * np.sqrt(variance), 3 * np.sqrt(variance))
            variance *= 1 - gain * slope

    kept = usual_variance / (usual_variance + luck)
    usual += kept * (price - usual)
    after = usual_variance * (1 - kept) + kept**2 * variance + tk.DRIFT * public.volatility + 1e-5
    usual_variance[:] = np.minimum(after, (tk.PRIOR * min(level, 1)) ** 2)
    believed[:], scalars[BELIEVED_VARIANCE] = price - price.mean(), (unsure + floor) * steepest**2

    value, present = np.maximum(score, -100) - price, max(present, 0.02 * k * level)
    regret = np.minimum(value.max(axis=1) - (reports.strategy * value).sum(axis=1), 1)
    stake, error = (
        (weight @ regret + stake_sigma * noise[plan.rounds, 0]) / present,
        (stake_sigma / present) ** 2,
    )
    variance = scalars[STAKE_VARIANCE] + 1e-4
    scalars[STAKE] += variance / (variance + error) * (stake - scalars[STAKE])
    scalars[STAKE_VARIANCE], error = variance * error / (variance + error), np.sqrt(unsure + floor)
    sure = scalars[STAKE] - np.sqrt(scalars[STAKE_VARIANCE]) / 2 - tk.SPURIOUS * error
    trust = min((max(sure, 0) / ((slope - 1) * error + 1e-12)) ** 2, 1)
    advice = trust * total / total.sum(axis=1, keepdims=True) + (1 - trust) * reports.strategy
    return advice, {"channels": channels, "scalars": scalars}, spent


class PlainBillboard:
    """The billboard with a constant step and no shrinkage: the yardstick for ours."""

    def suggest(self, reports, public, rng):
        rounds = 30 if public.n_users <= 3000 else 100
        sigma = public.gamma * np.sqrt(2 * rounds) / gaussian_mu(public.epsilon, public.delta)
        score, board, total = np.maximum(log(reports.strategy), -1e9), 0, 0
        for t in range(rounds):
            play = softmax((max(t, 1e-6) * score - board) / public.channel_load, axis=1)
            board = board + reports.load @ play + sigma * rng.standard_normal(public.n_channels)
            total = total + play * (t >= rounds // 2)
        return total / (rounds - rounds // 2)
