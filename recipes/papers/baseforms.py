"""python -m recipes.baseforms --out DIR"""

from collections import Counter
from functools import partial
from pathlib import Path

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, in_parallel, percent, recipe
from wfst_asr.pipeline.recording import analyse
from wfst_asr.tasks.new_words import WEIGHTS, pronunciations

# The weights, whether the filter is on, and the paper's error rate in a standing car.
_SYSTEMS = {
    "one baseform": (WEIGHTS[:1], False, ""),
    "one, filtered": (WEIGHTS[:1], True, ""),
    "several": (WEIGHTS, False, "8.9%"),
    "several, filtered": (WEIGHTS, True, "7.6%"),
}
_TUNING, _HELD_OUT = (
    (0, 2, 4, 6),
    (1, 3, 5, 7, 9, 11),
)  # which recording of each phrase is learnt from


def _errors(folder: Path, learnt: int) -> dict[str, list[bool]]:
    spoken = Counter(w for item in corpora.librispeech(folder) for w in item.truth.lower().split())
    items: dict[str, list[Path]] = {}
    for item in corpora.wakewords(folder):
        items.setdefault(item.truth.replace(" ", "_"), []).append(item.path)
    ordinary = [word for word, _ in spoken.most_common() if len(word) > 3][:100]
    recognizer = wfst_asr.Recognizer(reject=False)
    pipeline, errors = recognizer.pipeline, {}
    frames = {word: [analyse(pipeline, path) for path in paths] for word, paths in items.items()}
    for name, (weights, filtered, _) in _SYSTEMS.items():
        for word, takes in frames.items():
            recognizer.add_word(word, *pronunciations(pipeline, [takes[learnt]], weights, filtered))
        recognizer.add_grammar(corpora.word_grammar([*items, *ordinary]), "words")
        errors[name] = [
            recognizer.recognize(take).text != word
            for word, takes in frames.items()
            for take in takes[:learnt] + takes[learnt + 1 :]
        ]
    return errors


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Learn six phrases from one recording each, and find them among 100 ordinary words."""
    work = partial(_errors, corpora_folder(corpus, "wakewords", "librispeech"))
    tuning, held_out = (list(in_parallel(work, takes)) for takes in (_TUNING, _HELD_OUT))
    rows = [
        [
            name,
            *(percent([e for run in runs for e in run[name]]) for runs in (tuning, held_out)),
            " to ".join(
                percent(pick((run[name] for run in held_out), key=sum)) for pick in (min, max)
            ),
            paper,
        ]
        for name, (_, _, paper) in _SYSTEMS.items()
    ]
    Report(out).table(
        "Errors on learnt words",
        ["baseforms", "tuning", "held out", "by choice of recording", "paper"],
        rows,
    )


if __name__ == "__main__":
    main()
