"""python -m recipes.durations --out DIR"""

from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import corpora_folder, recipe
from wfst_asr.training.gaussian.estimation import estimate_gammas
from wfst_asr.util.files import write_atomically


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Estimate the phone durations of en-us, for `wfst_asr/acoustic/english.py`.

    They come from aligning the tuning speakers of LibriSpeech.
    """
    recognizer = wfst_asr.Recognizer()
    phones, step = recognizer.model.hmms.phones, recognizer.model.front_end.frame_step
    moments = np.zeros((len(phones.names), 3))
    for item in corpora.librispeech_halves(corpora_folder(corpus, "librispeech"))[0]:
        for word in recognizer.align(item.path, item.truth.lower()).words:
            for phone in word.phones:
                frames = round((phone.end - phone.start) / step)
                moments[phones.numbers[phone.phone]] += frames, frames**2, 1
    gammas = dict(zip(phones.names, estimate_gammas(moments).tolist(), strict=True))
    text = " ".join(f"{name} {shape:.2f} {scale:.2f}" for name, (shape, scale) in gammas.items())
    write_atomically(out / "durations.txt", text + "\n")
    print(text)


if __name__ == "__main__":
    main()
