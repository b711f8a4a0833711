"""Graphs for grids that publish no flows."""
