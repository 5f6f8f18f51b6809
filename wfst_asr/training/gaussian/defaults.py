"""What the data decides, unless an option does."""

from collections import Counter

from wfst_asr.training.data import TrainingData
from wfst_asr.training.options import TrainingOptions
from wfst_asr.training.units import SILENCE, Entries, with_own_phones

_LEAST_SECONDS = 600.0
_SMALL_VOCABULARY = 500
_SHORT_PHONES = 4
_ENOUGH_EXAMPLES = 20  # of a word, or of a phone


def wants_lda(options: TrainingOptions, data: TrainingData) -> bool:
    """Not for given features, which may be wide already, or Gaussians that only make way."""
    if options.lda is not None:
        return options.lda
    is_audio = data.recordings[0].offset is None
    return _is_ample(options, data) and is_audio and not (options.codebooks or options.network)


def entries_to_train(options: TrainingOptions, data: TrainingData) -> Entries:
    """In a small vocabulary, the short and frequent words get phones of their own.

    Letters and digits are stressed and slow, which the same phones in longer words are not. A phone
    is only divided if both halves have enough examples, so that new words can still be spelt.
    """
    entries = data.entries
    if options.target_words is not None or not _has_few_words(options, data):
        return entries
    counts = Counter(word for recording in data.recordings for word in recording.words or ())
    words, inside, outside = [], Counter[str](), Counter[str]()
    for word, count in counts.items():
        phones = entries[word][0].phones
        is_chosen = count >= _ENOUGH_EXAMPLES and len(phones) <= _SHORT_PHONES
        words += [word] * is_chosen
        (inside if is_chosen else outside).update(phones * count)
    divided = {phone for phone, count in (inside & outside).items() if count >= _ENOUGH_EXAMPLES}
    return with_own_phones(entries, words, divided - {SILENCE})


def leaves_per_root(options: TrainingOptions, data: TrainingData) -> int:
    """For the square root of the seconds. Few words have few contexts that differ."""
    return 6 if _has_few_words(options, data) else 9


def decoding(options: TrainingOptions, data: TrainingData) -> dict[str, float]:
    """Spliced frames overlap, and on little speech their Gaussians are too sure of themselves.

    The best acoustic scale was 0.05 with half an hour of AN4, and 0.08 with five hours of books.
    """
    hours = sum(data.seconds) / 3600
    scale = min(max(0.053 * hours**0.25, 0.05), 0.08) if wants_lda(options, data) else 0.08
    return {"acoustic_scale": round(scale, 3), "word_cost": 0.0, "beam": 13.0}


def _has_few_words(options: TrainingOptions, data: TrainingData) -> bool:
    return len(data.entries) <= _SMALL_VOCABULARY and _is_ample(options, data)


def _is_ample(options: TrainingOptions, data: TrainingData) -> bool:
    """Whether these are triphones, with enough speech to refine them."""
    return options.units in ("triphone", "within-word") and sum(data.seconds) >= _LEAST_SECONDS
