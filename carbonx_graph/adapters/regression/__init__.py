"""Regressions on the calendar, the weather and lags: a GAM, and graph networks."""
