"""Training recipes, experiments and benchmarks. README.md lists them."""

from pathlib import Path

from wfst_asr.cli import use_one_thread

use_one_thread()  # before any recipe imports numpy

# So that `python -m recipes.bic` is short for `python -m recipes.papers.bic`.
__path__ += [str(Path(__file__).with_name(folder)) for folder in ("papers", "en_us", "an4")]
