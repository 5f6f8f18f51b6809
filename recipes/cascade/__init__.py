"""G, L and C built by hand in pynini, with a phonological rule, and composed lazily."""
