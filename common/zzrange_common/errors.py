"""The two kinds of failure that reach a user as one line."""


class InputError(ValueError):
    """The user's input is wrong. The text names the thing, its value and the way out. Exit status 2."""


class OperationError(RuntimeError):
    """The input was fine, but the work could not be done. Exit status 1."""
