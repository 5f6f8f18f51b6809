"""Wake words, commands among other talk, barge-in and keypad tones."""
