"""The Mel bands whose powers training stores and augments."""

from wfst_asr.frontend.encoder.front_end import EncoderFrontEnd
from wfst_asr.frontend.encoder.mel import WhisperMel
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.frontend.log_mel import LogMel

# Each has `open_powers`, from samples to powers, and `normalised`, from those to a network's input.
Bands = LogMel | WhisperMel


def bands_of(front_end: ModelFrontEnd) -> Bands:
    """Returns the bands of a neural model's front end."""
    if isinstance(front_end, EncoderFrontEnd):
        return front_end.mel
    assert isinstance(front_end, LogMel)
    return front_end
