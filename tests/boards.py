"""Small mediators on the board, and a cell to try them on."""

import numpy as np

from spectrum_env import BoardMediator, Networks, Reports


class Averaging(BoardMediator):
    rounds = 25

    def play(self, users, board, public):
        price = np.zeros(public.n_channels)
        for t in range(self.rounds):
            response = users.respond(price, sharpness=1 + t / 3)
            loads = board.publish(response, weight=users.load, share=1 / self.rounds)
            price = price + (loads - price) / (t + 2)
        return response


class Does(BoardMediator):
    """Runs a function, and suggests what it returns or else the reports."""

    def __init__(self, function):
        self.function = function

    def play(self, users, board, public):
        answer = self.function(users, board, public)
        return users.strategy if answer is None else answer


def cell(n=6, k=4, seed=0, **game):
    public, rng = Networks(n_users=n, n_channels=k, **game).public(), np.random.default_rng(seed)
    application = rng.integers(-1, 9, n)
    return Reports(application, public.loads_of(application), rng.dirichlet([1] * k, n)), public


def published(publish, reports, public, seed=0):
    """What a publication gives, as real arrays."""
    seen = []
    Does(lambda u, b, p: seen.append(publish(u, b))).suggest(
        reports, public, np.random.default_rng(seed)
    )
    (found,) = seen
    return np.array(found)
