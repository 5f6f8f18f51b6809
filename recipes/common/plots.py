"""The pictures that recipes draw."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.search.plots import figure, save

Lines = Mapping[str, Sequence[tuple[float, float]]]


def likelihoods(histories: Mapping[str, Sequence[Mapping[str, Any]]], path: Path) -> None:
    """Each system's last stage. They have axes of their own, as their features may differ."""
    picture = figure(3.2 * len(histories), 3.2)
    for axes, (name, history) in zip(
        picture.subplots(1, len(histories), squeeze=False)[0], histories.items(), strict=True
    ):
        *_, last = (list(run) for _, run in groupby(history, lambda record: record["stage"]))
        axes.plot([r["iteration"] for r in last], [r["log_likelihood"] for r in last], marker=".")
        axes.set(title=name, xlabel="iteration", ylabel="log-likelihood of a frame")
    save(picture, path)


def error_rates(
    rates: Mapping[str, Mapping[str, float]], path: Path, label: str = "word error rate (%)"
) -> None:
    picture = figure(max(8, 2 * len(rates)))
    axes, sets = picture.subplots(), list(next(iter(rates.values())))
    places, width = np.arange(len(rates)), 0.8 / len(sets)
    for n, name in enumerate(sets):
        bars = axes.bar(
            places + n * width, [100 * r[name] for r in rates.values()], width, label=name
        )
        axes.bar_label(bars, fmt="%.1f")
    axes.set_xticks(places + 0.4 - width / 2, list(rates))
    axes.set(ylabel=label)
    axes.legend()
    save(picture, path)


def curves(lines: Lines, x: str, y: str, path: Path) -> None:
    panels({"": lines}, x, y, path)


def panels(charts: Mapping[str, Lines], x: str, y: str, path: Path) -> None:
    """Side by side, under their titles."""
    picture = figure(5 + 3 * len(charts))
    row = picture.subplots(1, len(charts), squeeze=False)[0]
    for axes, (title, lines) in zip(row, charts.items(), strict=True):
        for name, points in lines.items():
            axes.plot(*zip(*points, strict=True), marker="o", label=name)
        axes.set(title=title, xlabel=x, ylabel=y, xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] == "3"))
        axes.grid(alpha=0.3, which="both")
        axes.legend()
    save(picture, path)
