"""Puts the private mediators side by side: utility against the best gain found."""
