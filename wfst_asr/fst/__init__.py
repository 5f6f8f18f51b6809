"""OpenFst machines as flat arrays, and back."""
