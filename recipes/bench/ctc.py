"""Decoding wav2vec 2.0's scores with the en-us trigram, beside pyctcdecode and flashlight.

python -m recipes.bench.ctc --out DIR [--common-voice DIR] adds a second set to LibriSpeech.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from pathlib import Path

import click
import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.corpora import Item
from recipes.common.dictating import word_error_rate
from recipes.common.harness import Report, corpora_folder, race, recipe
from wfst_asr.corpus.recordings import find_recordings
from wfst_asr.errors import Problems
from wfst_asr.lm import arpa
from wfst_asr.util.default_data import default_data
from wfst_asr.util.files import write_atomically

MODEL = "facebook/wav2vec2-base-960h"
# flashlight's were chosen on the tuning half. pyctcdecode has its defaults.
_FLASHLIGHT = {"beam_size": 50, "beam_threshold": 25.0, "lm_weight": 2.0, "word_score": 0.0}
Decoder = Callable[[np.ndarray], str]


def ctc(folder: Path, report: Report, others: Mapping[str, Sequence[Item]] | None = None) -> None:
    model = wfst_asr.Model.load(MODEL)
    tokens, lm = [name.lower() for name in model.hmms.phones.names], trigram_file(report.out)
    words, scorer = wfst_asr.load_grammar("en-us").words, wfst_asr.Recognizer(model=model)
    tuning, held_out = corpora.librispeech_halves(folder)
    sets = {"LibriSpeech": [*tuning, *held_out], **(others or {})}
    for name, items in sets.items():
        scores = [scorer.scores(item.path) for item in items]
        ours = wfst_asr.Recognizer(lm="en-us", model=model)
        ours.decode_scores(scores[0][:1])  # ends its loading, and composes next to nothing
        systems: dict[str, Decoder] = {
            "greedy": lambda rows: _greedy(tokens, rows),
            "pyctcdecode": pyctcdecode(tokens, words, lm),
            "flashlight": flashlight(tokens, words, lm, **_FLASHLIGHT),
            "wfst-asr": lambda rows, ours=ours: ours.decode_scores(rows).text,  # type: ignore[misc]
        }
        texts, seconds = race(systems, scores)
        audio, first = sum(map(len, scores)) * model.step, len(tuning) * (name == "LibriSpeech")
        report.table(
            f"CTC decoding of {name} ({len(items)} files)",
            ["decoder", "WER", "held-out speakers", "CPU s per audio s"],
            [
                [
                    system,
                    *(f"{word_error_rate(items[n:], found[n:]):.2%}" for n in (0, first)),
                    f"{seconds[system] / audio:.5f}",
                ]
                for system, found in texts.items()
            ],
        )


def trigram_file(out: Path) -> Path:
    if not (path := out / "en-us.arpa").exists():
        model = arpa.read_trie((default_data() / "en-us.lm.bin").read_bytes(), "en-us")
        write_atomically(path, "".join(arpa.format_arpa(model)))
    return path


def _greedy(tokens: Sequence[str], rows: np.ndarray) -> str:
    return "".join(tokens[n] for n, _ in groupby(rows.argmax(axis=1)) if n).replace("|", " ")


def pyctcdecode(tokens: Sequence[str], words: Sequence[str], lm: Path) -> Decoder:
    from pyctcdecode import build_ctcdecoder

    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    return build_ctcdecoder(list(tokens), str(lm), list(words)).decode


def flashlight(tokens: Sequence[str], words: Sequence[str], lm: Path, **options: float) -> Decoder:
    from flashlight.lib.text import decoder
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    numbers, known = {token: n for n, token in enumerate(tokens)}, [*words, "<unk>"]
    model, trie = KenLM(str(lm), Dictionary(known)), decoder.Trie(len(tokens), numbers["|"])
    start = model.start(False)
    for label, word in enumerate(words):
        if numbers.keys() >= set(word):
            trie.insert([numbers[c] for c in word + "|"], label, model.score(start, label)[1])
    trie.smear(decoder.SmearingMode.MAX)
    settings = decoder.LexiconDecoderOptions(
        beam_size_token=len(tokens), unk_score=-np.inf, sil_score=0, log_add=False,
        criterion_type=decoder.CriterionType.CTC, **options,
    )  # fmt: skip
    search = decoder.LexiconDecoder(settings, trie, model, numbers["|"], 0, len(words), [], False)

    def decode(rows: np.ndarray) -> str:
        best = search.decode(rows.ctypes.data, *rows.shape)[0]
        return " ".join(known[label] for label in best.words if label >= 0)

    return decode


@recipe
@click.option("--common-voice", type=Path, help="The data directory that recipes.english writes.")
def main(corpus: Path | None, out: Path, common_voice: Path | None) -> None:
    """Measure CTC decoding beside its peers."""
    found = find_recordings([common_voice] if common_voice else [], problems=Problems())
    items = [Item(r.path, " ".join(r.words or ())) for r in found]
    ctc(
        corpora_folder(corpus, "librispeech"), Report(out), {"Common Voice": items} if items else {}
    )


if __name__ == "__main__":
    main()
