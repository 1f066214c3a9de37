"""Fits the mediator `neural` by gradient ascent on the game's potential."""
