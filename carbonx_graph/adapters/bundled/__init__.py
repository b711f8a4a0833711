"""The pretrained forecaster that ships in the package."""
