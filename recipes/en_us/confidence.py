"""python -m recipes.confidence [--corpus DIR] --out DIR"""

import json
from pathlib import Path

import wfst_asr
from recipes.common.confidences import examples, weights_of
from recipes.common.harness import corpora_folder, recipe
from wfst_asr.files import write_atomically


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Fit the weights that wfst_asr/acoustic/calibration.py holds."""
    folder = corpora_folder(corpus, "coffee", "commands", "librispeech", "wakewords")
    found = list(examples(folder, wfst_asr.Model.load()))
    write_atomically(out / "examples.json", json.dumps(found))
    for kind, weights in weights_of(found).items():
        print(f'"{kind}": {weights},')


if __name__ == "__main__":
    main()
