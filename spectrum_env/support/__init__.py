"""Helpers that know nothing of the game: checks, files and random streams."""
