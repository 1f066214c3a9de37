"""Fits the parameters that a mediator declares."""
