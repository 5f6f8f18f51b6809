"""Five hours of read English: Gaussians for dictation."""
