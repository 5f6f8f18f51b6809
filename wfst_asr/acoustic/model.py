"""An acoustic model, and the versioned file that holds one."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from wfst_asr.acoustic import english
from wfst_asr.acoustic.hmms import Hmms, indexes
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.sphinx import import_sphinx
from wfst_asr.default_data import DEFAULT, default_data
from wfst_asr.errors import InputError
from wfst_asr.files import PathLike
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.letter_to_sound import LetterToSound
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.lexicon.pronouncer import Pronouncer
from wfst_asr.tensor_files import TensorFormat, kind_of

FORMAT = TensorFormat("model", 1)
_HMM_ARRAYS = [item.name for item in fields(Hmms) if item.name != "phones"]
_MIXTURE_ARRAYS = [item.name for item in fields(Mixtures)]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A front end, HMMs, their densities and a dictionary.

    Attributes:
        options: the search options that suit this model better than the defaults.
        durations: for each phone, the shape and scale of a gamma distribution of its frames.
        adapted: the same Gaussians as trained on speaker-adapted features. If they are there,
            `mixtures` only serves a first pass.
    """

    front_end: CepstralFrontEnd
    hmms: Hmms
    mixtures: Mixtures
    dictionary: Dictionary
    options: Mapping[str, float] = field(default_factory=dict)
    durations: np.ndarray | None = None
    adapted: Mixtures | None = None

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

    def __repr__(self) -> str:
        return f"<Model: {self.mixtures.kind}, {self.tied_states} tied states>"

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
            return _read(Path(source))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{source}: not a usable model ({error}); give {DEFAULT}, a whole model "
                "file or the folder of a CMU Sphinx model"
            ) from None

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
        arrays = {f"hmms.{name}": getattr(self.hmms, name) for name in _HMM_ARRAYS}
        arrays |= {f"mixtures.{name}": getattr(self.mixtures, name) for name in _MIXTURE_ARRAYS}
        if self.adapted:
            arrays |= {f"adapted.{name}": getattr(self.adapted, name) for name in _MIXTURE_ARRAYS}
        if self.durations is not None:
            arrays["durations"] = self.durations
        arrays["dictionary"] = np.frombuffer(self.dictionary.text.encode(), np.uint8)
        header = {
            "front_end": self.front_end.to_json(),
            "phones": asdict(self.hmms.phones),
            "options": dict(self.options),
        }
        FORMAT.write(path, header, arrays)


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


def _read(path: Path) -> Model:
    header, arrays = FORMAT.read(path)
    phones = header["phones"]

    def mixtures(prefix: str) -> Mixtures:
        return Mixtures(*(arrays[f"{prefix}.{name}"] for name in _MIXTURE_ARRAYS))

    return Model(
        CepstralFrontEnd.from_json(header["front_end"]),
        Hmms(
            PhoneSet(tuple(phones["names"]), phones["silence"], tuple(phones["noises"])),
            *(arrays[f"hmms.{name}"] for name in _HMM_ARRAYS),
        ),
        mixtures("mixtures"),
        Dictionary(arrays["dictionary"].tobytes().decode(), f"{path} (dictionary)"),
        header["options"],
        arrays.get("durations"),
        mixtures("adapted") if "adapted.means" in arrays else None,
    )
