"""The benchmarks. Each is a configuration, its jobs and a summary of their results."""
