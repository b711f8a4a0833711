"""The stage that corrects forecasts from weather and other known-future covariates."""
