"""The stage that corrects forecasts from neighbouring grids."""
