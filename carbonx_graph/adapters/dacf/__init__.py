"""DACF: a forecast for each source of generation, combined through emission factors."""
