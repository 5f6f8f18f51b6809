"""An acoustic model."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from wfst_asr.acoustic import ctc, english
from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.hmms import Hmms, indexes
from wfst_asr.acoustic.model_file import FORMAT, read_model, write_model
from wfst_asr.acoustic.neural.windowed import Network
from wfst_asr.acoustic.sphinx import import_sphinx
from wfst_asr.default_data import DEFAULT, default_data
from wfst_asr.errors import InputError
from wfst_asr.files import PathLike
from wfst_asr.frontend.cepstral import CepstralFrontEnd, GivenCepstra
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.letter_to_sound import LetterToSound
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.tensor_files import kind_of


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A front end, HMMs, their densities and a dictionary.

    Attributes:
        options: the search options that suit this model better than the defaults.
        durations: for each phone, the shape and scale of a gamma distribution of its frames.
        adapted: the same Gaussians as trained on speaker-adapted features. If they are there,
            `mixtures` only serves a first pass.
        ranks: the log-likelihood of each rank, if states are scored by that.
        network: what scores in place of the Gaussians.
    """

    front_end: CepstralFrontEnd
    hmms: Hmms
    mixtures: Mixtures
    dictionary: Dictionary
    options: Mapping[str, float] = field(default_factory=dict)
    durations: np.ndarray | None = None
    adapted: Mixtures | None = None
    ranks: np.ndarray | None = None
    network: Network | None = None

    def __post_init__(self) -> None:
        if not indexes(self.hmms.tied, self.tied_states):
            raise ValueError("an HMM uses a tied state that has no density")
        if self.front_end.dimension != self.mixtures.means.shape[2]:
            raise ValueError("the front end and the Gaussians differ in dimension")

        if self.adapted and self.adapted.weights.shape != self.mixtures.weights.shape:
            raise ValueError("the adapted and the unadapted Gaussians differ in number")
        if (gammas := self.durations) is not None and not (
            gammas.shape == (len(self.hmms.phones.names), 2) and (gammas > 0).all()
        ):
            raise ValueError("a duration is impossible")
        if self.ranks is not None and not (
            self.ranks.ndim == 1 < self.ranks.size and np.isfinite(self.ranks).all()
        ):
            raise ValueError("a rank's likelihood is impossible")
        if self.network and not self.network.fits(self.tied_states, self.front_end.dimension):
            raise ValueError("the network does not fit the HMMs or the front end")

    def __repr__(self) -> str:
        return f"<Model: {self.kind}, {self.tied_states} tied states>"

    @property
    def kind(self) -> str:
        """One of "continuous", "tied-mixture", "semi-continuous", "neural" or "ctc"."""
        if isinstance(self.dictionary, ctc.Spellings):
            return "ctc"
        return "neural" if self.network else self.mixtures.kind

    @property
    def tied_states(self) -> int:
        """The number of columns in a matrix of scores."""
        return len(self.mixtures.weights)

    @cached_property
    def fingerprint(self) -> str:
        """Of its Gaussians, by which a speaker's profile knows it."""
        mixtures = self.adapted or self.mixtures
        parts = (mixtures.means, mixtures.variances, mixtures.codebook.astype(np.int32))
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:32]

    @classmethod
    def load(cls, source: PathLike = DEFAULT) -> Model:
        """Opens "en-us", a model file, or the folder of a CMU Sphinx model."""
        try:
            if source == DEFAULT:
                return _english()
            if Path(source).is_dir():
                return cls(*import_sphinx(Path(source)), _beside(Path(source)))
            return cls(**read_model(source))
        except (ValueError, LookupError, TypeError, OverflowError) as error:
            if isinstance(error, InputError) and (
                source == DEFAULT or Path(source).name in str(error)
            ):
                raise
            raise InputError(
                f"{source}: not a usable model ({error}); give {DEFAULT}, a whole model "
                "file or the folder of a CMU Sphinx model"
            ) from None

    @classmethod
    def ctc(
        cls, tokens: Sequence[str] | PathLike, blank: int | None = None, frame_step: float = 0.02
    ) -> Model:
        """For `decode_scores` on the log-probabilities of your own CTC model.

        Args:
            tokens: those of its columns, or a file that lists them.
            blank: its column. By default it is found by its name, or else is the first.
            frame_step: the seconds from one row to the next.
        """
        listed = ctc.read_tokens(tokens) if isinstance(tokens, str | os.PathLike) else tokens
        hmms, zeros = ctc.ctc_hmms(listed, blank), np.zeros(len(listed), np.int32)
        if not 1e-3 <= frame_step <= 1:
            raise InputError("a frame step must be from 0.001 to 1; give it in seconds")
        given = GivenCepstra(frame_step=frame_step, window_length=frame_step, size=1)
        unit = np.ones((1, 1, 1), np.float32)
        unused = Mixtures(unit, unit, unit.repeat(len(zeros), axis=0), zeros, zeros[:1])
        front_end = CepstralFrontEnd(given, "none", layout="1s_c")
        return cls(front_end, hmms, unused, ctc.Spellings(hmms.phones), ctc.OPTIONS)

    def pronouncer(
        self,
        lexicon: PathLike | None = None,
        strict: bool = False,
        letter_to_sound: PathLike | None = None,
    ) -> Pronouncer:
        """Looks words up in the file `lexicon` and then in the model's dictionary."""
        extra = [] if lexicon is None else [Dictionary.read(lexicon)]
        guesser = None if letter_to_sound is None else LetterToSound.load(letter_to_sound)
        return Pronouncer(self.hmms.phones, [*extra, self.dictionary], strict, guesser)

    def save(self, path: PathLike) -> None:
        if self.kind == "ctc":
            raise InputError("a CTC model is only its tokens, so it is not saved; keep those")
        write_model(self, path)


def _english() -> Model:
    front_end, hmms, mixtures = import_sphinx(default_data() / "en-us")
    means = replace(front_end.means, channel=english.CHANNEL, channel_frames=english.CHANNEL_FRAMES)
    return Model(
        replace(front_end, means=means),
        hmms,
        mixtures,
        english.dictionary(),
        english.OPTIONS,
        english.durations(hmms.phones),
    )


def is_model(source: PathLike) -> bool:
    return source == DEFAULT or Path(source).is_dir() or kind_of(source) == FORMAT.kind


def _beside(folder: Path) -> Dictionary:
    """The dictionary in a Sphinx model's folder or next to it, if there is just one."""
    for place in (folder, folder.resolve().parent):
        found = [path for path in place.iterdir() if path.suffix in (".dic", ".dict")]
        if len(found) == 1:
            return Dictionary.read(found[0])
    return Dictionary()
