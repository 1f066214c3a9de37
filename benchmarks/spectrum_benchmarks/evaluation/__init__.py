"""What every benchmark measures with: the best gain of a deviator, and welfare."""
