"""A synthetic toy language, trained in seconds."""
