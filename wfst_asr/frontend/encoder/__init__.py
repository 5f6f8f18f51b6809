"""A pretrained Whisper encoder as a front end: its files, its input, and the code that runs it."""
