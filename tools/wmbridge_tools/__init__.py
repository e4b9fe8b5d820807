"""The `wmbridge` command, the module simulators and the benchmarks."""


class UserError(Exception):
    """Something the user can put right. The command prints it without a traceback and exits with 2."""
