"""Measures what a policy gains, on populations that no learner trained on."""
