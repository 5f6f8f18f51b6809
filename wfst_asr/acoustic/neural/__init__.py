"""Neural networks as emission models."""
