"""One module per subcommand: `add_arguments(parser)` and `run(arguments) -> exit code`.

They import what they run only when it runs, which keeps `--help` quick.
"""
