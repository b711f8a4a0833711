"""From tables to series, generation, flows and weather."""
