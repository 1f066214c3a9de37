"""What a benchmark or a learner needs beside the game. Ours use nothing else of the core."""

from spectrum_env.engine import cores, share_cores, sharing_processes, when_compiling
from spectrum_env.game.keywords import spelled_out
from spectrum_env.guards.fingerprint import fingerprint
from spectrum_env.guards.generators import seeded_globals
from spectrum_env.guards.snapshot import is_ours
from spectrum_env.identity import identity
from spectrum_env.mediators.board.runtime import consult_many, runs_on_board
from spectrum_env.mediators.interface import coverage
from spectrum_env.mediators.interface.options import options_of
from spectrum_env.mediators.interface.protocol import (
    OPTED_OUT,
    Memory,
    consult,
    guarantee_of,
    looks_back,
    name_of,
    senses,
)
from spectrum_env.mediators.interface.tuned import as_tuned
from spectrum_env.mediators.neural import Neural
from spectrum_env.mediators.paper import rexp, sparcost
from spectrum_env.policies.background import shares_of
from spectrum_env.policies.protocol import act, check_policy, policy_name, view_of
from spectrum_env.privacy import composed, gaussian_delta, gaussian_mu, randomised_response_profile
from spectrum_env.scenarios.hexgrid import centres
from spectrum_env.support import checks
from spectrum_env.support.atomic import all_or_nothing
from spectrum_env.support.checks import Array
from spectrum_env.support.files import (
    StrPath,
    check_format,
    read_text,
    read_versioned,
    refuse,
    write_atomically,
)

__all__ = [
    "OPTED_OUT",
    "Array",
    "Memory",
    "Neural",
    "StrPath",
    "act",
    "all_or_nothing",
    "as_tuned",
    "centres",
    "check_format",
    "check_policy",
    "checks",
    "composed",
    "consult",
    "consult_many",
    "cores",
    "coverage",
    "fingerprint",
    "gaussian_delta",
    "gaussian_mu",
    "guarantee_of",
    "identity",
    "is_ours",
    "looks_back",
    "name_of",
    "options_of",
    "policy_name",
    "randomised_response_profile",
    "read_text",
    "read_versioned",
    "refuse",
    "rexp",
    "runs_on_board",
    "seeded_globals",
    "senses",
    "share_cores",
    "shares_of",
    "sharing_processes",
    "sparcost",
    "spelled_out",
    "view_of",
    "when_compiling",
    "write_atomically",
]
