"""The catalogue of grids: names, time zones, borders and weather points."""
