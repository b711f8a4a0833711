"""From a forecast to a decision."""
