import io
import os
import subprocess
import sys
import threading
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from media import amr, encoded, written

from wfst_asr import InputError
from wfst_asr.audio import ffmpeg
from wfst_asr.audio import live as live_audio
from wfst_asr.audio.audio import LongAudio, as_audio, open_audio
from wfst_asr.audio.formats import kind_of
from wfst_asr.audio.live import microphone_audio, piped_audio

KINDS = {
    "wav": lambda x: written(x, "WAV"),
    "gsm.wav": lambda x: written(x, "WAV", "GSM610", 8000),
    "rf64": lambda x: written(x, "RF64"),
    "w64": lambda x: written(x, "W64"),
    "aiff": lambda x: written(x, "AIFF"),
    "au": lambda x: written(x, "AU"),
    "caf": lambda x: written(x, "CAF"),
    "sph": lambda x: written(x, "NIST"),
    "flac": lambda x: written(x, "FLAC"),
    "ogg": lambda x: written(x, "OGG"),
    "opus": lambda x: encoded(x, "ogg", "libopus"),
    "mp3": lambda x: written(x, "MP3"),
    "constant.mp3": lambda x: encoded(x, "mp3", "libmp3lame", 44100, 2),
    "m4a": lambda x: encoded(x, "ipod", "aac"),
    "mp4": lambda x: encoded(x, "mp4", "aac", 22050, 2, video=True),
    "mov": lambda x: encoded(x, "mov", "pcm_s16be", video=True),
    "mkv": lambda x: encoded(x, "matroska", "flac", video=True),
    "webm": lambda x: encoded(x, "webm", "libopus"),
    "wma": lambda x: encoded(x, "asf", "pcm_s16le"),
}
UNMEASURED = {
    "bare.mp3": lambda x: encoded(x, "mp3", "libmp3lame", write_xing="0"),
    "aac": lambda x: encoded(x, "adts", "aac"),
    "live.webm": lambda x: encoded(x, "webm", "libopus", live="1"),
    "fragments.mp4": lambda x: encoded(x, "mp4", "aac", movflags="empty_moov", frag_size="999"),
}


def tone(hz, seconds=0.6):
    return (0.3 * np.sin(2 * np.pi * hz * np.arange(int(seconds * 16000)) / 16000)).astype("f4")


