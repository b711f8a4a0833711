"""Emission factors, production intensity and flow tracing."""
