"""From spoken words to typed values: numerals, the built-in rules, and scripts."""
