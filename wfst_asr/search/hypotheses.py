"""From paths through the network to words, times and slots."""

from collections.abc import Sequence

import numpy as np

from wfst_asr.grammar.meaning import read_symbols
from wfst_asr.network.cascade import Network
from wfst_asr.network.context import Part
from wfst_asr.search.decoder import Path
from wfst_asr.search.result import Hypothesis, Phone, Result, Word


class PathReader:
    """Reads the paths of one utterance. `ceiling` is the best log-likelihood on each frame."""

    def __init__(
        self, network: Network, frame_step: float, acoustic_scale: float, ceiling: np.ndarray
    ) -> None:
        self._network, self._frame_step, self._scale = network, frame_step, acoustic_scale
        self._ceiling = np.concatenate([[0], np.cumsum(ceiling, dtype=np.float64)])

    def result(self, paths: Sequence[Path], distinct: str) -> Result:
        hypotheses: dict[object, Hypothesis] = {}
        for path in paths:
            found = self.hypothesis(path)
            # Different labels can mean the same: slots in another order, a word of two grammars.
            key = frozenset(found.slots.items()) if distinct == "slots" else found.text
            hypotheses.setdefault(key, found)
        nbest = list(hypotheses.values())
        best = nbest[0] if nbest else Hypothesis("", {}, [], 0.0, np.inf, None, None)
        complete = bool(paths) and paths[0].complete
        return Result(
            **vars(best),
            complete=complete,
            rejected=not complete,
            nbest=nbest if complete else [],
            duration=round((len(self._ceiling) - 1) * self._frame_step, 4),
        )

    def hypothesis(self, path: Path) -> Hypothesis:
        symbols = self._network.words.symbols
        outputs = [symbols[label] for label in path.steps["output"].tolist() if label]
        reading = read_symbols(outputs, self._network.words.only)
        words = self._words(path.steps, reading.spoken)
        if len(words) < len(reading.spoken):  # an incomplete path writes ahead of what it heard
            spoken = [at for at, symbol in enumerate(outputs) if symbol in reading.spoken]
            reading = read_symbols(outputs[: spoken[len(words)]], self._network.words.only)
        confidence = float(np.mean([w.confidence for w in words])) if words and path.complete else 0
        parse = reading.parse
        return Hypothesis(
            parse.text, parse.slots, words, round(float(confidence), 4), path.cost, parse.grammar,
            parse.rule,
        )  # fmt: skip

    def _words(self, steps: np.ndarray, spoken: Sequence[str]) -> list[Word]:
        """The n-th word's label and the n-th run of phones belong together."""
        context, hmms = self._network.context, self._network.hmms
        exits = steps["unit"] > 0
        units = steps["unit"][exits] - 1
        frames = np.concatenate([[0], steps["frame"][exits]])
        acoustic = np.concatenate([[0], (steps["cost"] - np.cumsum(steps["weights"]))[exits]])
        shortfall = (self._ceiling[frames] + acoustic / self._scale).tolist()
        times = np.round(frames * self._frame_step, 4).tolist()
        names = [hmms.phones.names[phone] for phone in hmms.phone[context.hmm[units]].tolist()]

        words: list[Word] = []
        first = 0
        for at, part in enumerate(context.part[units].tolist()):
            if part == Part.LAST and len(words) < len(spoken):
                phones = tuple(
                    Phone(names[i], times[i], times[i + 1]) for i in range(first, at + 1)
                )
                per_frame = (shortfall[at + 1] - shortfall[first]) / (
                    frames[at + 1] - frames[first]
                )
                confidence = _confidence(per_frame)
                words.append(
                    Word(spoken[len(words)], times[first], times[at + 1], confidence, phones)
                )
            if part != Part.INSIDE:
                first = at + 1
        return words


def _confidence(shortfall: float) -> float:
    """From how far a word's log-likelihood falls below the best state's, on the average frame."""
    return round(float(0.5 - 0.5 * np.tanh((shortfall - 4.5) / 2)), 4)
