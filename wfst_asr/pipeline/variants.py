"""One model as it suits each bandwidth and each speaker."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.acoustic.emissions import Compensable, adaptable
from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError, log
from wfst_asr.util.files import PathLike
from wfst_asr.util.sharing import Lock

if TYPE_CHECKING:
    from wfst_asr.speaker.profile import Profile
    from wfst_asr.speaker.store import SpeakerStore


class ModelVariants:
    """`hz` is always the audio's bandwidth, or None for all that the model expects."""

    def __init__(self, stored: Model, used: Model) -> None:
        """Profiles belong to `stored`. `used` may have a user's own parts in place of its own."""
        self.stored, self._lock = stored, Lock()
        self._unadapted: dict[int | None, Model] = {None: used}
        self._reported: set[int | None] = {None}

    def unadapted(self, hz: int | None = None) -> Model:
        with self._lock:
            if hz is not None and hz not in self._unadapted:
                model = self._unadapted[None]
                emissions = model.emissions
                if isinstance(emissions, Compensable) and (
                    narrow := emissions.for_band(model.front_end, hz)
                ):
                    model = replace(model, front_end=narrow[0], emissions=narrow[1])
                self._unadapted[hz] = model
            return self._unadapted[hz]

    def report(self, hz: int | None) -> None:
        """Warns once of each narrow band."""
        with self._lock:
            if hz not in self._reported:
                self._reported.add(hz)
                same = self.unadapted(hz) is self.unadapted()
                log.warning(
                    "the audio has nothing above %d Hz, but the model expects it; %s", hz,
                    "train a model on such audio" if same else "compensating",
                )  # fmt: skip

    def adapted(self, profile: Profile, hz: int | None) -> Model:
        model = self.unadapted(hz)
        if (statistics := profile.statistics.get(hz or 0)) is None:
            return model
        adapter = adaptable(model.emissions).adapter(model.hmms)
        try:
            with np.errstate(all="ignore"):
                return replace(model, emissions=adapter.adapted(statistics, profile.methods))
        except ValueError:
            raise InputError(f"{profile.source} is damaged; adapt again") from None


class Voice:
    """Whose voice is expected, and the model as it is adapted to them.

    Attributes:
        lock: must be held between reading `speaker` and setting what was made from it.
    """

    def __init__(
        self, models: ModelVariants, speaker: Profile | SpeakerStore | PathLike | None
    ) -> None:
        if isinstance(speaker, str | os.PathLike):
            from wfst_asr.speaker.profile import Profile

            speaker = Profile.load(speaker)
        self._models, self.speaker, self.lock = models, speaker, Lock()
        self._adapted: dict[int | None, tuple[Profile, Model]] = {}
        if profile := self.profile:
            profile.check(models.stored)

    @property
    def profile(self) -> Profile | None:
        if self.speaker is None:
            return None
        from wfst_asr.speaker.store import SpeakerStore

        return self.speaker.current if isinstance(self.speaker, SpeakerStore) else self.speaker

    def model(self, hz: int | None = None) -> Model:
        """Returns the model for this speaker, and for audio of this bandwidth."""
        with self.lock:
            if (profile := self.profile) is None:
                return self._models.unadapted(hz)
            if hz not in self._adapted or self._adapted[hz][0] is not profile:
                profile.check(self._models.stored)
                if profile.statistics and (hz or 0) not in profile.statistics:
                    log.warning(
                        "%s is from audio of another bandwidth, so it is not used", profile.source
                    )
                self._adapted[hz] = profile, self._models.adapted(profile, hz)
            return self._adapted[hz][1]
