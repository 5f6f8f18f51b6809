"""Rejection and spotting."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import wfst_asr
from recipes.bench.peer import Peer
from recipes.common import corpora
from recipes.common.harness import Report, percent, race
from wfst_asr.audio.audio import read_audio
from wfst_asr.util.files import write_atomically


def _count(flags: Sequence[bool]) -> str:
    return f"{percent(flags)} ({sum(flags)} of {len(flags)})"


def rejection(folder: Path, report: Report) -> None:
    def halves(items: list[Any]) -> tuple[list[Any], list[Any]]:
        return items[::2], corpora.held_out(items)

    prose = [[item.path for item in half] for half in corpora.librispeech_halves(folder)]
    kitchen = np.array_split(read_audio(folder / "noise" / "kitchen.flac").samples, 24)
    others = {
        kind: halves(corpora.others(folder, kind)) for kind in ("other words", "silences", "noises")
    }
    not_coffee = {
        "librispeech": prose,
        "noises": others["noises"],
        "kitchen, in 24 pieces": halves([(piece, 16000) for piece in kitchen]),
    }
    tasks: list[tuple[str, Any, list[corpora.Item], Mapping[str, Any]]] = [
        ("coffee", folder / "coffee" / "coffee.gram", corpora.coffee(folder), not_coffee),
        ("ten words", corpora.COMMAND_WORDS, corpora.commands(folder), others),
    ]
    rows, points = [], []
    for name, grammar, items, outside in tasks:
        recognizer = wfst_asr.Recognizer(grammar)
        found: dict[str, tuple[list[wfst_asr.Result], ...]] = defaultdict(lambda: ([], []))
        for n, item in enumerate(items):
            result = recognizer.recognize(item.path)
            right = item.truth in (result.text, result.slots)
            found["rightly recognised" if right else "wrongly recognised"][n % 2].append(result)
        for kind, parts in outside.items():
            found[kind] = tuple([recognizer.recognize(audio) for audio in part] for part in parts)
        points += [
            (r.confidence, kind == "rightly recognised") for kind in found for r in found[kind][1]
        ]
        found["all that is outside"] = tuple(
            [r for kind in outside for r in found[kind][n]] for n in (0, 1)
        )
        for kind, (first, second) in found.items():
            rows.append(
                [
                    name,
                    kind,
                    *(_count([r.rejected for r in part]) for part in (first + second, second)),
                ]
            )
    report.table(
        "Rejected at the default threshold", ["grammar", "input", "all", "held-out half"], rows
    )

    bins = [[point for point in points if min(int(4 * point[0]), 3) == n] for n in range(4)]
    rows = [
        [
            f"{n / 4} to {(n + 1) / 4}",
            str(len(part)),
            *(f"{mean:.2f}" for mean in np.mean(part, axis=0)),
        ]
        for n, part in enumerate(bins)
        if part
    ]
    report.table(
        "Calibration on the held-out half",
        ["confidence", "utterances", "mean", "share right"],
        rows,
    )


def spotting(folder: Path, report: Report) -> None:
    said, recognizer = corpora.wakewords(folder), wfst_asr.Recognizer()
    phrases, rows, everything = sorted({item.truth for item in said}), [], []
    prose = [item.path for item in corpora.librispeech(folder)]
    recognizer.spot(prose[0], phrases=phrases)
    known = [phrase.replace("snowboy", "snow boy") for phrase in phrases]  # to the peer
    write_atomically(listing := report.out / "keywords", "".join(f"{p} /1e-5/\n" for p in known))
    systems: dict[str, Callable[[Path], Any]] = {
        "": lambda path: recognizer.spot(path, phrases=phrases),
        "peer": Peer(keywords=listing).recognize,
    }
    hits, seconds = race(systems, prose)
    alarms = [hit.phrase for found in hits[""] for hit in found]
    for phrase in phrases:
        own = [(n % 2, item) for n, item in enumerate(said) if item.truth == phrase]
        missed = [
            (odd, phrase not in [h.phrase for h in recognizer.spot(item.path, phrases=phrases)])
            for odd, item in own
        ]
        everything += missed
        rows.append(
            [
                phrase,
                _count([m for _, m in missed]),
                _count([m for odd, m in missed if odd]),
                alarms.count(phrase),
            ]
        )
    rows.append(
        [
            "all",
            _count([m for _, m in everything]),
            _count([m for odd, m in everything if odd]),
            len(alarms),
        ]
    )
    ours, peer = np.array([*seconds.values()]) / sum(read_audio(path).seconds for path in prose)
    title = f"Spotting six phrases (CPU {ours:.4f} against {peer:.4f}: {peer / ours:.1f}x)"
    report.table(title, ["phrase", "missed", "held-out half", "false alarms in librispeech"], rows)
