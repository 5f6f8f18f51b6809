"""Everything that can be chosen about training."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, TypedDict

from wfst_asr.acoustic.neural.windowed import Factory
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import NORMALISATIONS
from wfst_asr.util.files import PathLike

UNITS = ("triphone", "within-word", "monophone", "whole-word", "head-body-tail", "cslu")
_CONFLICTS = (
    ("codebooks", "sat"), ("codebooks", "mmi"), ("codebooks", "allocation"),
    ("network", "sat"), ("network", "ranks"),
)  # fmt: skip


def _option(preset: str, default: Any, about: str, **rules: Any) -> Any:
    """The rules are `choices`, or the `least` and `most` of a number."""
    return field(default=default, metadata={"preset": preset, "about": about, **rules})


_gaussian, _neural, _shared = (partial(_option, name) for name in ("gaussian", "neural", ""))


def options_of(preset: str) -> list[str]:
    """Returns the names of the options that only this preset takes."""
    return [o.name for o in fields(TrainingOptions) if o.metadata["preset"] == preset]


@dataclass(frozen=True)
class TrainingOptions:
    """The options of training. Each is a keyword of `train`, and a flag of the command."""

    units: str = _shared("triphone", "What each HMM stands for.", choices=UNITS)
    front_end: str = _gaussian("kaldi", "The kind of cepstra.", choices=("kaldi", "mel", "lpc"))
    sample_rate: int = _shared(0, "In hertz; 0 for the data's, up to 16000.", least=0, most=96000)
    frame_step: float = _gaussian(0.01, "In seconds.", least=0.002, most=0.025)
    normalisation: str = _gaussian("two-means", "Of each utterance.", choices=NORMALISATIONS)
    speed_perturbation: bool = _gaussian(
        False, "Also train on copies at 0.9 and 1.1 times the speed."
    )
    states: int = _gaussian(3, "HMM states for each phone of a unit.", least=1, most=10)
    method: str = _gaussian(
        "baum-welch", "How frames are shared out.", choices=("baum-welch", "viterbi")
    )
    iterations: int = _gaussian(
        12, "Of EM in each stage; a flat start gets twice that.", least=2, most=500
    )
    tied_states: int = _shared(0, "Leaves of the trees; 0 to suit the data.", least=0, most=100_000)
    gaussians: int = _gaussian(0, "In all; 0 to suit the data.", least=0, most=10_000_000)
    questions: str = _gaussian(
        "", "A file of phone sets for the trees, one a line; else automatic."
    )
    lda: bool | None = _gaussian(
        None, "Add a stage on spliced frames, projected by LDA and MLLT; by default if it suits."
    )
    sat: bool = _gaussian(False, "Add a stage of speaker-adaptive training with fMLLR.")
    allocation: str = _gaussian(
        "frames",
        "How states share the Gaussians. The last two add a stage.",
        choices=("frames", "bic", "uniform"),
    )
    bic_weight: float = _gaussian(
        0.0, "BIC's lambda; 0 for the one that gives --gaussians.", least=0, most=1000
    )
    realignments: int = _gaussian(
        2, "After --allocation; 0 keeps the alignments fixed.", least=0, most=100
    )
    codebooks: int = _gaussian(
        0, "Make a semi-continuous model with this many streams.", least=0, most=8
    )
    codewords: int = _gaussian(256, "Gaussians in each codebook.", least=2, most=4096)
    mmi: int = _gaussian(0, "Iterations of discriminative training.", least=0, most=100)
    target_words: str = _gaussian("", "Words that get phones of their own, which alone MMI trains.")
    ranks: bool = _gaussian(False, "Score states by their rank.")
    network: Any = _gaussian("", "Train a neural network to score: cslu, tdnn or MODULE:FACTORY.")  # noqa: RUF009
    epochs: int = _shared(8, "Of a neural model.", least=1, most=10_000)
    preset: str = _shared(
        "gaussian", "neural makes a model like en-neural.", choices=("gaussian", "neural")
    )
    init: str = _neural("", "A neural model to fine-tune, or any other to make first alignments.")
    noise: str = _neural("", "A folder of recordings without speech, to mix in.")
    minutes: float = _neural(
        0.0, "Fit the steps into this time, if --epochs would take longer.", least=0, most=1e6
    )
    learning_rate: float = _neural(0.0, "At its peak; 0 to suit the start.", least=0, most=1)
    width: int = _neural(192, "Channels in each block.", least=8, most=2048)
    blocks: int = _neural(8, "Of a convolution and a perceptron each.", least=1, most=64)
    device: str = _neural("cpu", "Where torch trains, such as cuda.")
    plot: str = _neural("", "Keep a picture of the learning curves in this file.")
    calibration: float = _shared(
        4.0, "Minutes of speech to fit confidences on, at most; 0 for none.", least=0, most=1000
    )
    add_blocks: int = _neural(0, "Make the neural model of --init deeper.", least=0, most=64)
    rooms: str = _neural("", "A folder of impulse responses of rooms, to hear the speech in.")
    encoder: str = _neural("", "Train on this Whisper model's encoder: its hub name or folder.")
    encoder_layers: int = _neural(0, "Use only its first layers; 0 for all.", least=0, most=64)
    rank: int = _neural(0, "Also train changes of this rank to the encoder.", least=0, most=1024)
    teacher: str = _neural("", "A stronger neural model, whose posteriors it learns too.")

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
        for name in ("init", "noise", "plot", "rooms", "encoder", "teacher"):
            object.__setattr__(self, name, str(getattr(self, name) or ""))
        if self.init or self.encoder or self.teacher:
            object.__setattr__(self, "preset", "neural")
        chosen = {o.name for o in fields(self) if getattr(self, o.name) != o.default}
        chosen -= set() if self.lda else {"lda"}
        if self.rank and self.preset != "neural":
            raise InputError("rank needs an encoder; add --encoder openai/whisper-base")
        if self.preset == "neural":
            if unfit := chosen & set(options_of("gaussian")):
                raise InputError(f"{min(unfit)} does not go with the neural preset; leave it out")
            if self.units not in UNITS[:3]:
                raise InputError(f"the neural preset's units are {', '.join(UNITS[:3])}")
        elif unfit := chosen & set(options_of("neural")):
            raise InputError(f"{min(unfit)} needs the neural preset; add --preset neural")
        for one, other in _CONFLICTS:
            if {one, other} <= chosen:
                raise InputError(f"{one} does not go with {other}; leave one out")
        if self.encoder_layers and not self.encoder:
            raise InputError("encoder_layers needs an encoder; add --encoder openai/whisper-base")
        if self.bic_weight and self.allocation != "bic":
            raise InputError("bic_weight needs allocation bic; add that")
        if self.target_words and self.units in ("whole-word", "head-body-tail"):
            raise InputError("with these units every word has its own; leave out target_words")


class TrainingKeywords(TypedDict, total=False):
    """The fields of `TrainingOptions`, as keywords that an editor and mypy can see."""

    units: str
    front_end: str
    sample_rate: int
    frame_step: float
    normalisation: str
    speed_perturbation: bool
    states: int
    method: str
    iterations: int
    tied_states: int
    gaussians: int
    questions: str
    lda: bool | None
    sat: bool
    allocation: str
    bic_weight: float
    realignments: int
    codebooks: int
    codewords: int
    mmi: int
    target_words: str | Sequence[str]
    ranks: bool
    network: str | Factory
    epochs: int
    preset: str
    init: PathLike
    noise: PathLike
    minutes: float
    learning_rate: float
    width: int
    blocks: int
    add_blocks: int
    device: str
    plot: PathLike
    rooms: PathLike
    encoder: PathLike
    encoder_layers: int
    rank: int
    teacher: PathLike
    calibration: float
