"""What importing costs, and an install that cannot be written to."""

import os
import pydoc
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import spectrum_env
from helpers import ROOT

STEP = (
    "import spectrum_env, sys; e = spectrum_env.parallel_env(n_users=3, mediator='none'); "
    "e.reset(); e.step({a: [0] * 4 for a in e.agents}); "
)


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


def test_the_core_loads_neither_torch_nor_matplotlib():
    assert (
        python(STEP + "import spectrum_agents; print({'torch', 'matplotlib'} & set(sys.modules))")
        == "set()\n"
    )


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "spectrum_env"
    shutil.copytree(
        Path(spectrum_env.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [file.parent for file in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()  # A file in the way stops even root.
    blocked = str(package / "__pycache__")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    assert python(STEP + "print(spectrum_env.__file__)", cwd=tmp_path, env=environment).startswith(
        str(package)
    )
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_thread_limit_reaches_numpys_blas():
    code = (
        "import numpy, threadpoolctl\n"
        "with threadpoolctl.threadpool_limits(1):\n"
        "    print({each['num_threads'] for each in threadpoolctl.threadpool_info()})"
    )
    if "openblas" not in str(np.show_config("dicts")["Build Dependencies"]["blas"]):
        pytest.skip("NumPy uses the system's BLAS")
    assert python(code) == "{1}\n"


def test_help_lists_the_keywords():
    for view in (spectrum_env.parallel_env, spectrum_env.env, spectrum_env.Networks):
        text = pydoc.render_doc(view, renderer=pydoc.plaintext)
        assert all(f"{name}: " in text for name in spectrum_env.GameKeywords.__annotations__)
        assert "periods: int = 20" in text


@pytest.mark.slow
def test_mypy_catches_a_misspelt_keyword(tmp_path):
    api = pytest.importorskip("mypy.api")
    (script := tmp_path / "mine.py").write_text(
        "import spectrum_env\n"
        "spectrum_env.parallel_env(n_users=5, mediator='billboard', render_mode='ansi')\n"
        "spectrum_env.env(n_user=5)\n"
        "spectrum_env.Networks(2, seats=1, epsilon='high')\n"
    )
    flags = ["--config-file", ROOT / "pyproject.toml", "--follow-imports", "silent", script]
    with chdir(ROOT):
        errors = re.findall(r"mine.py:(\d): error: (.*)", api.run([*map(str, flags)])[0])
    assert [line for line, _ in errors] == ["3", "4"] and '"n_user"' in errors[0][1]


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from Python 3.14")
def test_annotations_may_name_what_is_not_imported():
    import spectrum_env.toolkit

    class Mine(spectrum_env.mediators.MEDIATORS["billboard"]):
        weights: Unknown  # noqa: F821

        def __init__(self, heed: Unknown = 1.0):  # noqa: F821
            super().__init__()
            vars(self)["heed"] = heed

    class Model:
        def predict(self, observation: Unknown, deterministic=True):  # noqa: F821
            return game.layout.action(len(observation)), None

    options = {"mediator": Mine(), "mediator_options": {"heed": 2.0}, "n_users": 5}
    game = spectrum_env.Networks(seats=0, background=Model(), **options)
    game.reset(0)
    game.step(game.layout.action(0)[None])
    assert spectrum_env.toolkit.options_of(game.mediator) == {"heed": 2.0}
