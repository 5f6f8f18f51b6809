"""Everything that can be chosen about training."""

from dataclasses import dataclass, field, fields
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import NORMALISATIONS

UNITS = ("triphone", "within-word", "monophone", "whole-word", "head-body-tail", "cslu")
_CONFLICTS = (
    ("codebooks", "sat"), ("codebooks", "mmi"), ("codebooks", "allocation"),
    ("network", "sat"), ("network", "ranks"),
)  # fmt: skip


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
    allocation: str = _option(
        "frames",
        "How states share the Gaussians. The last two add a stage.",
        choices=("frames", "bic", "uniform"),
    )
    bic_weight: float = _option(
        0.0, "BIC's lambda; 0 for the one that gives --gaussians.", least=0, most=1000
    )
    realignments: int = _option(
        2, "After --allocation; 0 keeps the alignments fixed.", least=0, most=100
    )
    codebooks: int = _option(
        0, "Make a semi-continuous model with this many streams.", least=0, most=8
    )
    codewords: int = _option(256, "Gaussians in each codebook.", least=2, most=4096)
    mmi: int = _option(0, "Iterations of discriminative training.", least=0, most=100)
    target_words: str = _option("", "Words that get phones of their own, which alone MMI trains.")
    ranks: bool = _option(False, "Score states by their rank.")
    network: Any = _option("", "Train a neural network to score: cslu, tdnn or MODULE:FACTORY.")  # noqa: RUF009
    epochs: int = _option(8, "Of the network.", least=1, most=10_000)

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
        if not isinstance(self.target_words, str):
            object.__setattr__(self, "target_words", " ".join(self.target_words))
        chosen = {
            name
            for pair in _CONFLICTS
            for name in pair
            if getattr(self, name) != getattr(TrainingOptions, name)
        }
        for one, other in _CONFLICTS:
            if {one, other} <= chosen:
                raise InputError(f"{one} does not go with {other}; leave one out")
        if self.bic_weight and self.allocation != "bic":
            raise InputError("bic_weight needs allocation bic; add that")
        if self.target_words and self.units in ("whole-word", "head-body-tail"):
            raise InputError("with these units every word has its own; leave out target_words")
