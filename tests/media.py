"""The bytes of compressed audio, videos and archives."""

import io
import tarfile
from fractions import Fraction

import av
import numpy as np
import soundfile
import soxr


def encoded(samples, form, codec, rate=16000, channels=1, video=False, delay=0, **options):
    """The bytes of a file with these 16 kHz samples. In a video, they start after `delay` s."""
    samples = soxr.resample(samples.astype(np.float32), 16000, rate)
    layout = "mono" if channels == 1 else "stereo"
    with av.open(file := io.BytesIO(), "w", form, options=options) as container:
        pictures = container.add_stream("mpeg4", 1, width=16, height=16) if video else None
        sound = container.add_stream(codec, rate, layout=layout)
        if pictures:
            container.mux([*pictures.encode(av.VideoFrame(16, 16)), *pictures.encode()])
        frame = av.AudioFrame.from_ndarray(np.stack([samples] * channels), "fltp", layout)
        frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), delay * rate
        container.mux([*sound.encode(frame), *sound.encode()])
    return file.getvalue()


def written(samples, form, subtype=None, rate=16000, **options):
    """The same through libsndfile."""
    samples = soxr.resample(samples, 16000, rate)
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=form, **options)
    return file.getvalue()


def amr(frames):
    """PyAV has no encoder for it, so these are 12.2 kbit/s frames of arbitrary bits."""
    return b"#!AMR\n" + (b"\x3c" + bytes(range(31))) * frames


def archived(name, content):
    """A tar file with one member."""
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo(f"./{name}")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return data.getvalue().rstrip(b"\0") + bytes(1024)
