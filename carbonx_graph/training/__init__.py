"""What trained models share: the loop, checkpoints, layers and fine-tuning."""
