"""HMM units, tying, scorers, model files and the import of CMU Sphinx models."""
