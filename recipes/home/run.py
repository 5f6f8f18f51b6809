"""Speaks Home Assistant's English commands with synthetic voices, and counts those understood."""

import hashlib
import json
import time
from collections.abc import Callable, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import click

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, part_option, percent, recipe
from recipes.home.commands import CONTEXT, Home, Sense
from recipes.home.voices import VOICES, speak
from wfst_asr.util.files import write_atomically

_NOISE_DB, _LONG_WORDS = 12, 8


class Command(NamedTuple):
    text: str
    is_free: bool
    senses: list[Sense]
    voice: str
    path: Path

    def is_understood(self, result: wfst_asr.Result) -> bool:
        return not result.rejected and (result.intent, result.meaning) in self.senses


def prepare(home: Home, part: int, count: int, folder: Path) -> list[Command]:
    """Recordings are named by their voice and text, and made only if they are missing."""
    understood = ((text, free, s) for text, free in home.commands(part) if (s := home.senses(text)))
    commands = []
    for (text, is_free, senses), voice in zip(islice(understood, count), cycle(VOICES[part])):
        path = folder / voice / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.flac"
        if not path.exists():
            speak(text, voice, path)
        commands.append(Command(text, is_free, senses, voice, path))
    return commands


def _groups(voices: Sequence[str]) -> dict[str, Callable[[Command], bool]]:
    return {
        "all": lambda c: True,
        "fixed words only": lambda c: not c.is_free,
        f"... under {_LONG_WORDS} words": lambda c: (
            not c.is_free and len(c.text.split()) < _LONG_WORDS
        ),
        "... longer": lambda c: not c.is_free and len(c.text.split()) >= _LONG_WORDS,
        "with free speech": lambda c: c.is_free,
    } | {voice: lambda c, voice=voice: c.voice == voice for voice in voices}


@recipe
@part_option
@click.option("--model", default="en-us", show_default=True)
@click.option("--count", default=252, show_default=True, help="Commands to speak.")
@click.option("--devices", default=100, show_default=True, help="Names in the home.")
@click.option("--speech", type=Path, help="Where the recordings are kept.  [default: OUT/speech]")
def main(
    corpus: Path | None,
    out: Path,
    part: int,
    model: str,
    count: int,
    devices: int,
    speech: Path | None,
) -> None:
    """A command is right if its intent and all its values are, and it is not rejected."""
    folder, home = corpora_folder(corpus, "noise"), Home(devices)
    commands = prepare(home, part, count, speech or out / "speech")
    recognizer = wfst_asr.Recognizer(wfst_asr.load_grammar(home.intents, context=CONTEXT), model)
    for name, entries in home.lists.items():
        recognizer.set_list(name, entries)
    paths = [command.path for command in commands]
    recognizer.recognize(paths[0])
    start = time.process_time()
    heard = {
        "clean": [recognizer.recognize(path) for path in paths],
        f"kitchen at {_NOISE_DB} dB": [
            recognizer.recognize(samples, 16000)
            for samples in corpora.in_kitchen(folder, paths, _NOISE_DB)
        ],
    }
    speed = (time.process_time() - start) / sum(r.duration for rs in heard.values() for r in rs)
    rows = []
    for name, belongs in _groups(VOICES[part]).items():
        chosen = [at for at, command in enumerate(commands) if belongs(command)]
        scores = [[commands[at].is_understood(rs[at]) for at in chosen] for rs in heard.values()]
        rows.append([name, len(chosen), *map(percent, scores)])
    title = f"Synthetic voices, {model}, {devices} devices, {speed:.3f} CPU s per audio s"
    Report(out).table(title, ["commands", "count", *heard], rows)
    errors = [
        {"in": condition, "voice": command.voice, "said": command.text, "heard": result.text,
         "rejected": result.rejected, "intent": result.intent, "meaning": result.meaning}
        for condition, results in heard.items()
        for command, result in zip(commands, results, strict=True)
        if not command.is_understood(result)
    ]  # fmt: skip
    write_atomically(out / "errors.jsonl", "".join(json.dumps(error) + "\n" for error in errors))
