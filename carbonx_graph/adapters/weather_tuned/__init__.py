"""The model that fine-tuning with weather makes."""
