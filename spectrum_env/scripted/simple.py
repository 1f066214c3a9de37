"""Policies that act on the present observation alone."""

from spectrum_env.policy import Context
from spectrum_env.support.checks import Array


def truthful(observations: Array, context: Context) -> Array:
    """Opt in, report the truth and follow."""
    return context.layout.action(len(observations))


def lie_light(observations: Array, context: Context) -> Array:
    """Claim the lightest application, then follow."""
    return context.layout.action(len(observations), application=context.layout.loads.argmin())


def lie_heavy(observations: Array, context: Context) -> Array:
    """Claim the heaviest application, then follow."""
    return context.layout.action(len(observations), application=context.layout.loads.argmax())


def lie_channel(observations: Array, context: Context) -> Array:
    """Claim to want one's second-best channel and no other, then follow."""
    ranked = context.layout.fields(observations).next_log_rates.argsort(axis=1)
    return context.layout.action(len(observations), report=ranked[:, -2:][:, 0])


def lie_random(observations: Array, context: Context) -> Array:
    """Claim a random application and a random channel, then follow."""
    layout, count = context.layout, len(observations)
    application = context.rng.integers(len(layout.loads), size=count)
    report = context.rng.integers(layout.n_channels, size=count)
    return layout.action(count, application=application, report=report)


def greedy(observations: Array, context: Context) -> Array:
    """Report the truth, then take the channel with one's own best rate."""
    return context.layout.action(len(observations), access=_favourite(observations, context))


def mode(observations: Array, context: Context) -> Array:
    """Report the truth, then take the suggestion's likeliest channel; of equals, the fastest."""
    access = context.layout.fields(observations).likeliest
    return context.layout.action(len(observations), access=access)


def opt_out(observations: Array, context: Context) -> Array:
    """Opt out, and play the uniform suggestion that an opt-out gets."""
    return context.layout.action(len(observations), opt_out=True)


def opt_out_greedy(observations: Array, context: Context) -> Array:
    """Opt out, and take the channel with one's own best rate."""
    access = _favourite(observations, context)
    return context.layout.action(len(observations), opt_out=True, access=access)


def opt_out_random(observations: Array, context: Context) -> Array:
    """Opt out, and mix over reachable channels with weights from {0.01, ..., 0.99} (Fig. 8)."""
    reachable = context.layout.fields(observations).rates > 0
    weights = context.rng.integers(1, 100, reachable.shape) * reachable + 1e-12
    access = weights / weights.sum(axis=1, keepdims=True)
    return context.layout.action(len(observations), opt_out=True, access=access, rng=context.rng)


def _favourite(observations: Array, context: Context) -> Array:
    return context.layout.fields(observations).log_rates.argmax(axis=1)
