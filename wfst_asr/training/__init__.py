"""Statistics, trees, EM and feature transforms: from transcribed audio to a model."""
