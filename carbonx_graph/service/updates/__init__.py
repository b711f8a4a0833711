"""Keeping the store current from live sources."""
