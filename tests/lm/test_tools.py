"""Mixing, pruning and measuring n-gram models."""

import json
import math
import random

import numpy as np
import pytest

from wfst_asr import InputError, Recognizer, estimate_language_model, perplexity
from wfst_asr.lm import kneser_ney


def text(seed, letters="abcdefghij", count=400):
    rng = random.Random(seed)
    weights = range(len(letters), 0, -1)
    return "".join(
        " ".join(rng.choices(letters, weights, k=rng.randint(1, 7))) + "\n" for _ in range(count)
    )


class Plain:
    """An ARPA file by its definition, with nothing of ours."""

    def __init__(self, path):
        rows = [line.split("\t") for line in path.read_text().splitlines() if "\t" in line]
        self.logs = {tuple(r[1].split()): float(r[0]) for r in rows}
        self.backoffs = {tuple(r[1].split()): float(r[2]) for r in rows if len(r) > 2}
        self.words = [gram[0] for gram in self.logs if len(gram) == 1 and gram != ("<s>",)]

    def chance(self, *gram):
        if gram in self.logs or len(gram) == 1:
            return 10 ** self.logs.get(gram, -math.inf)
        return 10 ** self.backoffs.get(gram[:-1], 0) * self.chance(*gram[1:])


@pytest.fixture
def made(tmp_path, write):
    first, second = write("1.txt", text(1)), write("2.txt", text(2, "hijklm"))
    kinds = {
        "first": (first, {}),
        "second": (second, {"order": 2}),
        "mixed": ([tmp_path / "first", tmp_path / "second"], {"lm_weights": [0.8, 0.2]}),
        "small": (first, {"order": 4, "prune": 200}),
        "pruned": (first, {"prune": 1e-3}),
        "closed": (first, {"vocabulary": 5}),
    }
    for name, (source, options) in kinds.items():
        estimate_language_model(source, tmp_path / name, **options)
    return {name: tmp_path / name for name in kinds}


def test_each_history_sums_to_one(made):
    for model in map(Plain, made.values()):
        for history in [(), *(gram for gram in model.logs if gram[-1] != "</s>")][::3]:
            total = sum(model.chance(*history, word) for word in model.words)
            assert total == pytest.approx(1, abs=1e-3)


def test_a_mixture_has_the_weighted_sums(made):
    first, second, mixed = (Plain(made[name]) for name in ("first", "second", "mixed"))
    assert mixed.logs.keys() == first.logs.keys() | second.logs.keys()
    for gram in mixed.logs.keys() - {("<s>",)}:
        wanted = 0.8 * first.chance(*gram) + 0.2 * second.chance(*gram)
        assert mixed.chance(*gram) == pytest.approx(wanted, rel=1e-3)


def test_pruning_meets_its_size_and_costs_little(made, write):
    assert 190 <= len(Plain(made["small"]).logs) <= 200
    assert len(Plain(made["pruned"]).logs) < len(Plain(made["first"]).logs) / 2
    other = write("other.txt", text(3))
    assert (
        perplexity(made["pruned"], other).perplexity < perplexity(made["first"], other).perplexity
    )


def test_scores_are_kenlms(made, write):
    kenlm = pytest.importorskip("kenlm")
    other = write("other.txt", text(3, "abchiz", 50))
    for path in made.values():
        peer = kenlm.Model(str(path))
        scores = [s for line in other.read_text().splitlines() for s in peer.full_scores(line)]
        ours = perplexity(path, other)
        assert ours.with_unknown == pytest.approx(10 ** -np.mean([s[0] for s in scores]), rel=1e-3)
        assert sum(ours.unknown.values()) == sum(s[2] for s in scores)


def test_fitted_weights_beat_others(made, write):
    held, models = write("held.txt", text(4, count=30) + text(5, "hijklm", 270)), [*made.values()]
    fitted = perplexity(models[:2], held, lm_weights=held).perplexity
    for weights in ("0.5,0.5", [0.01, 0.99]):
        assert fitted < perplexity(models[:2], held, lm_weights=weights).perplexity
    with pytest.raises(InputError, match="a weight for each"):
        perplexity(models[:2], held, lm_weights="1,2,3")


def test_counting_in_parts_changes_nothing(made, tmp_path, monkeypatch):
    monkeypatch.setattr(kneser_ney, "_AT_ONCE", 97)
    estimate_language_model(tmp_path / "1.txt", tmp_path / "again")
    assert (tmp_path / "again").read_text() == made["first"].read_text()


def test_the_commands(run, write, tmp_path):
    write("texts/a.txt", "Call Ann\ncall Bob now\n")
    words, model = write("words", "Ann\ncall\n"), tmp_path / "m.arpa"
    done = run("ngram", tmp_path / "texts", "--keep-case", "--vocabulary", words, "-o", model)
    assert done.exit_code == 0
    assert set(Plain(model).words) == {"Ann", "call", "<unk>", "</s>"}
    found = json.loads(
        run("perplexity", model, write("t", "call Zed Zed"), "--format", "json").stdout
    )
    assert (found["unknown"], found["words"]) == ({"zed": 2}, 3)


def test_several_models_are_all_heard(demo, neural, write):
    parts = [write("a.txt", "please call the"), write("b.txt", "doctor at the office")]
    assert Recognizer(model=neural, lm=parts).recognize(demo).text == (
        "please call the doctor at the office"
    )
