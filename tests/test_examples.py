"""Every example, and every Python block of the docs, runs as it is."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def output(name, *arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / name, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def improvement(text):
    before, after = (
        float(re.search(rf"{when}: utility (-?[\d.]+)", text)[1]) for when in ("before", "after")
    )
    return after - before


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


def test_self_play_from_a_random_start_comes_near_an_equilibrium():
    text = output("sb3_self_play.py", "billboard", "20")
    _, before, after = map(float, re.findall(r"regret ([\d.]+)", text))
    assert after < 0.15 < before


def test_gym_ppo_learns():
    assert float(re.search(r"steps: (\S+) nats", output("gym_ppo.py"))[1]) > 0.3


@pytest.mark.skipif(not find_spec("benchmarl"), reason="BenchMARL is installed apart")
def test_benchmarl_learns():
    before, after = map(float, re.findall(r"gain (-?[\d.]+)", output("benchmarl_ippo.py")))
    assert after > before + 0.05


def test_supersuit_learns():
    assert improvement(output("supersuit_sb3.py")) > 0.3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_code_runs_and_their_links_lead_somewhere(page, tmp_path):
    text = page.read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    if code and page.name != "tutorial.md":  # That one runs as a notebook.
        (tmp_path / "examples").symlink_to(ROOT / "examples")
        subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link
