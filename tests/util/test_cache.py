"""The disk cache, and what is mapped from it."""

import os
import pickle
import time

import numpy as np
import pytest

from wfst_asr import Model, load_grammar
from wfst_asr.acoustic import english
from wfst_asr.acoustic.sphinx import import_sphinx
from wfst_asr.fst.cached import cached_fst
from wfst_asr.fst.flat import FlatFst
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.util import cache
from wfst_asr.util.cache import cached
from wfst_asr.util.default_data import default_data


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


class Maker:
    def __init__(self):
        self.made = []

    def get(self, content):
        def make():
            self.made.append(content)
            return {"odd": np.ones(3, np.uint8), "table": np.eye(2), "none": np.ones(0)}, content

        arrays, notes = cached("test", [content], make, ["fst"])
        assert (arrays["table"].tolist(), len(arrays["none"]), notes) == (
            [[1, 0], [0, 1]],
            0,
            content,
        )
        return arrays


def test_entries_are_found_by_content_and_mapped(folder):
    maker = Maker()
    for content in "aab":
        assert not maker.get(content)["table"].flags.writeable
    assert maker.made == ["a", "b"]
    for _ in range(2):
        fst, _ = cached_fst("test", [], lambda: (FlatFst.from_arcs([(0, 1, 2, 0.5, 1)], {1: 0}), 0))
        assert fst.machine.arcs(0) == [(1, 2, 0.5, 1)]


def test_an_upgrade_leaves_no_stale_entry(folder, monkeypatch):
    def notes(value):
        return cache.cached("kind", ["same"], lambda: ({}, value), ["fst"])[1]

    assert (notes(1), notes(2)) == (1, 1)
    monkeypatch.setattr(cache, "_core_digest", lambda: b"another core")
    assert notes(3) == 3
    digest = cache._code_digest
    monkeypatch.setattr(cache, "_code_digest", lambda name: digest(name) * (1 + (name == "util")))
    assert notes(4) == 4


def test_any_damage_is_mended(folder):
    maker = Maker()
    maker.get("a")
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    places = range(0, len(whole), 17)
    damaged = [whole[:at] for at in places]
    damaged += [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for data in damaged:
        path.write_bytes(data)
        maker.get("a")
        assert path.read_bytes() == whole
    assert len(maker.made) == 1 + len(damaged)


def test_it_works_without_a_place(monkeypatch, tmp_path):
    maker = Maker()
    (tmp_path / "file").touch()
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "file" / "unwritable"))
    maker.get("a")
    maker.get("a")
    assert maker.made == ["a", "a"]


def test_old_entries_and_abandoned_drafts_go(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MAX_ENTRIES", 2)
    maker = Maker()
    held = maker.get("a")
    (draft := folder / f".{'0' * 16}.part").touch()
    for path in folder.iterdir():
        os.utime(path, (time.time() - 7200,) * 2)
    for content in "bcba":
        maker.get(content)
    assert maker.made == list("abca") and not draft.exists()
    assert held["table"].sum() == 2  # a process keeps what it has mapped


def test_a_compiled_grammar_follows_the_files_that_it_imports(folder, write):
    text = "#JSGF V1.0; grammar a; import <b.*>; public <a> = <b> {x} | go <a> on; <idle> = no;"
    path = write("a.gram", text)
    for word in ("yes", "maybe", "yes"):
        write("b.gram", f"#JSGF V1.0; grammar b;\npublic <b> = {word};")
        grammar = load_grammar(path)
        assert grammar.parse(f"go {word} on").slots == {"x": word}
        assert str(grammar.places[word]).endswith("b.gram:2")
        assert "'idle'" in grammar.unreachable[0]
    load_grammar("#JSGF V1.0; public <a> = text is not kept;")
    assert len(list(folder.iterdir())) == 2


def test_the_mapped_english_data_is_that_of_the_files():
    front_end, hmms, mixtures = import_sphinx(default_data() / "en-us")
    mapped = Model.load()
    assert mapped.front_end.cepstra == front_end.cepstra
    assert mapped.front_end.means.silence == front_end.means.silence
    for ours, theirs in ((mapped.hmms, hmms), (mapped.mixtures, mixtures)):
        for name, value in vars(theirs).items():
            assert np.array_equal(getattr(ours, name), value)
    words = english.dictionary()
    plain = Dictionary(words.text)
    assert list(words) == list(plain)
    assert [way.probability for way in words["Read"]] == [1, 0.5]
    assert np.array_equal(words.phone_pairs(hmms.phones), plain.phone_pairs(hmms.phones))


def test_many_readers_hold_few_files(folder):
    def get(size):
        return cached("test", [str(size)], lambda: ({"a": np.ones(size)}, None), ["fst"])

    before = len(os.listdir("/dev/fd"))
    held = [get(size) for size in [*range(20), *[200_000] * 20]]
    assert len(os.listdir("/dev/fd")) <= before + 1 and held[-1][0]["a"].sum() == 200_000


def test_a_loop_of_links_only_costs_time(folder):
    folder.symlink_to(folder)
    Maker().get("a")


def test_the_built_in_model_can_be_changed_and_sent_elsewhere():
    model = Model.load("en-us")
    model.mixtures.variances[...] *= 2
    assert (model.mixtures.variances == 2 * Model.load("en-us").mixtures.variances).all()
    assert b"site-packages" not in pickle.dumps(model.dictionary)
