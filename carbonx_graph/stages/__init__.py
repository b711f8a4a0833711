"""Optional steps between a model and its intervals."""
