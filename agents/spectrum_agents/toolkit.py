"""What a benchmark needs of the learners and of the evaluation. Ours use nothing else."""

from typing import Any

from spectrum_agents.archive import load_archive
from spectrum_agents.deviator import with_one_report
from spectrum_agents.evaluation.best_report import Menu
from spectrum_agents.evaluation.games import (
    carries_over,
    check_own_rewards,
    check_plain,
    has_own_code,
    usual_periods,
    with_population,
    without_threads,
)
from spectrum_agents.evaluation.habits import Habits
from spectrum_agents.evaluation.paired import BEHAVIOURS, PARTS
from spectrum_agents.evaluation.seeds import MAX_SEED, Purpose, batches, seed_for
from spectrum_agents.labels import with_followers
from spectrum_agents.least_squares import least_squares_gains
from spectrum_agents.population import (
    MOST_POLICIES,
    Mix,
    SharedPolicy,
    acts_alone,
    all_play,
    holds_population,
)
from spectrum_agents.ranked import menu_of
from spectrum_agents.replicator import replicate
from spectrum_agents.self_play import self_play
from spectrum_agents.training import MAX_STEPS, check_training, missing_for

__all__ = [
    "BEHAVIOURS",
    "MAX_SEED",
    "MAX_STEPS",
    "MOST_POLICIES",
    "PARTS",
    "Habits",
    "Menu",
    "Mix",
    "Purpose",
    "SharedPolicy",
    "acts_alone",
    "all_play",
    "batches",
    "carries_over",
    "check_own_rewards",
    "check_plain",
    "check_training",
    "has_own_code",
    "holds_population",
    "least_squares_gains",
    "load_archive",
    "menu_of",
    "missing_for",
    "replicate",
    "seed_for",
    "self_play",
    "train_shared",
    "usual_periods",
    "with_followers",
    "with_one_report",
    "with_population",
    "without_threads",
]


def train_shared(*arguments: Any, **keywords: Any) -> Any:
    """`shared_ppo.train_shared`, which loads PyTorch."""
    from spectrum_agents import shared_ppo

    return shared_ppo.train_shared(*arguments, **keywords)
