"""AN4: spelt words, numbers and dates."""
