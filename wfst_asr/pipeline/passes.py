"""Which runs a recording gets besides one search. `tasks/recognition.py` makes them."""

from dataclasses import dataclass
from typing import Self

from wfst_asr.acoustic.emissions import adaptable, compensable
from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.speaker.rate import Stretching

ADAPTATIONS = ("batch", "online")
FAST_SPEECH = {"interpolate": Stretching(), "frame-step": Stretching(stretcher="frame-step")}


@dataclass(frozen=True)
class Passes:
    adapt: str | None = None
    stretching: Stretching | None = None
    compensate_noise: bool = False

    @classmethod
    def of(
        cls,
        model: Model,
        adapt: str | None,
        fast_speech: str | Stretching | None,
        compensate_noise: bool,
    ) -> Self:
        """Refuses now what the model cannot do."""
        if adapt not in (None, *ADAPTATIONS):
            raise InputError(f"adapt must be 'batch' or 'online', not {adapt!r}")
        if not (fast_speech in (None, *FAST_SPEECH) or isinstance(fast_speech, Stretching)):
            raise InputError(f"fast_speech must be one of {', '.join(FAST_SPEECH)}")
        if fast_speech and model.durations is None:
            raise InputError(
                "fast_speech needs phone durations, which this model lacks; use en-us or train one"
            )
        if adapt:
            adaptable(model.emissions).adapter(model.hmms)
        if compensate_noise:
            compensable(model.emissions).noise_compensator(model.front_end, model.hmms)
        stretching = FAST_SPEECH[fast_speech] if isinstance(fast_speech, str) else fast_speech
        return cls(adapt, stretching, compensate_noise)

    def check_speaker(self, is_given: bool) -> None:
        if self.compensate_noise and (self.adapt or is_given):
            raise InputError("noise compensation does not go with adaptation; choose one")
