"""An ensemble of multi-layer perceptrons."""
