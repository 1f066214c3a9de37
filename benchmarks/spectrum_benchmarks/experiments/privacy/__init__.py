"""Privacy, measured: an audit of the claimed ε, and the paper's two adversaries."""
