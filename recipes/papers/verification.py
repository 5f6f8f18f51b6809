"""python -m recipes.verification --out DIR"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, in_parallel, percent, recipe
from wfst_asr.corpus.audio import read_audio
from wfst_asr.search.plots import det_curve
from wfst_asr.search.threshold import choose_threshold, trade_off

_DIGITS, _ENROLMENTS, _ATTEMPTS = 5, 3, 8
# Each part has passwords and takes of its own: how many of each speaker's, and from which take.
_PARTS = {"tuning": (2, 25), "held out": (4, 0)}


def said(folder: Path, speaker: str, digits: Sequence[int], take: int) -> tuple[np.ndarray, int]:
    """A simulated string: single digits, joined."""
    parts = [
        read_audio(folder / "fsdd" / "recordings" / f"{d}_{speaker}_{take}.wav") for d in digits
    ]
    return np.concatenate([part.samples for part in parts]), parts[0].rate


def _trials(folder: Path, part: str, speaker: str) -> list[tuple[str, wfst_asr.Verdict]]:
    count, first = _PARTS[part]
    rng = np.random.default_rng([first, corpora.FSDD_SPEAKERS.index(speaker)])
    verifier, later = wfst_asr.Verifier(), range(first + 10, first + 10 + _ATTEMPTS)

    def attempts(digits: list[int], wrong: list[int]) -> Iterator[tuple[str, wfst_asr.Verdict]]:
        for take in later:
            yield "owner", verifier.verify(said(folder, speaker, digits, take), update=False)
        for take in later[:2]:
            yield (
                "one digit wrong",
                verifier.verify(said(folder, speaker, wrong, take), update=False),
            )
        for other in sorted(set(corpora.FSDD_SPEAKERS) - {speaker}):
            for take in later[:3]:
                yield "impostor", verifier.verify(said(folder, other, digits, take), update=False)
        for take in later:
            yield "owner, with updates", verifier.verify(said(folder, speaker, digits, take))
        for other in sorted(set(corpora.FSDD_SPEAKERS) - {speaker}):
            yield (
                "impostor, after updates",
                verifier.verify(said(folder, other, digits, later[3]), update=False),
            )

    found: list[tuple[str, wfst_asr.Verdict]] = []
    for _ in range(count):
        *digits, spare = rng.permutation(10)[: _DIGITS + 1].tolist()
        takes = [said(folder, speaker, digits, first + take) for take in range(_ENROLMENTS)]
        verifier.enroll(speaker, takes, "".join(map(str, digits)))
        wrong = list(digits)
        wrong[rng.integers(_DIGITS)] = spare
        found += attempts(digits, wrong)
    return found


@recipe
def main(corpus: Path | None, out: Path) -> None:
    """Verify the speakers of FSDD by digit strings, with en-us as the background model."""
    folder, report = corpora_folder(corpus, "fsdd"), Report(out)
    for part in _PARTS:
        verdicts: dict[str, list[wfst_asr.Verdict]] = {}
        for found in in_parallel(partial(_trials, folder, part), corpora.FSDD_SPEAKERS):
            for kind, verdict in found:
                verdicts.setdefault(kind, []).append(verdict)
        right, wrong = ([v.score / v.threshold for v in verdicts[k]] for k in ("owner", "impostor"))
        equal = choose_threshold(right, wrong)
        rate = (equal.false_rejections + equal.false_acceptances) / 2
        report.table(
            f"Verification, {part}: equal error rate {rate:.2%}",
            ["attempt", "number", "accepted"],
            [[k, len(vs), percent([v.accepted for v in vs])] for k, vs in verdicts.items()],
        )
    det_curve(trade_off(right, wrong), equal, out / "det.png")


if __name__ == "__main__":
    main()
