"""Audio in, data directories, transcripts and error rates."""
