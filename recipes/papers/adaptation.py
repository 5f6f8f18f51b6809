"""python -m recipes.adaptation --out DIR"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.dictating import dictated
from recipes.common.harness import Report, corpora_folder, fewer, in_parallel, part_option, recipe

_TESTS, _ENROLMENT = (range(10, 20), range(5)), range(5, 10)  # takes


def _errors(folder: Path, part: int, speaker: str) -> dict[str, int]:
    recognizer = wfst_asr.Recognizer(corpora.word_grammar(corpora.DIGITS))
    enrolment = corpora.fsdd(folder, speaker, _ENROLMENT)
    paths, texts = [item.path for item in enrolment], [item.truth for item in enrolment]
    whole = recognizer.adapt(paths, texts)
    profiles = {
        "none": None,
        "1 utterance": recognizer.adapt(paths[:1], texts[:1]),
        "10 utterances": recognizer.adapt(paths[:10], texts[:10]),
        "50 utterances": whole,
        **{f"50, {name} alone": replace(whole, methods=(name,)) for name in whole.methods},
        "50, without transcripts": recognizer.adapt(paths),
    }
    errors, test = {}, corpora.fsdd(folder, speaker, _TESTS[part])
    for name, recognizer.speaker in profiles.items():
        errors[name] = sum(recognizer.recognize(item.path).text != item.truth for item in test)
    return errors


@recipe
@part_option
def main(corpus: Path | None, out: Path, part: int) -> None:
    """Adapt en-us to FSDD's speakers by enrolment, and to LibriSpeech's without transcripts."""
    folder, report = corpora_folder(corpus, "fsdd", "librispeech"), Report(out)
    found = in_parallel(partial(_errors, folder, part), corpora.FSDD_SPEAKERS)
    errors = {name: np.array([own[name] for own in found]) for name in found[0]}
    report.table(
        f"Errors in each speaker's {10 * len(_TESTS[part])} digits (Whisper: 50% fewer)",
        ["enrolment", *corpora.FSDD_SPEAKERS, "all", "fewer errors"],
        [
            [name, *row, row.sum(), fewer(errors["none"].sum(), row.sum())]
            for name, row in errors.items()
        ],
    )
    items = corpora.librispeech_halves(folder)[part]
    rates = {
        "none": dictated(items)[0],
        "each utterance alone": dictated(items, singly=True, adapt="batch")[0],
        "on line": dictated(items, adapt="online")[0],
        "each speaker in a batch": dictated(items, adapt="batch")[0],
    }
    report.table(
        "Dictation without transcripts (Richardson et al.: 12.6% fewer, from 50 sentences)",
        ["adaptation", "WER", "fewer errors"],
        [[name, f"{wer:.1%}", fewer(rates["none"], wer)] for name, wer in rates.items()],
    )


if __name__ == "__main__":
    main()
