"""One model as it suits each bandwidth and the current speaker."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError, log
from wfst_asr.sharing import Lock

if TYPE_CHECKING:
    from wfst_asr.speaker.profile import Profile
    from wfst_asr.speaker.store import SpeakerStore


def profile_of(speaker: Profile | SpeakerStore | None) -> Profile | None:
    if speaker is None:
        return None
    from wfst_asr.speaker.store import SpeakerStore

    return speaker.current if isinstance(speaker, SpeakerStore) else speaker


class ModelVariants:
    """`hz` is always the audio's bandwidth, or None for all that the model expects."""

    def __init__(self, stored: Model, used: Model) -> None:
        """Profiles belong to `stored`. `used` may have a user's own parts in place of its own."""
        self._stored, self._lock = stored, Lock()
        self.speaker: Profile | SpeakerStore | None = None
        self._unadapted: dict[int | None, Model] = {None: used}
        self._adapted: dict[int | None, tuple[Profile, Model]] = {}
        self._reported: set[int | None] = {None}

    @property
    def profile(self) -> Profile | None:
        return profile_of(self.speaker)

    def unadapted(self, hz: int | None = None) -> Model:
        with self._lock:
            if hz is not None and hz not in self._unadapted:
                model = self._unadapted[None]
                if narrow := model.emissions.for_band(model.front_end, hz):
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

    def current(self, hz: int | None = None) -> Model:
        """For the current speaker."""
        with self._lock:
            if (profile := self.profile) is None:
                return self.unadapted(hz)
            if hz not in self._adapted or self._adapted[hz][0] is not profile:
                profile.check(self._stored)
                if profile.statistics and (hz or 0) not in profile.statistics:
                    log.warning(
                        "%s is from audio of another bandwidth, so it is not used", profile.source
                    )
                self._adapted[hz] = profile, self.adapted(profile, hz)
            return self._adapted[hz][1]

    def adapted(self, profile: Profile, hz: int | None) -> Model:
        model = self.unadapted(hz)
        if (statistics := profile.statistics.get(hz or 0)) is None:
            return model
        adapter = model.emissions.adapter(model.hmms)
        try:
            with np.errstate(all="ignore"):
                return replace(model, emissions=adapter.adapted(statistics, profile.methods))
        except ValueError:
            raise InputError(f"{profile.source} is damaged; adapt again") from None
