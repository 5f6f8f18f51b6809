"""A reader for each format of grammar file."""
