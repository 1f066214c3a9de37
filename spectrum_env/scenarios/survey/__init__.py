"""Site surveys: from a file of measurements to a source of rates."""
