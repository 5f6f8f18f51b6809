"""The front end that a CMU Sphinx model's feat.params describes."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wfst_asr.errors import InputError, Place, log
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.mel import MelCepstra
from wfst_asr.util.files import read_text

Params = dict[str, tuple[Place, str]]

_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|[^\s"'])+""")
# Sphinx knows most feature types by how their names begin. The longer come first.
_LAYOUTS = {
    "s2_4x": "s2_4x", "s3_1x39": "s3_1x39", "1s_12c_12d_3p_12dd": "s3_1x39",
    "1s_c_d_dd": "1s_c_d_dd", "1s_c_d_ld_dd": "1s_c_d_ld_dd", "1s_c_d": "1s_c_d",
    "cep_dcep": "1s_c_d", "1s_c": "1s_c", "cep": "1s_c", "1s_4c": "spliced",
}  # fmt: skip
_NORMALISATIONS = {
    "none": "none", "batch": "mean", "current": "mean", "live": "mean", "prior": "mean",
}  # fmt: skip


def _yes(value: str) -> bool:
    """Only the first letter counts."""
    return "nf0yt1".index(value[0].lower()) > 2


def _whole(value: str) -> int:
    return int(float(value))


# The keys that are settings of MelCepstra.
_SETTINGS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "samprate": ("sample_rate", _whole),
    "frate": ("frame_step", lambda value: 1 / _whole(value)),
    "wlen": ("window_length", float),
    "nfft": ("fft_size", _whole),
    "alpha": ("preemphasis", float),
    "remove_dc": ("remove_dc", _yes),
    "nfilt": ("filters", _whole),
    "lowerf": ("low_hz", float),
    "upperf": ("high_hz", float),
    "round_filters": ("round_filters", _yes),
    "unit_area": ("unit_area", _yes),
    "remove_noise": ("remove_noise", _yes),
    "transform": ("transform", str),
    "ceplen": ("size", _whole),
    "ncep": ("size", _whole),
    "lifter": ("lifter", _whole),
}
# Each with what says that it is in use.
_UNSUPPORTED: dict[str, Callable[[str], bool]] = {
    "agc": lambda value: value.lower() not in ("none", "no"),
    "warp_params": lambda value: value not in ("1", "1.0", "none", "no"),
    **dict.fromkeys(("varnorm", "doublebw", "logspec", "smoothspec"), _yes),
}


def read_params(path: Path) -> Params:
    """Pairs of `-key value`. Values may be quoted, and `#` in place of a key begins a comment.

    Without the file, Sphinx's defaults hold.
    """
    params: Params = {}
    key = None
    for number, line in enumerate(read_text(path).split("\n") if path.exists() else [], 1):
        for word in _WORD.findall(line):
            place = Place(str(path), number)
            if key is not None:
                params[key], key = (place, re.sub("[\"']", "", word)), None
            elif word[0] == "#":
                break
            elif re.fullmatch(r"-*[A-Za-z]\w*", word):
                key = word.lstrip("-").lower()
            else:
                raise place.error(f"expected a key such as -nfilt, not '{word}'; mend the line")
    if key is not None:
        raise place.error(f"-{key} has no value; add one")
    if not params:
        log.warning("%s is missing or empty, so the front end is Sphinx's default one", path)
    return params


def front_end_of(params: Params, projection: list[list[float]], source: Path) -> CepstralFrontEnd:
    def value(key: str, read: Callable[[str], Any], default: Any = None) -> Any:
        try:
            return read(params[key][1]) if key in params else default
        except (ValueError, LookupError, ArithmeticError, StopIteration):
            place, text = params[key]
            raise place.error(f"-{key} cannot be '{text}'; correct it") from None

    for key, is_used in _UNSUPPORTED.items():
        if value(key, is_used):
            place, text = params[key]
            raise place.error(f"-{key} {text} is not supported; use a model without it")
    settings = {"transform": "legacy", "window_length": 0.025625, "sample_rate": 16000}
    own: dict[str, Any] = settings | {
        name: value(key, read) for key, (name, read) in _SETTINGS.items() if key in params
    }
    if not own.get("fft_size"):
        own["fft_size"] = 1 << (round(own["window_length"] * own["sample_rate"]) - 1).bit_length()
    normalisation = value("cmn", lambda name: _NORMALISATIONS[name.lower()], "mean")
    layout = value("feat", _layout, "1s_c_d_dd")
    try:
        return CepstralFrontEnd(
            MelCepstra(**own),
            normalisation,
            layout=layout,
            projection=tuple(map(tuple, projection)),
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _layout(name: str) -> str:
    return next(layout for start, layout in _LAYOUTS.items() if name.startswith(start))
