"""Files, encodings, the disk cache, processes and pictures."""
