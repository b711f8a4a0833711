"""Models, stages and intervals, composed."""
