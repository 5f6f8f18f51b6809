"""Dictionaries and the lexicon transducer L (Watson's Pronounce)."""
