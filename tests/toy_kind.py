"""A kind of model as unlike the built-in ones as the protocol allows, for `recipes.tiny`'s speech.

Its front end is not cepstral. Its scorer keeps left context, waits 300 ms, needs all frames and
gives a row for three. A phone may last one row. It adapts by its own statistics, without torch.
"""

from dataclasses import dataclass, replace

import numpy as np

from wfst_asr import Model
from wfst_asr.acoustic.calibration import Calibration
from wfst_asr.acoustic.emissions import EmissionModel
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.frontend.stages import Chain, Framer, FrameWise
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.phones import PhoneSet

STRIDE, WAIT, BANDS = 3, 30, 16


@dataclass(frozen=True)
class LogBands(ModelFrontEnd):
    stored_as = "toy bands"
    sample_rate: int = 16000
    frame_step = 0.01
    dimension = BANDS

    def open(self):
        level = None

        def rows(windows):
            nonlocal level
            power = abs(np.fft.rfft(windows * np.hanning(400), 512)[:, : 7 * BANDS]) ** 2
            bands = np.log(power.reshape(-1, BANDS, 7).mean(axis=2) + 1e-3)
            for row in bands:
                level = row.mean() if level is None else 0.9999 * level + 0.0001 * row.mean()
                row -= level
            return bands.astype(np.float32)

        return Chain([Framer(400, 160, 0.97, pad_last=True), FrameWise(rows)])


class ToyScorer:
    """A row is the mean of its frames, and a little of the row before."""

    def __init__(self, toy):
        self._toy, self._held, self._before = toy, np.zeros((0, BANDS), np.float32), None
        self._ended = False

    def feed(self, frames, last=False):
        assert not self._ended
        self._toy.fed.append(frames)
        self._ended, held = last, np.concatenate([self._held, frames])
        ready = len(held) if last else max(len(held) - WAIT + STRIDE - 1, 0) // STRIDE * STRIDE
        rows = [held[at : at + STRIDE].mean(axis=0) for at in range(0, ready, STRIDE)]
        for row in rows:
            row[:] = self._before = row if self._before is None else 0.9 * row + 0.1 * self._before
        self._held = held[ready:]
        return np.reshape(rows, (-1, BANDS))

    def score(self, rows, states):
        self._toy.asked.update(states.tolist())
        means, variances = self._toy.means[states], self._toy.variances[states]
        distances = (rows[:, None] - self._toy.shift - means) ** 2 / variances
        return -0.5 * (distances + np.log(variances)).sum(axis=2)


class Toy(EmissionModel):
    stored_as = kind = "toy"
    stride = STRIDE

    def __init__(self, means, variances, shift=0.0):
        self.means, self.variances, self.shift = means, variances, shift
        self.fed, self.asked = [], set()  # for the tests to look at

    @property
    def tied_states(self):
        return len(self.means)

    def open(self, front_end, hmms, options):
        return ToyScorer(self)

    def stored(self):
        return {"shift": self.shift}, {"means": self.means, "variances": self.variances}

    @classmethod
    def restored(cls, header, arrays):
        return cls(arrays["means"], arrays["variances"], header["shift"])

    def adapter(self, hmms):
        return ShiftAdapter(self)


@dataclass
class ShiftAdapter:
    toy: Toy

    def collect(self, parts, current):
        errors = np.concatenate([self._rows(p) - self.toy.means[p.states] for p in parts])
        weights = 1 / np.concatenate([self.toy.variances[p.states] for p in parts])
        return {"error": (weights * errors).sum(axis=0), "count": weights.sum(axis=0)}

    def fits(self, statistics):
        return set(statistics) == {"error", "count"}

    def adapted(self, statistics, methods):
        return Toy(self.toy.means, self.toy.variances, statistics["error"] / statistics["count"])

    def log_likelihoods(self, part, emissions):
        return ToyScorer(emissions).score(self._rows(part), part.states).diagonal()

    def _rows(self, part):
        return ToyScorer(self.toy).feed(part.frames, last=True)[part.rows]


def toy_model(lexicon, examples):
    """From 16 kHz samples, each with its phones' (name, start, end)."""
    dictionary = Dictionary.read(lexicon)
    names = ("SIL", *sorted({p for word in dictionary for p in dictionary[word][0].phones}))
    size, rows, labels = len(names), [], []
    for samples, phones in examples:
        rows.append(ToyScorer(Toy(0, 0)).feed(LogBands().open().feed(samples, True), True))
        labels.append(np.zeros(len(rows[-1]), int))
        for name, start, end in phones:
            labels[-1][round(start / 0.03) : round(end / 0.03)] = names.index(name)
    rows, labels = np.concatenate(rows), np.concatenate(labels)
    means = np.array([rows[labels == n].mean(axis=0) for n in range(size)])
    variances = np.array([rows[labels == n].var(axis=0) + 0.2 for n in range(size)])

    # HMM n is phone n without context, and HMM size + n in any. Each has two states of its own.
    own, classes = np.arange(size, dtype=np.int32), np.zeros(size, np.int32)
    hmms = Hmms(
        PhoneSet(names, "SIL"), classes, classes, np.tile(size + own[:, None, None], (4, 1, 1, 1)),
        np.tile(own, 2), np.arange(0, 4 * size + 1, 2, dtype=np.int32),
        np.arange(4 * size, dtype=np.int32),
        np.tile(np.array([[1, 1, 1], [0.7, 0.7, np.inf]], np.float32), (2 * size, 1)), own,
    )  # fmt: skip
    toy = Toy(*(np.tile(a.repeat(2, axis=0), (2, 1)).astype("f4") for a in (means, variances)))
    model = Model(LogBands(), hmms, toy, dictionary, {"acoustic_scale": 0.3, "garbage_rank": 0})
    return replace(
        model,
        durations=np.tile(np.array([8, 0.5], np.float32), (size, 1)),
        calibration=Calibration(loop_scale=0.3, garbage_shortfall=4.0),
    )
