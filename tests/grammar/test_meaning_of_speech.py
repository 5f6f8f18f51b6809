"""The demo is synthetic speech: "please call the doctor at the office"."""

import json

import numpy as np
import pytest

from recipes.common import corpora as data
from wfst_asr import InputError, Recognizer, estimate_language_model
from wfst_asr.audio.audio import read_audio

HOME = """\
intents:
  Call:
    data:
      - sentences: ["call [the] {name} at [the] {place}"]
        requires_context: {area: {slot: true}}
lists:
  place: {wildcard: true}
skip_words: [please]
"""


@pytest.fixture(scope="module")
def small_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lm")
    (folder / "text").write_text("the doctor\nthe dog\nat the office\nan offer\n")
    estimate_language_model(folder / "text", folder / "lm.arpa")
    return folder / "lm.arpa"


def test_free_speech_returns_words_but_yields_to_a_rule(model, demo, small_model):
    free = "#JSGF V1.0; public <free> = please call <builtin.dictation> {who} at the office;"
    recognizer = Recognizer(free, model, dictation=small_model)
    result = recognizer.recognize(demo)
    assert (result.meaning, result.rejected) == ({"who": "the doctor"}, False)
    rare = "#JSGF V1.0; public <fixed> = please call (/1/ the doctor | /1e7/ me) at the office;"
    recognizer.add_grammar(rare)
    result = recognizer.recognize(demo)
    assert (result.rule, result.meaning, len(result.words)) == ("fixed", {}, 7)
    with pytest.raises(InputError, match="no such file"):
        Recognizer(free, model, dictation="absent.arpa")


def test_decode_gives_intents_and_n_best_by_meaning(run, write, demo, small_model):
    names = write("names.yaml", "- {in: (doctor|doctors|docker), out: 1}\n- {in: daughter, out: 2}")
    done = run(
        "decode", demo, "--grammar", write("home.yaml", HOME), "--list", f"name={names}",
        "--context", "area=hall", "--dictation", small_model, "--format", "json",
        "--nbest", 3, "--distinct", "meaning", "--nbest-beam", 30,
    )  # fmt: skip
    record = json.loads(done.stdout)
    assert record["intent"] == "Call"
    assert record["meaning"] == {"name": 1, "place": "office", "area": "hall"}
    assert len({json.dumps(other["meaning"]) for other in record["nbest"]}) == 3


def test_a_failing_tag_is_an_error_but_does_not_end_a_stream(model, demo, caplog):
    recognizer = Recognizer(
        "#ABNF 1.0;\nlanguage en; tag-format <semantics/1.0>; root $a;\n"
        "$a = please call the doctor at the office {out = rules.none.x};",
        model,
    )
    with pytest.raises(InputError, match="grammar:3: a tag of the rule 'a'"):
        recognizer.recognize(demo)
    twice = np.tile(np.pad(read_audio(demo).samples, (0, 16000)), 2)
    results = recognizer.transcribe(twice, 16000)
    assert [(r.meaning, r.rejected, len(r.words)) for r in results] == [(None, True, 7)] * 2
    assert "a tag of the rule 'a'" in caplog.text


def test_wildcards_find_a_word_in_real_speech(model, corpora):
    recognizer = Recognizer(data.DRINK_GRAMMAR, model)
    orders = data.held_out(data.coffee(corpora))[:10]
    found = [recognizer.recognize(o.path).slots["coffeeDrink"] for o in orders]
    assert sum(f == o.truth["coffeeDrink"] for f, o in zip(found, orders, strict=True)) >= 9
