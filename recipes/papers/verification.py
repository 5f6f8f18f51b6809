"""python -m recipes.papers.verification --out DIR"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import wfst_asr
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, in_parallel, part_option, recipe
from wfst_asr.audio.audio import read_audio
from wfst_asr.search.plots import det_curve
from wfst_asr.search.threshold import choose_threshold, trade_off

_DIGITS, _ENROLMENTS, _TAKES = 5, 3, 50
_FAR = 16  # takes from the enrolment
_PAUSES = {"no pauses": None, "silent pauses": 0.0, "pauses with hiss": 3e-4}
_ATTEMPTS = {"owner": 16, "one digit wrong": 15, "one digit left out": 3, "impostor": 10}
_AFTER_UPDATES = {"owner": 6, "one digit wrong": 5, "impostor": 5}
_RESAMPLINGS = 2000


class Trial(NamedTuple):
    kind: str
    enrolment: tuple[str, int]
    far: bool
    pauses: str
    verdict: wfst_asr.Verdict


def said(
    folder: Path, speaker: str, digits: Sequence[int], take: int, hiss: float | None = None
) -> tuple[np.ndarray, int]:
    """A simulated string: single digits, joined. With `hiss`, 50 to 250 ms of it follow each."""
    rng, parts = np.random.default_rng([take, *digits]), []
    for digit in digits:
        audio = read_audio(folder / "fsdd" / "recordings" / f"{digit}_{speaker}_{take}.wav")
        parts.append(audio.samples)
        if hiss is not None:
            parts.append(rng.normal(0, hiss, int(audio.rate * rng.uniform(0.05, 0.25))))
    return np.concatenate(parts, dtype=np.float32), audio.rate


def _trials(folder: Path, part: int, speaker: str) -> list[Trial]:
    """Three passwords, enrolled from the first, the middle and the last takes."""
    number, takes = corpora.FSDD_SPEAKERS.index(speaker), np.arange(1 - part, _TAKES, 2)
    others = [other for other in corpora.FSDD_SPEAKERS if other != speaker]
    verifier, pauses, found = wfst_asr.Verifier(), list(_PAUSES), []
    for n, first in enumerate(np.linspace(0, len(takes) - _ENROLMENTS, 3, dtype=int).tolist()):
        rng = np.random.default_rng([number, n, part])
        order, enrolled = rng.permutation(10).tolist(), takes[first : first + _ENROLMENTS]
        digits, hiss = order[:_DIGITS], _PAUSES[pauses[(number + n) % len(pauses)]]
        recordings = [said(folder, speaker, digits, take, hiss) for take in enrolled]
        verifier.enroll(speaker, recordings, "".join(map(str, digits)))
        plan = [(kind, "", count) for kind, count in _ATTEMPTS.items()]
        if n == number % 3:
            plan += [(kind, ", with updates", count) for kind, count in _AFTER_UPDATES.items()]
        for kind, updates, count in plan:
            for at, take in enumerate(rng.permutation(np.setdiff1d(takes, enrolled))[:count]):
                spoken, voice = list(digits), speaker
                if kind == "one digit wrong":
                    spoken[at % _DIGITS] = rng.choice(order[_DIGITS:])
                elif kind == "one digit left out":
                    del spoken[rng.integers(_DIGITS)]
                elif kind == "impostor":
                    voice = others[at % len(others)]
                pause, far = pauses[at % len(pauses)], abs(take - enrolled).min() >= _FAR
                audio = said(folder, voice, spoken, take, _PAUSES[pause])
                verdict = verifier.verify(audio, update=kind == "owner" and bool(updates))
                found.append(Trial(kind + updates, (speaker, n), far, pause, verdict))
    return found


def _row(name: str, trials: list[Trial]) -> list[object]:
    """The interval comes from resampling the enrolments."""
    groups: dict[tuple[str, int], list[bool]] = {}
    for trial in trials:
        groups.setdefault(trial.enrolment, []).append(trial.verdict.accepted)
    counts = np.array([(sum(own), len(own)) for own in groups.values()])
    picks = np.random.default_rng(0).integers(len(counts), size=(_RESAMPLINGS, len(counts)))
    low, high = 100 * np.quantile(np.divide(*counts[picks].sum(axis=1).T), [0.025, 0.975])
    accepted = [trial.verdict for trial in trials if trial.verdict.accepted]
    share = f"{len(accepted) / len(trials):.1%} ({low:.1f} to {high:.1f})"
    return [name, len(trials), share]


@recipe
@part_option
def main(corpus: Path | None, out: Path, part: int) -> None:
    """Verify the speakers of FSDD by digit strings, with en-us as the background model.

    The odd takes are for tuning, and the even ones are held out.
    """
    folder, report = corpora_folder(corpus, "fsdd"), Report(out)
    kinds: dict[str, list[Trial]] = {}
    for found in in_parallel(partial(_trials, folder, part), corpora.FSDD_SPEAKERS):
        for trial in found:
            kinds.setdefault(trial.kind, []).append(trial)
    right, wrong = (
        [t.verdict.score / t.verdict.threshold for t in kinds[kind] if t.verdict.threshold]
        for kind in ("owner", "impostor")
    )
    equal, header = choose_threshold(right, wrong), ["number", "accepted"]
    rate = (equal.false_rejections + equal.false_acceptances) / 2
    title = f"Verification: the voice alone has an equal error rate of {rate:.2%}"
    report.table(title, ["attempt", *header], [_row(*kind) for kind in kinds.items()])
    owners = kinds["owner"]
    parts = {
        "far from the enrolment": [t for t in owners if t.far],
        **{name: [t for t in owners if t.pauses == name] for name in _PAUSES},
        **{name: [t for t in owners if t.enrolment[0] == name] for name in corpora.FSDD_SPEAKERS},
    }
    report.table("The owner", ["attempts", *header], [_row(*part) for part in parts.items()])
    det_curve(trade_off(right, wrong), equal, out / "det.png")


if __name__ == "__main__":
    main()
