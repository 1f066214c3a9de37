"""The array API, `Networks`, and the PettingZoo and Gymnasium views that wrap it."""
