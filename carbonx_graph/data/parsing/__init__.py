"""From cells to times, numbers, units and names."""
