"""`python -m spectrum_benchmarks` is the `spectrum-env` command."""

from spectrum_benchmarks.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
