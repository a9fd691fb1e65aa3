"""The errors that ipxframe raises."""


class InputError(ValueError):
    """Something that the user supplied is wrong. The message names the cause and the place."""


class UndefinedStartError(InputError):
    """A function has no value at the start of a solve. Where a search chose that start, it goes on."""
