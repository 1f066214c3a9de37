"""The paper's bounds, with n users, k channels, m applications and α = γ.

`epsilon` and `delta` are those of one stage (SparCost, or MW with REXP), as in the paper.
"""

import math

from spectrum_env.support import checks


def _check(**values: float) -> None:
    for name, value in values.items():
        checks.number(name, value, 1e-300, 1 if name in ("delta", "beta") else math.inf)


@checks.plain_arguments
def zeta(n: int, m: int, gamma: float) -> float:
    """ζ = γ √(8n ln 2mn): how near a pure equilibrium is known to exist.

    Parameters
    ----------
    n, m : int
        The numbers of users and applications.
    gamma : float
        The largest load.

    Returns
    -------
    float
        ζ, in nats.
    """
    _check(n=n, m=m, gamma=gamma)
    return gamma * math.sqrt(8 * n * math.log(2 * m * n))


@checks.plain_arguments
def xi(n: int, m: int, gamma: float) -> float:
    """ξ = γ + 2α + ζ: how far below its best a channel of a user's support may be.

    Parameters
    ----------
    n, m, gamma
        As for `zeta`.

    Returns
    -------
    float
        ξ, in nats.
    """
    return 3 * gamma + zeta(n, m, gamma)


@checks.plain_arguments
def e1(n: int, k: int, gamma: float, epsilon: float, beta: float) -> float:
    """E1 = 8γ (k ln(nγ/α) + ln(4/β)) / ε: SparCost's error.

    Parameters
    ----------
    n, k, gamma, epsilon, beta
        As for `eta`.

    Returns
    -------
    float
        E1, in nats.
    """
    _check(n=n, k=k, gamma=gamma, epsilon=epsilon, beta=beta)
    return 8 * gamma * (k * math.log(n) + math.log(4 / beta)) / epsilon


@checks.plain_arguments
def rounds(n: int, k: int, epsilon: float, delta: float, beta: float) -> float:
    """The T that solves both T = 16 n²γ² ln k / E2² and Appendix B's equation for E2.

    Parameters
    ----------
    n, k, epsilon, delta, beta
        As for `eta`.

    Returns
    -------
    float
        T, not rounded.
    """
    from scipy.special import lambertw

    _check(n=n, k=k, epsilon=epsilon, delta=delta, beta=beta)
    if k == 1:
        return 0.0
    product = n * epsilon * math.sqrt(math.log(k) / (8 * math.log(1 / delta)))  # T ln(2kT/β)
    return product / float(lambertw(product * 2 * k / beta).real)


@checks.plain_arguments
def e2(
    n: int, k: int, gamma: float, epsilon: float, delta: float, beta: float, t: float | None = None
) -> float:
    """E2: the error of MW with REXP after `t` rounds (default: the paper's T).

    It must cover MW's regret, which falls with `t`, and REXP's noise, which grows with it. The
    two are equal at the paper's T.

    Parameters
    ----------
    n, k, gamma, epsilon, delta, beta, t
        As for `eta`.

    Returns
    -------
    float
        E2, in nats.
    """
    _check(n=n, k=k, gamma=gamma, epsilon=epsilon, delta=delta, beta=beta)
    if k == 1:
        return 0.0
    t = rounds(n, k, epsilon, delta, beta) if t is None else t
    _check(t=t)
    learning = 4 * n * gamma * math.sqrt(math.log(k) / t)
    logs = max(math.log(2 * k * t / beta), 0) * math.sqrt(math.log(k) * math.log(1 / delta))
    return max(learning, gamma * math.sqrt(32 * math.sqrt(2) * n * logs / epsilon))


@checks.plain_arguments
def eta(
    n: int,
    k: int,
    m: int,
    gamma: float,
    epsilon: float,
    delta: float,
    beta: float,
    t: float | None = None,
) -> float:
    """η = ζ + α + E1 + E2: Theorem 7's bound on any user's regret.

    Parameters
    ----------
    n, k, m : int
        The numbers of users, channels and applications.
    gamma : float
        The largest load.
    epsilon, delta : float
        The budget of one stage.
    beta : float
        The chance that the bound fails.
    t : float, optional
        The rounds of multiplicative weights. By default they are the paper's T.

    Returns
    -------
    float
        η, in nats.
    """
    learning = e2(n, k, gamma, epsilon, delta, beta, t)
    return zeta(n, m, gamma) + gamma + e1(n, k, gamma, epsilon, beta) + learning


@checks.plain_arguments
def slack(eta: float, epsilon: float, delta: float, beta: float, utility_range: float) -> float:
    """Theorem 8: the most a deviator gains, η + δ + 4Lε + Lβ, for utilities in [0, L].

    Parameters
    ----------
    eta, epsilon, delta, beta : float
        What `eta` returned, and what it was given.
    utility_range : float
        L.

    Returns
    -------
    float
        The slack, in nats.
    """
    _check(eta=eta, epsilon=epsilon, delta=delta, beta=beta)
    checks.number("utility_range", utility_range, 0, math.inf)
    return eta + delta + utility_range * (4 * epsilon + beta)
