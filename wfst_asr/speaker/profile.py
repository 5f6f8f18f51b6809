"""What is known of one speaker, or of a room, and the file that holds it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from wfst_asr.acoustic.emissions import adaptable
from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.speaker.statistics import Statistics, added
from wfst_asr.util.files import PathLike
from wfst_asr.util.tensor_files import TensorFormat, prefixed, unprefixed

METHODS = ("fmllr", "mllr", "map")
FORMAT = TensorFormat("profile", 1, private=True)  # it may hold a password
_PASSWORD = {"text": str, "usual_score": float, "recordings": int}


def checked_methods(methods: Iterable[str]) -> tuple[str, ...]:
    wanted = {methods} if isinstance(methods, str) else set(methods)
    if not wanted or not wanted <= set(METHODS):
        raise InputError(f"the methods of adaptation are {', '.join(METHODS)}; choose among them")
    return tuple(method for method in METHODS if method in wanted)


@dataclass(frozen=True, eq=False)
class Password:
    """A phrase, the score that its owner usually gets, and the recordings behind that figure.

    Its statistics are kept apart, so that only verified speech ever joins them.
    """

    text: str
    usual_score: float
    recordings: int
    statistics: Mapping[int, Statistics] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Profile:
    """What is known of one speaker's voice.

    Make one with `Recognizer.adapt`. It never changes, and more speech makes another.

    Attributes:
        model: the fingerprint of the model that it belongs to.
        methods: which of "fmllr", "mllr" and "map" are applied.
        seconds: how much speech it has learnt from.
    """

    model: str
    methods: tuple[str, ...] = METHODS
    seconds: float = 0.0
    name: str = ""
    group: str = ""
    password: Password | None = field(default=None, repr=False)
    statistics: Mapping[int, Statistics] = field(default_factory=dict, repr=False)  # by bandwidth
    source: str = field(default="the profile", repr=False)

    def __add__(self, other: Profile) -> Profile:
        """With the speech of both, and otherwise as the first."""
        if other.model != self.model:
            raise InputError(f"{self.source} belongs to another model; start a new one")
        merged = dict(self.statistics)
        try:
            for band, found in other.statistics.items():
                merged[band] = added(merged[band], found) if band in merged else found
        except (ValueError, LookupError):
            raise InputError(f"{self.source} is damaged; adapt again") from None
        methods = self.methods if self.statistics or not self.password else other.methods
        return replace(
            self, methods=methods, statistics=merged, seconds=round(self.seconds + other.seconds, 2)
        )

    def check(self, model: Model) -> None:
        """Raises an `InputError` unless the profile can be used with this model."""
        if self.model != model.fingerprint:
            raise InputError(
                f"{self.source} belongs to another model; use that one, or adapt again with this"
            )
        parts = self._all_statistics().values()
        if not all(adaptable(model.emissions).adapter(model.hmms).fits(found) for found in parts):
            raise InputError(f"{self.source} is damaged; adapt again")

    def _all_statistics(self) -> dict[str, Statistics]:
        parts = {
            "voice": self.statistics,
            "password": self.password.statistics if self.password else {},
        }
        return {f"{k}.{band}": found for k, part in parts.items() for band, found in part.items()}

    def save(self, path: PathLike) -> None:
        """Writes the profile to a file that only its owner can read."""
        header = {
            "model": self.model,
            "methods": self.methods,
            "seconds": self.seconds,
            "name": self.name,
            "group": self.group,
            "password": self.password and {key: getattr(self.password, key) for key in _PASSWORD},
        }
        arrays: dict[str, np.ndarray] = {}
        for name, found in self._all_statistics().items():
            arrays |= prefixed(f"{name}.", found)
        FORMAT.write(path, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> Profile:
        """Returns the profile in a file."""
        return read_profile(path)


def read_profile(path: PathLike, whole: bool = True) -> Profile:
    """Unless `whole`, without its statistics."""
    try:
        header, arrays = FORMAT.read(path, whole)

        def statistics(part: str) -> dict[int, Statistics]:
            bands = {key.split(".")[1] for key in arrays if key.startswith(f"{part}.")}
            return {int(band): unprefixed(f"{part}.{band}.", arrays) for band in bands}

        password = header["password"] or None
        if password:
            values = {key: kind(password[key]) for key, kind in _PASSWORD.items()}
            password = Password(**values, statistics=statistics("password"))
        return Profile(
            str(header["model"]),
            checked_methods(header["methods"]),
            float(header["seconds"]),
            str(header["name"]),
            str(header["group"]),
            password,
            statistics("voice"),
            str(path),
        )
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        if isinstance(error, InputError) and str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: not a usable profile ({error}); make one with adapt") from None
