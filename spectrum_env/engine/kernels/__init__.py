"""Compiled loops over users. Each has its plain NumPy definition beside it."""
