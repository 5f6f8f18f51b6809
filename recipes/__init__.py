"""Benchmarks, experiments and training recipes. Run one with `python -m recipes.NAME`."""

from wfst_asr.cli import use_one_thread

use_one_thread()  # before any recipe imports numpy
