"""What a benchmark needs of the learners and of the evaluation. Ours use nothing else."""

from spectrum_agents.archive import load_archive
from spectrum_agents.evaluation.best_report import Menu
from spectrum_agents.evaluation.games import carries_over, check_plain, usual_periods
from spectrum_agents.evaluation.habits import Habits
from spectrum_agents.evaluation.paired import BEHAVIOURS, PARTS
from spectrum_agents.evaluation.seeds import MAX_SEED, Purpose, batches, seed_for
from spectrum_agents.least_squares import least_squares_gains
from spectrum_agents.training import MAX_STEPS, check_training, missing_for

__all__ = [
    "BEHAVIOURS",
    "MAX_SEED",
    "MAX_STEPS",
    "PARTS",
    "Habits",
    "Menu",
    "Purpose",
    "batches",
    "carries_over",
    "check_plain",
    "check_training",
    "least_squares_gains",
    "load_archive",
    "missing_for",
    "seed_for",
    "usual_periods",
]
