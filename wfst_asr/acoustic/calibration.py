"""What has been measured of a model's scores, so that confidence and garbage suit them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

# Those of en-us, from `recipes.en_us.confidence`. `search/confidence.py` makes the features.
WEIGHTS = {
    "word": (-2.141, 0.074, 0.637, 0.164, 0.147, 0.562, 0.856),
    "dictated word": (-0.953, 0.067, 0.193, 0.189, 0.07, 0.271, -0.439),
    "utterance": (-1.564, -0.238, 0.332, 0.626, 0.395, 0.269, -0.04, 0.267, 1.086, -1.905),
    "phrase": (-7.797, 0.164, 0.833, 0.606, -0.547, -0.368, 1.289, 1.65, 2.244),
}
# These weights are a perceptron with one hidden layer. `search/risks.py` makes its input.
RISK, RISK_FEATURES, RISK_UNITS = "risk", 49, 24
RISK_THRESHOLD = 0.45  # of rejection, for a model that has them
RISK_WEIGHTS = (RISK_FEATURES + 2) * RISK_UNITS + 1
# A model may also have weights for a phrase that is said as a wake word.
WAKE = "wake"
_SIZES = {kind: [len(own)] for kind, own in WEIGHTS.items()} | {WAKE: [3]}
_SIZES[RISK] = [RISK_WEIGHTS, RISK_WEIGHTS - 8 * RISK_UNITS]  # some lack the last eight features


@dataclass(frozen=True)
class Calibration:
    """The defaults are en-us's.

    Attributes:
        weights: of the logistic regression for each kind of confidence, in place of WEIGHTS.
            With those of RISK, a grammar's results are also held against their rivals.
            Without those of WAKE, a wake word has the confidence of any other phrase.
        greedy: whether the scores are a CTC model's log-probabilities. The phone loop then has no
            weights, and a confidence is a path's probability against the loop's.
        loop_scale: of the acoustic scores against the phone loop's bigram.
        garbage_shortfall: how far garbage falls behind that loop, in log-likelihood a row.
        phrase_cost: of a phrase that is spotted, against garbage.
        skip_cost, extra_cost: in alignment, of leaving a word out, and of speech without words.
        alignment_beam: must let a run of words be left out.
    """

    weights: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    greedy: bool = False
    loop_scale: float = 0.125
    garbage_shortfall: float = 2.2
    phrase_cost: float = 4.0
    skip_cost: float = 12.0
    extra_cost: float = 12.0
    alignment_beam: float = 44.0

    def __post_init__(self) -> None:
        weights = {kind: tuple(map(float, own)) for kind, own in dict(self.weights).items()}
        object.__setattr__(self, "weights", weights)
        if not (
            all(len(own) in _SIZES.get(kind, ()) for kind, own in weights.items())
            and all(math.isfinite(sum(own)) for own in weights.values())
            and all(0 <= getattr(self, item.name) < 1e6 for item in fields(self)[1:])
            and min(self.loop_scale, self.alignment_beam) > 0
        ):
            raise ValueError("the calibration is impossible")

    def confidence(self, kind: str, features: list[float]) -> float:
        weights = self.weights.get(kind) or WEIGHTS[kind]
        logit = sum(w * x for w, x in zip(weights, features, strict=True))
        return min(round(0.5 + 0.5 * math.tanh(logit / 2), 4), 0.9999)  # nothing is certain

    def risks(self, features: list[list[float]]) -> list[float]:
        """Returns, for each row of features, minus the log of the chance that it is no fault."""
        first, biases, last, bias = self._perceptron
        return np.logaddexp(
            0, np.maximum(np.array(features)[:, : len(first)] @ first + biases, 0) @ last + bias
        ).tolist()

    @cached_property
    def _perceptron(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        *weights, bias = self.weights[RISK]
        rows = np.reshape(weights, (-1, RISK_UNITS))
        return rows[:-2], rows[-2], rows[-1], bias
