"""Benchmarks, experiments and training recipes. Run one with `python -m recipes.NAME`."""
