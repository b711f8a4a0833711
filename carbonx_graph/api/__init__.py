"""The public functions. Each command is one of these."""
