"""The paper's experiments, at its parameters, with `billboard` beside `paper`."""
