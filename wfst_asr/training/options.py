"""Everything that can be chosen about training."""

from dataclasses import dataclass, field, fields
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import NORMALISATIONS

UNITS = ("triphone", "within-word", "monophone", "whole-word", "head-body-tail")


def _option(default: Any, about: str, **rules: Any) -> Any:
    """The rules are `choices`, or the `least` and `most` of a number."""
    return field(default=default, metadata={"about": about, **rules})


@dataclass(frozen=True)
class TrainingOptions:
    units: str = _option("triphone", "What each HMM stands for.", choices=UNITS)
    front_end: str = _option("kaldi", "The kind of cepstra.", choices=("kaldi", "mel", "lpc"))
    sample_rate: int = _option(0, "In hertz; 0 for the data's, up to 16000.", least=0, most=96000)
    frame_step: float = _option(0.01, "In seconds.", least=0.002, most=0.025)
    normalisation: str = _option("two-means", "Of each utterance.", choices=NORMALISATIONS)
    speed_perturbation: bool = _option(
        False, "Also train on copies at 0.9 and 1.1 times the speed."
    )
    states: int = _option(3, "HMM states for each phone of a unit.", least=1, most=10)
    method: str = _option(
        "baum-welch", "How frames are shared out.", choices=("baum-welch", "viterbi")
    )
    iterations: int = _option(
        16, "Of EM in each stage; a flat start gets twice that.", least=2, most=500
    )
    tied_states: int = _option(0, "Leaves of the trees; 0 to suit the data.", least=0, most=100_000)
    gaussians: int = _option(0, "In all; 0 to suit the data.", least=0, most=10_000_000)
    questions: str = _option("", "A file of phone sets for the trees, one a line; else automatic.")
    lda: bool = _option(False, "Add a stage on spliced frames, projected by LDA and MLLT.")
    sat: bool = _option(False, "Add a stage of speaker-adaptive training with fMLLR.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value, rules = getattr(self, option.name), option.metadata
            if value not in rules.get("choices", [value]):
                raise InputError(f"{option.name} must be one of {', '.join(rules['choices'])}")
            if "least" in rules and not (
                isinstance(value, int | type(option.default))
                and rules["least"] <= value <= rules["most"]
            ):
                raise InputError(f"{option.name} must be from {rules['least']} to {rules['most']}")
