"""The SQLite store, and the forecasts made from it."""
