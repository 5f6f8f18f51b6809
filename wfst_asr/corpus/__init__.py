"""Corpora in their publishers' layouts: which recordings there are, and who says what in them."""
