"""How often the detectors are wrong, counted on cases whose truth is known."""
