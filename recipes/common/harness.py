"""What recipes share: their arguments, their clock and their tables."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from recipes.common.corpora import default_folder
from wfst_asr import InputError
from wfst_asr.cli import reporting
from wfst_asr.errors import quietly as quietly
from wfst_asr.util.files import write_atomically
from wfst_asr.util.parallel import Workers

T = TypeVar("T")
U = TypeVar("U")
MODELS = ("en-us", "en-neural")
CORES = min(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1, 8)


def recipe(function: Callable[..., None]) -> click.Command:
    """Makes a command with --corpus and --out, for which bad input is a message and status 2."""

    class Recipe(click.Command):
        def invoke(self, ctx: click.Context) -> None:
            with reporting(ctx):
                super().invoke(ctx)

    function = click.option("--out", required=True, type=Path, help="Where results go.")(function)
    function = click.option("--corpus", type=Path, help="The folder of speech.")(function)
    return click.command(cls=Recipe)(function)


part_option = click.option(
    "--part", type=click.Choice(["tuning", "held-out"]), default="held-out", show_default=True,
    callback=lambda _, __, name: int(name == "held-out"), help="Which half of the data to test on.",
)  # fmt: skip


def corpora_folder(given: Path | None, *needed: str) -> Path:
    folder = given or default_folder()
    for name in needed:
        if not (folder / name).is_dir():
            raise InputError(f"{folder / name} is missing; give --corpus, or set WFST_ASR_CORPORA")
    return folder


def race(
    systems: Mapping[str, Callable[[T], Any]], items: Iterable[T]
) -> tuple[dict[str, list[Any]], dict[str, float]]:
    """Each system's outputs and CPU seconds.

    They take turns on each item, in rotating order, so that the machine's moods hit all alike.
    """
    names = list(systems)
    outputs: dict[str, list[Any]] = {name: [] for name in names}
    seconds = dict.fromkeys(names, 0.0)
    for item in items:
        for name in names:
            start = time.process_time()
            outputs[name].append(systems[name](item))
            seconds[name] += time.process_time() - start
        names.append(names.pop(0))
    return outputs, seconds


def in_parallel(work: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """On all cores, and without the library's warnings, which would come once for each item."""
    with quietly(logging.ERROR), Workers(CORES) as workers:
        return list(workers.map(work, items))


def fewer(before: float, after: float) -> str:
    return f"{1 - after / before:.1%}" if before else ""


def percent(right: Sequence[bool]) -> str:
    return f"{sum(right) / max(len(right), 1):.1%}"


class Report:
    """Markdown tables, printed as they come and kept in `results.md`."""

    def __init__(self, out: Path) -> None:
        self.out, self._text = out, ""
        out.mkdir(parents=True, exist_ok=True)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        body = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        click.echo(text := f"## {title}\n\n{body}")
        self._text += text + "\n"
        write_atomically(self.out / "results.md", self._text)
