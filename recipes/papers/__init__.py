"""One experiment for each method of the papers."""
