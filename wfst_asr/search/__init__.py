"""The decoder, its options and its results (Watson's Decoder)."""
