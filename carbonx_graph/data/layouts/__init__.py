"""Declarations of what files imply without stating it: one TOML file for each layout, and users' own."""
