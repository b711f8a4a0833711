"""The `carbonx` command."""
