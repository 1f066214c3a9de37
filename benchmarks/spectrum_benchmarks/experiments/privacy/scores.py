"""Scores that tell runs on one input from runs on its neighbour, fitted on runs of both."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, spatial

from spectrum_env.toolkit import Array

Score = Callable[[Array], Array]
COMPONENTS, SINGLED_OUT = 32, 12  # What is kept of many entries
BENT, KINKS = 8, 96  # Components that get random kinks, and how many


def discriminant(first: Array, second: Array) -> tuple[Array, float]:
    """Fisher's weights and midpoint: `x @ weights - midpoint` is positive for rows like `first`."""
    means = [each.mean(axis=0, dtype=np.float64) for each in (first, second)]
    spread = np.zeros((len(means[0]),) * 2)
    for rows, mean in zip((first, second), means, strict=True):
        centred = rows - mean
        spread += centred.T @ centred / len(rows)
    # The ridge lets an entry that never varies count, and damps those that vary by chance.
    ridge = (np.trace(spread) / len(first) + 1e-12) * np.eye(len(spread))
    weights = linalg.cho_solve(linalg.cho_factor(spread + ridge), means[0] - means[1])
    return weights, float(weights @ (means[0] + means[1]) / 2)


def linear(first: Array, second: Array) -> Score:
    """The best score for a shift under Gaussian noise."""
    return _fisher(_summary(first, second), first, second)


def non_linear(first: Array, second: Array) -> Score:
    """A score that also sees spread, parity, rare values and tiny probabilities.

    It is linear in the entries, their logarithms, the squares of both, and random kinks.
    """
    plain, logged = _summary(first, second), _summary(_log(first), _log(second))
    rng = np.random.default_rng(0)
    directions, places = rng.standard_normal((2 * BENT, KINKS)), rng.standard_normal(KINKS)
    directions *= rng.random(directions.shape) < 0.3

    def features(rows: Array) -> Array:
        parts = plain(rows), logged(_log(rows))
        leading = np.hstack([part[:, np.arange(BENT) % part.shape[1]] for part in parts])
        both = np.hstack(parts)
        return np.hstack([both, both**2 / 2, np.abs(leading @ directions + places) / 2])

    return _fisher(features, first, second)


def _fisher(features: Callable[[Array], Array], first: Array, second: Array) -> Score:
    weights, midpoint = discriminant(features(first), features(second))
    scale = max(np.abs(weights).max(), 1e-300)
    # Rounded, so that equal suggestions get equal scores wherever they stand in a batch.
    return lambda rows: np.round((features(rows) @ weights - midpoint) / scale, 9)


def _log(rows: Array) -> Array:
    return np.log(rows + np.float32(1e-30))


def _summary(first: Array, second: Array) -> Callable[[Array], Array]:
    """A few numbers of unit variance: the entries that differ most, and principal components."""
    both = np.vstack([first, second])
    mean, spread = both.mean(axis=0, dtype=np.float64), both.std(axis=0, dtype=np.float64)
    varied = np.flatnonzero(spread > 0)
    if not varied.size:
        return lambda rows: np.zeros((len(rows), 1))
    mean, spread = mean[varied], spread[varied]
    sides = [(side[:, varied] - mean) / spread for side in (first, second)]
    shift, widening = ((sides[0] ** p).mean(axis=0) - (sides[1] ** p).mean(axis=0) for p in (1, 2))
    telling = np.argsort(-np.maximum(np.abs(shift), np.abs(widening) / 2), kind="stable")[
        :SINGLED_OUT
    ]
    some = np.vstack([side[:128] for side in sides])
    if len(some) < len(varied):
        directions = some.T @ np.linalg.eigh(some @ some.T)[1]
    else:
        directions = np.linalg.eigh(some.T @ some)[1]
    singles = np.arange(len(varied))[:, None] == telling
    basis = np.hstack(
        [singles[:, :4], directions[:, ::-1][:, :COMPONENTS], singles[:, 4:], shift[:, None]]
    )
    basis /= np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
    size = np.sqrt(sum(((side @ basis) ** 2).mean(axis=0) for side in sides) / 2)
    basis = basis[:, size > 1e-4] / size[size > 1e-4]  # The rest is rounding.
    return lambda rows: (rows[:, varied] - mean) / spread @ basis


def near_a_pile(rows: Array) -> tuple[Score, float] | None:
    """Minus the log distance to where these runs pile up, as if noise was skipped; and how close.

    Noise spreads runs out. It is None unless a few lie far closer together than is usual.
    """
    varied = np.flatnonzero(rows.std(axis=0) > 0)
    if not varied.size:
        return None
    directions = np.random.default_rng(0).standard_normal((len(varied), 12))

    def places(some: Array) -> Array:
        return _log(some[:, varied]).astype(np.float64) @ directions

    points = places(rows)
    third = spatial.KDTree(points).query(points, [3])[0][:, 0]
    centre, usual = points[third.argmin()], np.median(third)
    if third.min() >= usual / 30 or np.mean(third == 0) > 0.25:
        return None
    radius = 10 * third.min() + usual * 1e-4
    return (
        lambda some: -np.log(np.linalg.norm(places(some) - centre, axis=1) + radius / 10),
        -np.log(radius),
    )
