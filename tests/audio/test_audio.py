import numpy as np
import pytest
import soundfile
import soxr
import torch

from wfst_asr import InputError
from wfst_asr.audio.audio import as_audio

SAID = "please call the doctor at the office"


@pytest.mark.parametrize(
    ("name", "rate", "subtype"),
    [
        ("a.wav", 44100, "PCM_24"), ("a.wav", 48000, "FLOAT"), ("a.wav", 11025, "ULAW"),
        ("a.flac", 22050, None), ("a.ogg", 48000, None), ("a.mp3", 44100, None),
    ],
)  # fmt: skip
def test_formats_and_rates(name, rate, subtype, recognizer, demo, tmp_path):
    samples = soxr.resample(*soundfile.read(demo), rate)
    soundfile.write(tmp_path / name, np.stack([samples, samples], axis=1), rate, subtype)
    assert recognizer.recognize(tmp_path / name).text == SAID


def test_arrays_tensors_and_bytes_agree(demo):
    ints, rate = soundfile.read(demo, dtype="int16")
    floats = as_audio(demo).samples
    forms = [
        ints, ints.astype(np.int32) << 16, ints.tolist(), ints.tobytes(), ints.astype(float),
        floats.astype(float), torch.tensor(floats, requires_grad=True)[None],
        np.stack([floats, floats], axis=1), np.stack([floats, -floats]), np.stack([0 * ints, ints]),
    ]  # fmt: skip
    for form in forms:
        np.testing.assert_allclose(as_audio(form, rate).samples, floats, atol=1e-7)
    assert as_audio((torch.tensor(floats), 8000)).rate == 8000


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3"])
def test_a_cut_off_file_is_refused(suffix, demo, tmp_path):
    path = tmp_path / f"a.{suffix}"
    soundfile.write(path, *soundfile.read(demo))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=rf"a\.{suffix}: .*cut off"):
        as_audio(path)


@pytest.mark.parametrize("length", [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x00\xf0\xff\x7f"])
def test_a_wav_from_a_pipe_is_read_whole(length, demo, tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, *soundfile.read(demo, dtype="int16"))
    data = path.read_bytes()
    path.write_bytes(data[:40] + length + data[44:])
    np.testing.assert_array_equal(as_audio(path).samples, as_audio(demo).samples)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(10),), "need their rate"),
        ((np.full(10, np.nan), 16000), "NaN"),
        ((np.zeros(10), 16), "in hertz"),
        ((np.zeros((100, 39)), 16000), "not samples by channels"),
        ((None, 16000), "expected a path"),
        (("missing.wav",), "missing.wav: no such file"),
    ],
)
def test_unusable_audio(arguments, message):
    with pytest.raises(InputError, match=message):
        as_audio(*arguments)
