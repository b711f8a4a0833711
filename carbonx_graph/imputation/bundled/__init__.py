"""The pretrained imputer that ships in the package."""
