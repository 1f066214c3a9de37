"""Runs a function that is written in NumPy for one cell on many cells, and fast.

`recording` calls the function once with `symbols` in place of arrays, and `parameters` in place of
the public numbers that differ between calls. That gives a `graph`, which the `compiler` turns into
a `program` for the `interpreter`. The `runner` keeps these traces, has `check` compare them with
plain NumPy, and uses NumPy wherever they do not serve.
"""
