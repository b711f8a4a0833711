"""The one error that callers are expected to handle."""


class InputError(ValueError):
    """Data or an option cannot be used. The message names the cause and the remedy."""


def install_command(extra: str) -> str:
    """Give the command that adds an extra's libraries to this installation."""
    return f'pip install "carbonx-graph[{extra}]"'


def missing_extra(feature: str, extra: str) -> InputError:
    """Make the error for a `feature`, such as a flag, whose libraries are not installed."""
    return InputError(f"{feature} needs an extra. Run: {install_command(extra)}")
