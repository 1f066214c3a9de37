"""Results as a notebook shows them, and the tutorial's notebook."""

import json
import pickle
import runpy

import nbformat
import pytest
from nbclient import NotebookClient

import plugin
from helpers import ROOT
from spectrum_benchmarks import load_results, run_audit, run_compare, run_ic

LABEL = "<script>alert(1)</script>\x1b[2J$x$"
GAME = {"n_users": 20, "n_channels": 3}


@pytest.mark.parametrize(
    "run",
    [
        lambda m: run_ic(m, deviators="greedy", samples=0, populations=4, menu_users=0, **GAME),
        lambda m: run_compare(m, policies=[], shares=[], episodes=2, periods=2, **GAME),
        lambda m: run_audit(m, samples=20, sensitivity=False, periods=1, **GAME),
    ],
)
def test_results_are_dicts_that_show_their_gist(run):
    results = run({LABEL: "proportional"})
    assert (
        json.loads(json.dumps(results))["rows"] and pickle.loads(pickle.dumps(results)) == results
    )
    assert len(repr(results)) < 700 and "\x1b" not in repr(results)
    assert "&lt;script&gt;" in results._repr_html_() and "<script" not in results._repr_html_()
    assert len(results.to_frame()) == len(results["rows"]) and results.plot().width > 300
    with pytest.raises(ValueError, match="choose from rows"):
        results.to_frame("verdicts")


def test_partial_and_old_results_say_what_they_are():
    with pytest.warns(RuntimeWarning):
        results = run_ic(plugin.NotANumber(), deviators="greedy", **GAME)
    assert "Partial" in repr(results) and "Partial" in results._repr_html_()
    assert "not measured" in repr(load_results(ROOT / "tests" / "stored" / "results-1.json"))


@pytest.mark.slow
def test_the_tutorials_notebook_is_its_page_and_runs_with_progress(tmp_path):
    maker = runpy.run_path(str(ROOT / "docs" / "notebook.py"))
    text = maker["NOTEBOOK"].read_text("utf-8")
    assert text.strip() == maker["made"](), "run python docs/notebook.py"
    notebook = nbformat.reads(text, 4)
    slow = "import time\nfrom spectrum_benchmarks.runner.progress import default_progress\n"
    slow += "show = default_progress()\ntime.sleep(1.1)\nshow('job', 0.5, 'working')"
    notebook.cells += map(nbformat.v4.new_code_cell, ["results", slow])
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", ())]
    assert any("image/png" in each for each in shown)
    assert "Verdict: bounded below the tolerance" in shown[-2]["text/html"]
    assert len(shown[-2]["text/plain"]) < 700 and shown[-1]["text/plain"] == "job: 50%, working"
