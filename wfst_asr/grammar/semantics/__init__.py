"""What a sentence means: slots, typed values, built-in rules and scripts."""
