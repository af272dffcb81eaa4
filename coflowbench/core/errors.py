"""The errors that callers tell apart."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class Contradiction(RuntimeError):
    """A solver's word is shown to be wrong."""


class BadObjective(InputError):
    """A user's objective has failed, so no value of its instance can be trusted."""
