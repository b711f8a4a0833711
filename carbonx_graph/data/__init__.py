"""Reading and writing tables, and the grid simulator."""
