"""An acoustic model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.acoustic import english
from wfst_asr.acoustic.calibration import Calibration
from wfst_asr.acoustic.emissions import EmissionModel, ScoringOptions
from wfst_asr.acoustic.hmms import Hmms, indexes
from wfst_asr.acoustic.model_file import FORMAT, read_model, write_model
from wfst_asr.acoustic.pretrained.sources import is_pretrained, read_pretrained
from wfst_asr.acoustic.scorer import UtteranceScorer
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.languages.codes import is_code, language_of
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.util.default_data import BUILT_IN, DEFAULT, MODELS
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike
from wfst_asr.util.tensor_files import kind_of

if TYPE_CHECKING:
    from wfst_asr.acoustic.ctc_vocabulary import Vocabulary
    from wfst_asr.acoustic.gaussian.mixtures import Mixtures
    from wfst_asr.acoustic.neural.windowed import WindowedNeural
else:  # for tools that evaluate annotations
    Vocabulary = Mixtures = Any

_ENGLISH: dict[str, Any] = {"language": "en"}
LexiconSource = PathLike | Mapping[str, str | Sequence[str]]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """A front end, HMMs, what their states emit, and a dictionary.

    Attributes:
        options: the search options that suit this model better than the defaults.
        durations: for each phone, the shape and scale of a gamma distribution of its rows.
        calibration: how its scores turn into confidences.
        language: the code of its language, or "" if that is not known.
    """

    front_end: ModelFrontEnd
    hmms: Hmms
    emissions: EmissionModel
    dictionary: Dictionary
    options: Mapping[str, float]
    durations: np.ndarray | None
    calibration: Calibration
    language: str

    def __init__(
        self,
        front_end: ModelFrontEnd,
        hmms: Hmms,
        emissions: EmissionModel | Mixtures,
        dictionary: Dictionary,
        options: Mapping[str, float] | None = None,
        durations: np.ndarray | None = None,
        calibration: Calibration | None = None,
        language: str = "",
        **gaussians: Mixtures | np.ndarray | None,
    ) -> None:
        """`gaussians` lets `dataclasses.replace` set `mixtures`, `adapted` and `ranks`."""
        own: Any = emissions
        if not isinstance(emissions, EmissionModel):
            from wfst_asr.acoustic.gaussian.emissions import Gaussians

            own = Gaussians(emissions)
        own = replace(own, **gaussians) if gaussians else own
        vars(self).update(
            front_end=front_end, hmms=hmms, emissions=own, dictionary=dictionary,
            options=options or {}, durations=durations, calibration=calibration or Calibration(),
            language=language_of(language).code,
        )  # fmt: skip
        if not indexes(hmms.tied, own.tied_states):
            raise ValueError("an HMM uses a tied state that has no density")
        if (dimension := front_end.dimension) and not own.fits(dimension):
            raise ValueError("the front end and the emission model differ in dimension")
        if durations is not None and not (
            durations.shape == (len(hmms.phones.names), 2) and (durations > 0).all()
        ):
            raise ValueError("a duration is impossible")

    def __repr__(self) -> str:
        return f"<Model: {self.kind}, {self.tied_states} tied states>"

    @property
    def kind(self) -> str:
        """One of "continuous", "tied-mixture", "semi-continuous", "neural" or "ctc"."""
        return self.emissions.kind

    @property
    def tied_states(self) -> int:
        """The number of columns in a matrix of scores."""
        return self.emissions.tied_states

    @property
    def step(self) -> float:
        """The seconds from one row of scores to the next."""
        return self.front_end.frame_step * self.emissions.stride

    @property
    def fingerprint(self) -> str:
        """A digest of its emission model, by which a speaker's profile knows it."""
        return self.emissions.fingerprint

    @property
    def mixtures(self) -> Mixtures:
        """Its Gaussians. A streaming neural or CTC model has no such attribute."""
        return self.emissions.mixtures  # type: ignore[attr-defined]

    @property
    def adapted(self) -> Mixtures | None:
        """Its Gaussians for speaker-adapted features, or None if it has none."""
        return getattr(self.emissions, "adapted", None)

    @property
    def ranks(self) -> np.ndarray | None:
        """The log-likelihood of each rank, or None unless states are scored by their ranks."""
        return getattr(self.emissions, "ranks", None)

    @property
    def network(self) -> WindowedNeural | None:
        """Its network over a window of frames, or None if it is of another kind."""
        from wfst_asr.acoustic.neural.windowed import WindowedNeural

        return self.emissions if isinstance(self.emissions, WindowedNeural) else None

    def grammar_language(self, given: str | None = None) -> str | None:
        """Returns the language to compile grammars in: the `given` one, or its own.

        An English model leaves that to the grammar.
        """
        return given or (None if language_of(self.language).is_english else self.language or None)

    def open_scorer(self, options: ScoringOptions | None = None) -> UtteranceScorer:
        """Returns a scorer for one utterance."""
        return self.emissions.open(self.front_end, self.hmms, options or ScoringOptions())

    @classmethod
    def load(cls, source: PathLike = DEFAULT, *, encoding: str | None = None) -> Model:
        """Opens "en-us", "en-neural", "en-large", a model file, or a CMU Sphinx model's folder.

        It also opens a CTC model: one of Hugging Face's by its hub name or folder, or an ONNX
        file in a layout of sherpa-onnx. `encoding` is that of a Sphinx folder's dictionary, if
        it is not in Unicode.
        """
        try:
            if source == DEFAULT:
                return cls(**english.model_parts() | _ENGLISH)
            if source in BUILT_IN:
                return cls(
                    **english.neural_parts(read_model(MODELS / f"{source}.model")) | _ENGLISH
                )
            if is_pretrained(source):
                return cls._pretrained(source)
            if Path(source).is_dir():
                from wfst_asr.acoustic.sphinx import import_sphinx, sphinx_dictionary

                with text_encoding(encoding):
                    return cls(*import_sphinx(Path(source)), sphinx_dictionary(Path(source)))
            return cls(**read_model(source))
        except (ValueError, LookupError, TypeError, OverflowError) as error:
            if isinstance(error, InputError) and (
                source in BUILT_IN or Path(source).name in str(error) or is_pretrained(source)
            ):
                raise
            raise InputError(
                f"{source}: not a usable model ({error}); give {', '.join(BUILT_IN)}, a whole "
                "model file or the folder of a CMU Sphinx model"
            ) from None

    @classmethod
    def _pretrained(cls, source: PathLike) -> Model:
        from wfst_asr.acoustic.ctc import CtcScores
        from wfst_asr.acoustic.pretrained.front_end import CtcFrontEnd

        found = read_pretrained(source)
        language = found.language if is_code(found.language) else None
        model = cls.ctc(found.tokens, found.blank, language=language)
        assert isinstance(model.emissions, CtcScores)
        return replace(model, front_end=CtcFrontEnd(found.network, model.emissions, found.hop))

    @classmethod
    def ctc(
        cls,
        tokens: Vocabulary,
        blank: int | str | None = None,
        frame_step: float = 0.02,
        *,
        encoding: str | None = None,
        language: str | None = None,
    ) -> Model:
        """Returns a model for `decode_scores` on the log-probabilities or logits of a CTC model.

        Args:
            tokens: those of its columns, a table from each to its column, or the vocabulary
                file or folder of Hugging Face, fairseq, NeMo, k2 or SentencePiece.
            blank: its token, its column, "first" or "last". By default it is found by its name,
                or else follows the last token.
            frame_step: the seconds from one row to the next.
            encoding: that of a file which is not in Unicode.
            language: the code of its language, such as "de".
        """
        from wfst_asr.acoustic import ctc
        from wfst_asr.acoustic.ctc_vocabulary import read_vocabulary
        from wfst_asr.frontend.cepstral import CepstralFrontEnd, GivenCepstra
        from wfst_asr.lexicon.spellings import Spellings

        with text_encoding(encoding):
            listed, column = read_vocabulary(tokens, blank)
        hmms = ctc.ctc_hmms(listed, column)
        if not 1e-3 <= frame_step <= 1:
            raise InputError("a frame step must be from 0.001 to 1; give it in seconds")
        given = GivenCepstra(frame_step=frame_step, window_length=frame_step, size=len(listed))
        return cls(
            CepstralFrontEnd(given, "none", layout="1s_c"),
            hmms,
            ctc.CtcScores.of(listed, column),
            Spellings(hmms.phones),
            ctc.OPTIONS,
            calibration=Calibration(greedy=True),
            language=language or "",
        )

    def pronouncer(
        self,
        lexicon: LexiconSource | None = None,
        strict: bool = False,
        letter_to_sound: PathLike | None = None,
        language: str | None = None,
    ) -> Pronouncer:
        """Returns what looks words up in `lexicon`, and then in the model's dictionary."""
        extra = [] if lexicon is None else [Dictionary.of(lexicon)]
        guesser = None
        if letter_to_sound is not None:
            from wfst_asr.lexicon.letter_to_sound import LetterToSound

            guesser = LetterToSound.load(letter_to_sound)
        dictionaries = [*extra, self.dictionary]
        return Pronouncer(
            self.hmms.phones, dictionaries, strict, guesser, language or self.language
        )

    def save(self, path: PathLike) -> None:
        """Writes the model as one file, which `load` reads."""
        write_model(path, vars(self))


def is_model(source: PathLike) -> bool:
    if source in BUILT_IN or Path(source).is_dir() or is_pretrained(source):
        return True
    return kind_of(source) == FORMAT.kind
