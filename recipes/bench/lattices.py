"""python -m recipes.bench.lattices [--model MODEL] --out DIR"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

import wfst_asr
from recipes.an4.trials import Errors
from recipes.common import corpora
from recipes.common.harness import Report, corpora_folder, race, recipe
from wfst_asr import Lattice

_BEAMS = (2, 4, 6, 8, 10, 12, 16)
_WEIGHT_FACTORS = (0.7, 0.85, 1.0, 1.15, 1.3, 1.5)
_PENALTIES = (-2, -1, 0, 1, 2)
_TIMED_FILES = 8

Lattices = Mapping[Path, Lattice]


def _errors(items: list[corpora.Item], text: Callable[[corpora.Item], str]) -> Errors:
    rates = [
        wfst_asr.error_rate(
            *({i.path.name: of(i) for i in own} for of in (lambda i: i.truth, text))
        )
        for own in corpora.by_speaker(items)
    ]
    return Errors(np.array([r.errors for r in rates]), np.array([r.words for r in rates]))


def _oracles(items: list[corpora.Item], lattices: Lattices, widest: float, report: Report) -> None:
    rows = []
    for beam in [0, *(beam for beam in _BEAMS if beam < widest), widest]:
        pruned = {item.path: lattices[item.path].prune(beam) for item in items}
        errors = _errors(items, lambda item: pruned[item.path].oracle(item.truth))  # noqa: B023
        arcs = sum(bool(arc.word) for lattice in pruned.values() for arc in lattice.arcs)
        rows.append([f"{beam:g}", f"{arcs / errors.words.sum():.1f}", errors])
    report.table("The oracle", ["lattice beam", "word arcs for a word", "WER"], rows)


def _swept(
    items: list[corpora.Item], lattices: Lattices, title: str, report: Report
) -> tuple[float, float]:
    """The best language weight and word penalty."""
    own = lattices[items[0].path].language_weight
    weights = [own * factor for factor in _WEIGHT_FACTORS]
    rates = wfst_asr.sweep_weights(
        {item.path.name: item.truth for item in items},
        {item.path.name: lattices[item.path] for item in items},
        weights,
        _PENALTIES,
    )
    rows = [[f"{w:.3g}", *(f"{rates[w, p].wer:.1%}" for p in _PENALTIES)] for w in weights]
    report.table(title, ["language weight", *(f"penalty {p}" for p in _PENALTIES)], rows)
    return min(rates, key=lambda pair: rates[pair].errors)


def _decisions(
    items: list[corpora.Item], lattices: Lattices, swept: tuple[float, float], report: Report
) -> None:
    def errors(weights: tuple[float, ...], mbr: bool) -> Errors:
        words = {item.path: lattices[item.path].reweight(*weights).best(mbr) for item in items}
        return _errors(items, lambda item: " ".join(choice.word for choice in words[item.path]))

    chosen = "weight {:.3g}, penalty {:+g}".format(*swept)
    found = {
        f"{decision}, {name}": errors(weights, mbr)
        for name, weights in (("the model's weights", ()), (chosen, swept))
        for decision, mbr in (("Best path", False), ("Least risk", True))
    }
    first = next(iter(found.values()))
    rows = [[name, own, own.against(first)] for name, own in found.items()]
    report.table("Decisions, with the tuning speakers' weights", ["words", "WER", "change"], rows)


@recipe
@click.option("--model", default="en-us", show_default=True)
@click.option("--lm", default="en-us", show_default=True)
@click.option("--beam", type=float, help="Of the search, in place of the model's.")
@click.option("--max-active", type=int, help="In place of the model's.")
@click.option("--lattice-beam", type=float, help="In place of the model's.")
def main(corpus: Path | None, out: Path, model: str, lm: str, **options: Any) -> None:
    """What lattices are worth in dictation, on LibriSpeech's held-out speakers.

    Brackets hold 95% intervals from resampling speakers, paired for a change.
    """
    tuning, held_out = corpora.librispeech_halves(corpora_folder(corpus, "librispeech"))
    given = {name: value for name, value in options.items() if value is not None}
    recognizer = wfst_asr.Recognizer(model=model, lm=lm, **given)
    report, lattices = Report(out), {}
    for item in (*tuning, *held_out):
        lattice = recognizer.recognize(item.path, lattice=True).lattice
        assert lattice is not None
        lattice.save(out / "lattices" / f"{item.path.stem}.fst")
        lattices[item.path] = lattice
    _oracles(held_out, lattices, recognizer.options.lattice_beam, report)
    swept = _swept(tuning, lattices, "The sweep, on the tuning speakers", report)
    _swept(held_out, lattices, "The sweep, on the held-out speakers", report)
    _decisions(held_out, lattices, swept, report)

    systems: dict[str, Callable[[Path], wfst_asr.Result]] = {
        "Best path": recognizer.recognize,
        "With a lattice": lambda path: recognizer.recognize(path, lattice=True),
    }
    results, seconds = race(systems, [item.path for item in held_out[:_TIMED_FILES]])
    audio = sum(result.duration for result in results["Best path"])
    rows = [[name, f"{own / audio:.4f}"] for name, own in seconds.items()]
    report.table(f"Speed ({_TIMED_FILES} files)", ["search", "CPU s per audio s"], rows)


if __name__ == "__main__":
    main()
