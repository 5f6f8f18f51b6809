"""Whole processes, ours and the peer's: their time and their peak memory."""

import compileall
import functools
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import soundfile

import wfst_asr
from recipes.bench.peer import PEER

# The operating system's own figure for a child would include the memory of this process.
_PEAK = """
import atexit, sys
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
"""
_OURS = "import wfst_asr.cli; wfst_asr.cli.main()"
# The least that the peer's user could write. It does without numpy.
_PEER = r"""
import re, wave, pocketsphinx
grammar, *paths = sys.argv[1:]
if grammar:
    decoder = pocketsphinx.Decoder(lm=None, bestpath=False, loglevel="FATAL")
    decoder.add_jsgf_string("grammar", re.sub(r"\{.*?\}", "", open(grammar).read()))
    decoder.activate_search("grammar")
else:
    decoder = pocketsphinx.Decoder(loglevel="FATAL")
for path in paths:
    with wave.open(path) as file:
        decoder.start_utt()
        decoder.process_raw(file.readframes(file.getnframes()), full_utt=True)
        decoder.end_utt()
    print(decoder.hyp().hypstr if decoder.hyp() else "")
"""


class Run(NamedTuple):
    printed: str
    clock: float
    cpu: float
    megabytes: int

    def __str__(self) -> str:
        return f"{self.cpu:.{2 if self.cpu < 10 else 0}f} s, {self.megabytes} MB"


def command(*arguments: object, cache: Path | None = None) -> Run:
    """One of `wfst-asr`, with the user's disk cache or this one."""
    _compile_bytecode()
    return _run(_OURS, arguments, {"WFST_ASR_CACHE": str(cache)} if cache else {})


def decode(
    system: str, grammar: Path | None, paths: Iterable[Path], cache: Path | None = None
) -> Run:
    """By the peer or one of our models. Without a grammar it is dictation."""
    if system == PEER:
        return _run(_PEER, [grammar or "", *paths], {})
    task = ["--grammar", grammar] if grammar else ["--lm", "en-us"]
    return command("decode", "--model", system, *task, *paths, cache=cache)


def warm(model: str, grammar: Path | None) -> None:
    """Fills the user's disk cache for this model and task."""
    wfst_asr.Recognizer(grammar, model, lm=None if grammar else "en-us")


def as_wavs(paths: Iterable[Path], folder: Path) -> list[Path]:
    """Copies that the peer can read."""
    folder.mkdir(exist_ok=True)
    copies = []
    for number, path in enumerate(paths):
        copies.append(folder / f"{number}.wav")
        soundfile.write(copies[-1], *soundfile.read(path, dtype="int16"))
    return copies


@functools.cache
def _compile_bytecode() -> None:
    """As installing does."""
    compileall.compile_dir(Path(wfst_asr.__file__).parent, quiet=2)


def _run(code: str, arguments: Iterable[object], variables: dict[str, str]) -> Run:
    line = [sys.executable, "-c", _PEAK + code, *map(str, arguments)]
    start, used = time.perf_counter(), _children_cpu()
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise wfst_asr.InputError(f"a measured process failed: {done.stderr}")
    printed, _, peak = done.stdout.rstrip().rpartition("\n")
    return Run(
        printed, time.perf_counter() - start, _children_cpu() - used, round(int(peak) / 1024)
    )


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
