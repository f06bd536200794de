"""The commands, one a module: the function NAME of NAME.py is `sdeverify NAME`.

All of them are imported for `--help`, so each does its heavy imports inside its function.
A command raises InputError for bad input, and one that reaches a verdict ends with
`_output.finish`. Modules whose names start with an underscore are not commands.
"""
