"""Clients of the services that publish live data."""
