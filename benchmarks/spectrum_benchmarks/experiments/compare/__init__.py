"""Mediators beside what users can do without one, and who would join them."""
