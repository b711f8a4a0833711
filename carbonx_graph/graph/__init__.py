"""Networks of grids, from flows, borders or inference."""
