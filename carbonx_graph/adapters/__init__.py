"""Everything that `--model` names."""
