"""Checks on a user's code: whether it is deterministic, and whether it has changed."""
