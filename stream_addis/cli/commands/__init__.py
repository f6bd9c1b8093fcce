"""One module for each command.

A module's docstring is its `--help`, and ends with examples. `configure(parser)` adds its flags,
and `run(args)` returns the exit status. Heavy imports belong inside `run`.
"""
