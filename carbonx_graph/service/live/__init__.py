"""From a grid’s name to its data: `--live` and `--weather auto`."""
