"""Results that releases stored. Never regenerate the files."""

import json

import pytest

from helpers import STORED
from spectrum_benchmarks import load_results

FILES = sorted(each.name for each in STORED.glob("results-*.json"))


def numbers(value):
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return {number for each in parts for number in numbers(each)}
    return {value} if isinstance(value, float) else set()


def stored(name):
    return json.loads((STORED / name).read_text())


@pytest.mark.parametrize("name", FILES)
def test_they_open_whole_and_print_and_plot(name):
    results = load_results(STORED / name)
    assert results["format"] == 2 and numbers(stored(name)) <= numbers(dict(results))
    assert len(results.text(verbose=True)) > 100 and "<table>" in results._repr_html_()
    assert results.plot().size


@pytest.mark.parametrize("benchmark", ["ic", "compare", "tradeoff", "tune", "evolve"])
def test_migrated_rows_have_no_key_that_is_not_todays(benchmark):
    old, new = (load_results(STORED / f"results-{e}-{benchmark}.json") for e in (1, 2))
    for table in old.keys() & {"rows", "cells", "periods", "curves", "runs"}:
        assert old[table][0].keys() <= new[table][0].keys()


@pytest.mark.parametrize(
    ("benchmark", "was", "now"),
    [
        ("tradeoff", "gain", "exploitability"),
        ("tradeoff", "gain_low", "exploitability_low"),
        ("tradeoff", "mean_gain", "gain"),
        ("tradeoff", "mean_gain_high", "ci_high"),
        ("tradeoff", "utility", "reward"),
        ("tune", "gain_after", "exploitability_after"),
        ("tune", "mean_gain_before", "gain_before"),
        ("evolve", "exploitability", "gain"),
        ("evolve", "truthful_utility", "truthful_reward"),
        ("compare", "utility", "utility"),
    ],
)
def test_a_figure_of_format_1_gets_the_name_of_what_it_measured(benchmark, was, now):
    name = f"results-1-{benchmark}.json"
    assert load_results(STORED / name)["rows"][0][now] == stored(name)["rows"][0][was]
