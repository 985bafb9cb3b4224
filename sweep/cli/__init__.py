"""The ``sweep`` command.

A module here that defines ``HELP``, ``configure(parser)`` and ``execute(args)`` is the subcommand
of that name. Each imports its heavy libraries inside ``execute``, so ``--help`` answers at once.
"""
