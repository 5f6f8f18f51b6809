"""python -m recipes.scale [--corpus DIR] --out DIR"""

import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import click

from recipes.an4 import run as an4
from recipes.common.corpora import default_folder
from recipes.common.download import locate
from recipes.common.experiment import write_data
from recipes.common.harness import Report, recipe
from wfst_asr import InputError


@recipe
@click.option("--times", default=10, show_default=True, help="Copies of AN4 in the larger run.")
def main(corpus: Path | None, out: Path, times: int) -> None:
    """Time and memory of training models of one size on AN4, and on copies of it."""
    folder = locate(corpus, default_folder() / "an4", "etc/an4_train.fileids", an4.URL, out)
    recordings, rows = an4.read_part(folder, "train"), []
    for copies in (1, times):
        data = out / f"data-{copies}"
        write_data(
            data,
            [
                replace(r, id=f"{n}-{r.id}", speaker=f"{n}-{r.speaker}")
                for n in range(copies)
                for r in recordings
            ],
        )
        options = f"--iterations 2 --tied-states 400 --gaussians 1500 --jobs 2 -o {out / 'model'}"
        command = [
            sys.executable,
            "-m",
            "wfst_asr",
            "train",
            data,
            "--lexicon",
            folder / "etc/an4.dic",
        ]
        start = time.time()
        process = subprocess.Popen([*map(str, command), *options.split(maxsplit=9)])
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise InputError("training failed; see its messages above")
        seconds = f"{time.time() - start:.0f}", f"{usage.ru_utime + usage.ru_stime:.0f}"
        rows.append([copies * len(recordings), *seconds, f"{usage.ru_maxrss / 1024:.0f}"])
    header = ["utterances", "seconds", "CPU seconds", "MB of the largest process"]
    Report(out).table("Growth of training", header, rows)


if __name__ == "__main__":
    main()
