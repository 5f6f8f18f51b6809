"""What boosting, neural rescoring and written text gain in dictation."""