def pitches(samples, rate):
    """The tones in order, and the length."""
    windows = samples[: len(samples) // (size := rate // 5) * size].reshape(-1, size)
    found = [5 * np.abs(np.fft.rfft(w)).argmax() if w.std() > 0.1 else 0 for w in windows]
    return [hz for hz in dict.fromkeys(found) if hz % 100 == 0 < hz], len(samples) / rate


def heard(source):
    audio = as_audio(source)
    return pitches(audio.samples, audio.rate)


class Trickle(io.RawIOBase):
    """A pipe that gives a few bytes at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def read(self, count=-1):
        return self.data.read(min(count, 211))


def piped(data):
    rate, blocks = piped_audio(Trickle(data), 16000)
    return pitches(np.concatenate(list(blocks)), rate)


@pytest.mark.parametrize("kind", KINDS | UNMEASURED)
def test_each_kind_from_each_source(kind, write):
    data = (KINDS | UNMEASURED)[kind](tone(400))
    path = write("named.wrongly", data)
    assert heard(path) == ([400], pytest.approx(0.65, abs=0.08))
    assert piped(data) == ([400], pytest.approx(0.65, abs=0.08))
    with path.open("rb") as file:
        for source in (data, bytearray(data), (data, 8000), io.BytesIO(data), Trickle(data), file):
            np.testing.assert_array_equal(as_audio(source).samples, as_audio(path).samples)


@pytest.mark.parametrize("kind", KINDS | UNMEASURED)
def test_joined_files_are_read_to_the_end(kind):
    data = b"".join((KINDS | UNMEASURED)[kind](tone(hz)) for hz in (400, 700, 1000))
    assert heard(data) == ([400, 700, 1000], pytest.approx(1.95, abs=0.25))
    if kind not in ("au", "w64", "wma", "rf64", "gsm.wav", "fragments.mp4"):
        assert piped(data) == ([400, 700, 1000], pytest.approx(1.95, abs=0.3))


@pytest.mark.parametrize(
    "kinds",
    [
        ("ogg", "opus"),
        ("mp3", "constant.mp3"),
        ("bare.mp3", "mp3"),
        ("mp3", "bare.mp3"),
        ("wav", "m4a"),
    ],
)
def test_joined_files_may_differ_in_codec_rate_and_channels(kinds):
    first, second = ((KINDS | UNMEASURED)[kind] for kind in kinds)
    tag = (b"TAG" + bytes(125)) * kinds[0].endswith("mp3")
    for between in {b"", tag}:
        assert heard(first(tone(400)) + between + second(tone(700)))[0] == [400, 700]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_shorter_than_it_states_is_refused(kind, write):
    data = KINDS[kind](tone(400, 2))
    with pytest.raises(InputError, match=rf"cut\.{kind}: .*cut off"):
        as_audio(write(f"cut.{kind}", data[: len(data) * 3 // 4]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_lacks_only_its_very_end_is_read(kind, write, caplog):
    data = KINDS[kind](tone(400, 3) + np.random.default_rng(0).normal(0, 0.05, 48000))
    whole = as_audio(data)
    assert not caplog.records
    cut = as_audio(write(f"cut.{kind}", data[:-25]))
    assert 0 <= whole.seconds - cut.seconds < 0.2 and len(caplog.records) == 1
    assert f"cut.{kind} lacks about the last" in caplog.text
    np.testing.assert_allclose(cut.samples[:-900], whole.samples[: len(cut.samples) - 900], 0, 1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_half_a_second_is_too_much_to_lack_however_long_the_file(kind):
    data = KINDS[kind](np.random.default_rng(0).normal(0, 0.1, 16000 * 10))
    with pytest.raises(InputError, match="cut off"):
        as_audio(data[: len(data) * 19 // 20])


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_run_warns_once_of_missing_ends(jobs, write, demo, dialling):
    data = written(as_audio(demo).samples, "WAV")[: -2 * 16 * 23]
    paths = [write(f"{n}.wav", data) for n in range(4)]
    command = [sys.executable, "-m", "wfst_asr", "decode", "--grammar", dialling, f"--jobs={jobs}"]
    done = subprocess.run([*command, *paths], capture_output=True, text=True, check=True)
    assert done.stdout.count("call the doctor") == 4
    assert done.stderr.count("warning") == done.stderr.count("lacks about the last 23 ms") == 1


@pytest.mark.parametrize("kind", ["bare.mp3", "aac", "live.webm"])
def test_a_stream_that_states_no_length_may_end_anywhere(kind):
    data = UNMEASURED[kind](tone(400, 2))
    assert heard(data[: len(data) * 3 // 4]) == ([400], pytest.approx(1.5, abs=0.3))


def test_amr():
    assert as_audio(amr(50)).seconds == 1 and as_audio(amr(50) * 2).seconds == 2


def test_times_are_those_of_the_video():
    audio = as_audio(encoded(tone(400), "matroska", "flac", video=True, delay=2))
    assert np.flatnonzero(audio.samples)[0] / audio.rate == pytest.approx(2, abs=0.01)


def test_raw_samples_are_not_taken_for_a_file():
    rng = np.random.default_rng(0)
    for start in range(-4096, 0):  # those with the bits of an MP3 frame's start, once swapped
        head = np.r_[start, rng.integers(-2000, 2000, 3000)].astype(">i2")
        assert kind_of(head.tobytes()) is None
        assert kind_of(np.full(9000, start, ">i2").tobytes()) is None


@pytest.mark.parametrize("text", ["#EXTM3U\n#EXTINF:1,\n{}\n", "ffconcat version 1.0\nfile {}\n"])
def test_a_playlist_opens_nothing(text, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write("list.m4a", text.format(write("other.wav", KINDS["wav"](tone(400))).name))
    for read in (as_audio, lambda p: as_audio(p.read_bytes()), lambda p: piped(p.read_bytes())):
        with pytest.raises(InputError, match="playlist"):
            read(path)
    with path.open("rb") as file, pytest.raises(InputError, match="not readable as audio"):
        list(ffmpeg.decoded(file, None, "list"))  # FFmpeg itself is held to the one file


def test_a_named_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=[KINDS["m4a"](tone(400))]).start()
    assert heard(path)[0] == [400]


def test_a_long_file_takes_little_memory(write):
    path = write("long.mka", encoded(np.zeros(16000 * 300), "matroska", "flac"))
    tracemalloc.start()
    audio = open_audio(path)
    assert isinstance(audio, LongAudio) and sum(map(len, audio.blocks)) == 16000 * 300
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert audio.seconds == 300 and peak < 4 * 16000 * 300 / 2


@pytest.mark.parametrize("kind", ["flac", "opus", "live.webm", "bare.mp3", "aac"])
def test_a_pipe_is_heard_before_it_ends(kind):
    pipe = Trickle(data := (KINDS | UNMEASURED)[kind](tone(400, 8)))
    next(piped_audio(pipe, 16000)[1])
    assert pipe.data.tell() < len(data) / 2


def test_ctrl_c_is_not_lost_in_the_decoder():
    class Interrupted(Trickle):
        def read(self, count=-1):
            if self.data.tell() > 3000:
                raise KeyboardInterrupt
            return super().read(count)

    with pytest.raises(KeyboardInterrupt):
        list(piped_audio(Interrupted(KINDS["webm"](tone(400, 3))), 16000)[1])


def test_pyav_is_imported_only_when_needed(python, write, demo):
    mp3 = write("a.mp3", written(soundfile.read(demo)[0], "MP3"))
    code = "import sys; from wfst_asr.audio.audio import *; [*map(as_audio, sys.argv[1:])]"
    assert python("-c", f"{code}; print('av' in sys.modules)", demo, mp3) == "False\n"


def test_a_microphone_with_one_rate_that_is_unplugged(monkeypatch):
    class InputStream:
        def __init__(self, rate, block, device, channels, dtype, callback):
            if (rate, channels) != (44100, 2):
                raise OSError("Invalid sample rate")
            second = 0.3 * np.sin(2 * np.pi * 400 * np.arange(rate) / rate).astype(dtype)
            callback(np.c_[second, second], rate, None, None)

        __enter__ = __exit__ = lambda *_: None

    facts = {"default_samplerate": 44100.0, "max_input_channels": 2}
    mock = SimpleNamespace(
        PortAudioError=OSError, InputStream=InputStream, query_devices=lambda *_: facts
    )
    monkeypatch.setitem(sys.modules, "sounddevice", mock)
    monkeypatch.setattr(live_audio, "_STALLED_SECONDS", 0.01)
    blocks = microphone_audio(16000)
    assert pitches(next(blocks), 16000) == ([400], pytest.approx(1, abs=0.1))
    with pytest.raises(InputError, match="delivered nothing"):
        next(blocks)
