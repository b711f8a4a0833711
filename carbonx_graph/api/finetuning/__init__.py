"""The workflows behind `finetune`."""
