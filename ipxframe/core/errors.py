"""The errors that ipxframe raises."""


class InputError(ValueError):
    """Something that the user supplied is wrong. The message names the cause and the place."""
