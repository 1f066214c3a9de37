"""Which deviators are tried in a game, and which decision each scripted one makes."""

from collections.abc import Collection, Mapping
from typing import Any

from spectrum_agents import LEARNERS
from spectrum_agents.toolkit import missing_for
from spectrum_baselines import POLICIES
from spectrum_env import Layout, Policy
from spectrum_env.toolkit import is_ours, policy_name, shares_of, view_of

STRONGEST = ("informed", "informed-mlp")


def by_decision(layout: Layout) -> dict[str, list[str]]:
    """The scripted policies that suit a game and make one decision alone."""
    scripted = {
        "opt_out": ["opt-out", "opt-out-greedy", "opt-out-random"],
        "lie": ["lie-light", "lie-heavy", "lie-best", "lie-channel", "lie-random"],
        "disobey": ["greedy", "second-best", "mode"],
    }
    if layout.periods > 1:
        scripted["opt_out"] += ["opt-out-sensing", "fictitious-play"]
    if layout.silence:
        scripted["disobey"].append("silent")
    if layout.mobile:
        scripted["move"] = [name for name in POLICIES if name.startswith("move-")]
    return scripted


def default_deviators(
    layout: Layout,
    keywords: Mapping[str, Any],
    learners: Collection[str] = LEARNERS,
    own: Mapping[str, Policy] | None = None,
    coalition: bool = False,
) -> dict[str, Policy | None]:
    """The scripted ones that suit a game, the `own` policies of its run, and the `learners`.

    The run's policies include those of the background, and those that a learned mix draws from.
    """
    scripted = by_decision(layout)  # Of equals the first is named, so the simplest come first.
    names = ["truthful", *scripted["disobey"], *scripted["lie"], *scripted["opt_out"]]
    names += scripted.get("move", [])
    names += ["lie-light-mode", "decoy"] if coalition else ["lie-light-mode"]
    found: dict[str, Policy | None] = {name: POLICIES[name] for name in names}
    played = list((own or {}).items())
    for policy, _ in shares_of(keywords.get("background")):
        policy = POLICIES[policy] if isinstance(policy, str) else policy
        mixed = policy.policies if is_learned(policy) and hasattr(policy, "policies") else {}
        played += [*mixed.items(), (policy_name(policy).replace("_", "-"), policy)]
    for name, policy in played:
        if not any(policy is each for each in found.values()):
            while name in found or name in LEARNERS:
                name += "'"
            found[name] = policy
    for name in learners:
        if not (missing_for(name) or (name == "bandit" and layout.actions == "continuous")):
            found[name] = None
    return found


def weaker() -> list[str]:
    """A note for the results, if one of the `STRONGEST` cannot be tried."""
    missing = missing_for("informed-mlp")
    return [f"no nonlinear learner was tried, since {missing}"] if missing else []


def is_learned(policy: Any) -> bool:
    """Whether it is one of our trained deviators or populations."""
    return type(policy).__module__.startswith("spectrum_agents.")


def check_fit(policy: Policy, layout: Layout) -> None:
    """Refuse a policy that cannot play this game."""
    view_of(policy, layout)
    if is_ours(policy) and policy_name(policy).startswith("move-") and not layout.mobile:
        raise ValueError(f"deviator {policy_name(policy)!r} needs a city, such as scenario='city'")
    if policy is POLICIES["musical-chairs"] and not layout.slots:
        raise ValueError("musical-chairs needs ACKs: a game with slots")
    if policy is POLICIES["silent"] and not layout.silence:
        raise ValueError("the policy silent needs a game with silence=True")
    if is_learned(policy):
        policy.check(layout)  # type: ignore[union-attr]
