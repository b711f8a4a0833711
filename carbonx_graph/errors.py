"""The one error that callers are expected to handle."""


class InputError(ValueError):
    """Data or an option cannot be used. The message names the cause and the remedy."""
