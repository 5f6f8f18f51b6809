"""python -m recipes.en_us.confidence [--corpus DIR] --out DIR"""

import json
from pathlib import Path

import wfst_asr
from recipes.common.confidences import examples, risks_of, weights_of
from recipes.common.harness import corpora_folder, recipe
from wfst_asr.acoustic.calibration import RISK
from wfst_asr.util.files import write_atomically


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Fit the weights that wfst_asr/acoustic/calibration.py holds, and en-us.risks.json."""
    folder = corpora_folder(corpus, "coffee", "commands", "librispeech", "wakewords", "fsdd", "an4")
    found = list(examples(folder, wfst_asr.Model.load()))
    write_atomically(out / "examples.json", json.dumps(found))
    for kind, weights in weights_of(found).items():
        print(f'"{kind}": {weights},')
    risks = {RISK: risks_of(folder, wfst_asr.Model.load())}
    write_atomically(out / "en-us.risks.json", json.dumps(risks) + "\n")


if __name__ == "__main__":
    main()
