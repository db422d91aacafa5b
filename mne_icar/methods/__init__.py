"""Fit methods: Raw or Epochs to training data to solver. Internal."""
