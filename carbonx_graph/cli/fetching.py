"""The command that fetches live data."""

COMMANDS = ()
