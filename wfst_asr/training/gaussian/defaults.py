"""What the data decides, unless an option does."""

from wfst_asr.training.data import TrainingData
from wfst_asr.training.options import TrainingOptions

_LEAST_SECONDS = 600.0
_SMALL_VOCABULARY = 500


def wants_lda(options: TrainingOptions, data: TrainingData) -> bool:
    """Returns whether to use LDA.

    Given features may be wide already, so they get none. Nor do Gaussians that another kind of
    model will replace.
    """
    if options.lda is not None:
        return options.lda
    is_audio = data.recordings[0].offset is None
    return _is_ample(options, data) and is_audio and not (options.codebooks or options.network)


def leaves_per_root(options: TrainingOptions, data: TrainingData) -> int:
    """Returns the tied states to allow for each unit of the square root of the seconds.

    Few words have few contexts that differ.
    """
    return 6 if len(data.entries) <= _SMALL_VOCABULARY and _is_ample(options, data) else 9


def decoding(options: TrainingOptions, data: TrainingData) -> dict[str, float]:
    """Spliced frames overlap, and on little speech their Gaussians are too sure of themselves.

    The best acoustic scale was 0.05 with 30 minutes of AN4, and 0.08 with five hours of books.
    """
    hours = sum(data.seconds) / 3600
    scale = min(max(0.053 * hours**0.25, 0.05), 0.08) if wants_lda(options, data) else 0.08
    return {"acoustic_scale": round(scale, 3), "word_cost": 0.0, "beam": 13.0}


def _is_ample(options: TrainingOptions, data: TrainingData) -> bool:
    """Whether these are triphones, with enough speech to refine them."""
    return options.units in ("triphone", "within-word") and sum(data.seconds) >= _LEAST_SECONDS
