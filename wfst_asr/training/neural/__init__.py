"""Training neural emission models on alignments."""
