"""python -m recipes.bench --out DIR [--only NAME]..."""

import importlib
from pathlib import Path

import click

from recipes.common.harness import Report, corpora_folder, recipe

# Each benchmark's module.
BENCHMARKS = {
    "coffee": "grammars",
    "commands": "grammars",
    "wildcards": "grammars",
    "search": "search",
    "kaldi": "kaldi",
    "dictation": "dictation",
    "expansion": "dictation",
    "ctc": "ctc",
    "changes": "changes",
    "rejection": "listening",
    "confidence": "confidence",
    "spotting": "listening",
    "streaming": "streams",
    "quiet": "streams",
    "conditions": "conditions",
    "endurance": "streams",
    "alignment": "alignment",
    "edges": "edges",
    "subtitles": "inputs",
    "unknown": "inputs",
    "startup": "processes",
    "footprint": "processes",
    "jobs": "processes",
    "growth": "growth",
    "stages": "stages",
    "peak": "stages",
    "beams": "trade_offs",
}
PAPERS = ("penalty", "rich")  # recipes of their own, which only run when they are named


@recipe
@click.option("--only", multiple=True, type=click.Choice([*BENCHMARKS, *PAPERS]))
def main(corpus: Path | None, out: Path, only: tuple[str, ...]) -> None:
    """Measure speed and accuracy beside the peers."""
    folder, report = corpora_folder(corpus, "coffee", "commands", "librispeech"), Report(out)
    for name in only or BENCHMARKS:
        module = f"papers.{name}" if name in PAPERS else f"bench.{BENCHMARKS[name]}"
        getattr(importlib.import_module(f"recipes.{module}"), name)(folder, report)


if __name__ == "__main__":
    main()
