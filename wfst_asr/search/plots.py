"""Pictures, which need the extra [plots]."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from statistics import NormalDist
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.search.threshold import Threshold
from wfst_asr.util.files import writing

_TICKS = (0.002, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8)


def figure(width: float = 8, height: float = 4.5) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need matplotlib; install wfst-asr's extra [plots]") from None
    return Figure((width, height), layout="constrained")


def save(picture: Any, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name ends in .png, .svg or .pdf")
    with writing(path) as file:
        picture.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def det_curve(points: Sequence[Threshold], chosen: Threshold, path: Path) -> None:
    """The two error rates against each other, on normal-deviate axes."""

    def place(point: Threshold) -> list[float]:
        rates = (point.false_acceptances, point.false_rejections)
        return [NormalDist().inv_cdf(min(max(rate, 0.001), 0.9)) for rate in rates]

    axes = (picture := figure(5.5, 5.5)).subplots()
    axes.plot(*zip(*map(place, points), strict=True))
    axes.plot(*place(chosen), "o", label=f"threshold {chosen.threshold:.3f}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(
            [NormalDist().inv_cdf(tick) for tick in _TICKS], [f"{100 * t:g}" for t in _TICKS]
        )
    axes.set(xlabel="wrong results accepted (%)", ylabel="right results rejected (%)")
    axes.grid(alpha=0.3)
    axes.legend()
    save(picture, path)


def training_curves(history: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Draws a neural model's loss, and its errors on the speech that is set aside."""
    losses, errors = (picture := figure(10, 4)).subplots(1, 2)
    for stage, run in groupby(history, lambda record: record["stage"]):
        steps, loss, rate = zip(
            *((r["iteration"], r["loss"], 100 * r["phone_error_rate"]) for r in run), strict=True
        )
        losses.plot(steps, loss, marker=".")
        errors.plot(steps, rate, marker=".", label=stage)
    losses.set(xlabel="step", ylabel="training loss of a row")
    errors.set(xlabel="step", ylabel="phone errors on augmented speech set aside (%)")
    if history:
        errors.legend()
    save(picture, path)
