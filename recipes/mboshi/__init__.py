"""A language with no dictionary."""
