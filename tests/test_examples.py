"""Every example, and every Python block of the docs, runs as it is."""

import re
import subprocess
import sys
from importlib.util import find_spec

import pytest

from helpers import ROOT, improvement, output

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pettingzoo_loop.py", "privacy spent: epsilon = 3"),
        ("custom_mediator.py", "one-shot: mean regret 0."),
        ("torchrl_rollout.py", "rollout (5, 50, 1)"),
    ],
)
def test_example(name, expected):
    assert expected in output(name)


@pytest.mark.slow
def test_self_play_from_a_random_start_comes_near_an_equilibrium():
    text = output("sb3_self_play.py")
    before, _, after = map(float, re.findall(r"regret ([\d.]+)", text))
    assert after < 0.15 < before


@pytest.mark.slow
def test_a_shared_policy_passes_proportional():
    assert float(re.search(r"mine .* (\S+) ±\S+\n", output("shared_policy.py"))[1]) > 0


@pytest.mark.slow
def test_gym_ppo_learns():
    assert float(re.search(r"steps: (\S+) nats", output("gym_ppo.py"))[1]) > 0.3


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("benchmarl"), reason="BenchMARL is installed apart")
def test_benchmarl_learns():
    before, after = map(float, re.findall(r"gain (-?[\d.]+)", output("benchmarl_ippo.py")))
    assert after > before + 0.05


@pytest.mark.slow
def test_supersuit_learns():
    assert improvement(output("supersuit_sb3.py")) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_code_runs(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    if code and page.name != "tutorial.md":  # That one runs as a notebook.
        (tmp_path / "examples").symlink_to(ROOT / "examples")
        subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


def test_every_page_that_a_message_names_has_that_heading():
    folders = "spectrum_env", "baselines", "agents", "benchmarks"
    source = "".join(e.read_text() for name in folders for e in (ROOT / name).rglob("*.py"))
    for page, anchor in set(re.findall(r"docs/([\w-]+\.md)(?:#([\w-]+))?", source)):
        headings = re.findall(r"(?m)^#+ (.*)", (ROOT / "docs" / page).read_text())
        assert not anchor or anchor in [each.lower().replace(" ", "-") for each in headings], page
