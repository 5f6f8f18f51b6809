"""Subtitles whose times are off, and a phrase list with `[unk]`."""

from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, percent
from wfst_asr.audio.audio import read_audio
from wfst_asr.transcripts.subtitles import clock

_WORDS_A_CUE, _NEAR = 7, 0.1
# Each fault of the cues' times, as a factor and a shift in seconds.
_CLOCKS = {"true": (1, 0), "0.8 s late": (1, 0.8), "6 s late": (1, 6), "4% fast": (0.96, 0)}


def subtitles(folder: Path, report: Report, half: int = 1) -> None:
    """A sentence of each speaker, with pauses. One has no cues, and one has a false cue.

    The right times are those of each sentence when it is aligned alone.
    """
    speakers = corpora.by_speaker(corpora.librispeech_halves(folder)[half])
    recognizer, rng = wfst_asr.Recognizer(), np.random.default_rng(0)
    pieces: list[np.ndarray] = []
    cues: list[tuple[float, float, str, bool]] = []
    for number, item in enumerate(item for own in speakers for item in own[:1]):
        start = sum(map(len, pieces)) / 16000
        pause = rng.normal(0, 3e-4, int(16000 * rng.choice([0, 0.3, 2.5]))).astype(np.float32)
        pieces += [read_audio(item.path).samples, pause]
        words = [] if number == 3 else recognizer.align(item.path, item.truth.lower()).words
        for at in range(0, len(words), _WORDS_A_CUE):
            line, is_true = words[at : at + _WORDS_A_CUE], (number, at) != (5, 0)
            text = " ".join(word.word for word in line) if is_true else "purple elephants sing"
            cues.append((start + line[0].start, start + line[-1].end, text, is_true))
    audio, rows = (np.concatenate(pieces), 16000), []
    for name, (factor, shift) in _CLOCKS.items():
        text = "".join(
            f"{clock(start * factor + shift, 'srt')} --> {clock(end * factor + shift, 'srt')}\n"
            f"{said}\n\n"
            for start, end, said, _ in cues
        )
        found = zip(recognizer.align(audio, text).cues or [], cues, strict=True)
        errors = [max(abs(cue.start - a), abs(cue.end - b)) for cue, (a, b, _, ok) in found if ok]
        rows.append([name, *(percent([e <= most for e in errors]) for most in (_NEAR, 0.5))])
    title = f"Re-timing {len(errors)} cues in {len(audio[0]) / 16000:.0f} s"
    report.table(title, ["given times", "both ends within 0.1 s", "within 0.5 s"], rows)


def unknown(folder: Path, report: Report, half: int = 1) -> None:
    """Ten commands and `[unk]`, with nothing rejected."""
    recognizer = wfst_asr.Recognizer([*corpora.COMMAND_WORDS, "[unk]"], reject=False)
    groups = {
        "commands": [(item.path, item.truth) for item in corpora.commands(folder)],
        "other words": [(path, "[unk]") for path in corpora.others(folder, "other words")],
        "coffee orders": [(item.path, "[unk]") for item in corpora.coffee(folder)[:40]],
    }
    rows = []
    for name, items in groups.items():
        heard = [(recognizer.recognize(path).text, truth) for path, truth in items[half::2]]
        shares = [text == truth for text, truth in heard], [text == "[unk]" for text, _ in heard]
        rows.append([name, len(heard), *map(percent, shares)])
    report.table("A phrase list with [unk]", ["speech", "files", "right", "[unk]"], rows)
