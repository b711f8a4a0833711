"""The types, errors, storage and interfaces that every other package builds on."""
