"""Filling gaps: intervals for filled values, faulty readings, and finer steps."""
