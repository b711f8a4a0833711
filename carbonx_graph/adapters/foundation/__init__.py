"""Published time-series foundation models."""
