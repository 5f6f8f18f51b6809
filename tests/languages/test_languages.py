"""Numerals, Home Assistant's intents and letters as phones, in other languages than English."""

import json
import random
import subprocess
import sys

import numpy as np
import pytest
from num2words import num2words

import wfst_asr
from recipes.home.languages import disagreements
from wfst_asr import InputError, Model, Recognizer, load_grammar

GERMAN = ["<pad>", "|", *"abcdefghijklmnopqrstuvwxyzäöüß"]
HEATING = "#JSGF V1.0{};\ngrammar h;\npublic <h> = heizung auf <builtin.number> {{t}} grad;"


def said(text, tokens=GERMAN):
    columns = [n for letter in text.replace(" ", "|") + "|" for n in (tokens.index(letter), 0)]
    return np.log(1e-6 + np.eye(len(tokens), dtype="f4")[columns])


@pytest.mark.parametrize("language", ["de", "fr", "es", "ru", "pt"])
def test_numbers_have_the_values_that_another_library_spells(language):
    grammar, rng = load_grammar("builtin:number", language=language), random.Random(0)
    numbers = [0, 21, 71, 999, 2024, 345_678, 2_000_234, *rng.sample(range(2, 100), 5)]
    for number in numbers:
        text = num2words(number, lang=language).replace(",", "")
        assert grammar.parse(text).meaning == number == grammar.parse(str(number)).meaning, text
    assert grammar.parse("-2,5").meaning == -2.5


@pytest.mark.parametrize(
    ("language", "rule", "text", "value"),
    [
        ("ru", "number", "двадцати одного", 21),
        ("es", "number", "veintiuna", 21),
        ("zh-CN", "number", "二万三千〇五", 23005),
        ("zh-CN", "number", "两千零二十四", 2024),
        ("zh-CN", "number", "一千零一十五", 1015),
        ("fr", "number", "trois virgule vingt-cinq", 3.25),
        ("nb", "number", "tolv", 12),
        ("deu", "number", "zwölf", 12),
        ("hi", "number", "दो लाख पाँच", 200005),
        ("de", "ordinal", "dritten", 3),
        ("fr", "digits?length=3", "zéro sept un", "071"),
    ],
)
def test_genders_cases_and_scales(language, rule, text, value):
    assert load_grammar(f"builtin:{rule}", language=language).parse(text).meaning == value


def test_a_rule_that_a_language_lacks_is_refused_by_name():
    with pytest.raises(InputError, match=r"de lacks the built-in rule 'date'.*number, digits"):
        load_grammar("builtin:date", language="de")
    with pytest.raises(InputError, match="mdw lacks the built-in rule 'number'"):
        load_grammar("builtin:number", language="mdw")
    with pytest.raises(InputError, match="no language code"):
        load_grammar("builtin:number", language="German!")


def test_the_grammar_the_model_or_the_option_names_the_language(tmp_path):
    scores, plain = said("heizung auf einundzwanzig grad"), HEATING.format("")
    load_grammar(plain, language="de").save(compiled := tmp_path / "heating.fst")
    for recognizer in (
        Recognizer(HEATING.format(" UTF-8 de-DE"), Model.ctc(GERMAN)),
        Recognizer(plain, Model.ctc(GERMAN, language="de")),
        Recognizer(plain, Model.ctc(GERMAN), language="de"),
        Recognizer(compiled, Model.ctc(GERMAN)),
    ):
        assert recognizer.decode_scores(scores).meaning == {"t": 21}
    assert load_grammar(compiled).parse("heizung auf 21 grad").meaning == {"t": 21}
    with pytest.raises(InputError, match="in English, and the model is in de"):
        Recognizer(load_grammar(plain), Model.ctc(GERMAN, language="de"))


def test_digits_are_said_in_the_model_s_language_or_refused():
    german = Recognizer(["kanal 21", "kanal 80"], Model.ctc(GERMAN), language="de")
    result = german.decode_scores(said("kanal einundzwanzig"))
    assert (result.text, result.rejected) == ("kanal 21", False)
    with pytest.raises(InputError, match=r"'21' is not in the dictionary.*--language"):
        Recognizer("#JSGF V1.0; public <a> = kanal 21;", Model.ctc(GERMAN))


def test_a_range_is_heard_in_the_language_of_its_intents():
    intents = {
        "language": "de",
        "intents": {"Heat": {"data": [{"sentences": ["auf {t}[ ]°"]}]}},
        "lists": {"t": {"range": {"from": -5, "to": 30, "fractions": "halves"}}},
    }
    recognizer = Recognizer(intents, Model.ctc(GERMAN))
    assert recognizer.decode_scores(said("auf minus zwei komma fünf grad")).meaning == {"t": -2.5}


def test_a_list_entry_may_follow_an_elision():
    intents = {"language": "fr", "intents": {"On": {"data": [{"sentences": ["allume l'{name}"]}]}}}
    parse = load_grammar(intents).parse("allume l'aspirateur", lists={"name": ["aspirateur"]})
    assert parse.meaning == {"name": "aspirateur"}


@pytest.mark.parametrize("language", ["de", "fr", "zh-CN"])
def test_home_assistant_s_intents_agree_with_hassil(language):
    read, wrong = disagreements(language, 60)
    assert read > 50 and wrong == []


def test_letters_need_no_dictionary(synthetic, run, tmp_path):
    model = tmp_path / "model"
    options = ["--units", "monophone", "--iterations", "2", "--calibration", "0"]
    run(
        "train",
        synthetic / "train",
        "--lexicon",
        "letters",
        "--language",
        "de",
        "-o",
        model,
        *options,
    )
    assert json.loads(run("info", model, "--format", "json").stdout)["language"] == "de"
    assert run("pronounce", "--model", model, "Músa").stdout == "Músa m u s a\n"
    path = next((synthetic / "voice7").glob("*.wav"))
    heard = Recognizer(synthetic / "words.gram", model).recognize(path).text
    assert heard == path.with_suffix(".txt").read_text()
    save = f"import sys; sys.modules['pocketsphinx'] = None; import wfst_asr; m = {str(model)!r}"
    subprocess.run([sys.executable, "-c", save + "; wfst_asr.Model.load(m).save(m)"], check=True)


def test_a_phone_that_the_speech_lacks_borrows_another(synthetic, write, tmp_path, caplog):
    lexicon = write("large.dict", (synthetic / "lexicon.dict").read_text() + "saam s a: m\n")
    options = {"units": "monophone", "iterations": 2, "calibration": 0}
    model = wfst_asr.train(synthetic / "train", lexicon, tmp_path / "model", **options).model
    assert "a: as a" in caplog.text
    assert model.pronouncer().pronounce("saam").ways[0].phones == ("s", "a", "m")


def test_g2p_and_the_n_best_need_no_acoustic_model(run, write, tmp_path):
    rng, sounds = random.Random(0), {"a": ["ɑ", "ɑ", "ə"], "k": ["k"], "o": ["ɔ"], "s": ["ʃ"]}
    words = {"".join(rng.choices("akos", k=6)) for _ in range(600)}
    lines = (f"{w} {' '.join(rng.choice(sounds[c]) for c in w)}\n" for w in sorted(words))
    report = run("g2p", write("d.dict", "".join(lines)), "-o", tmp_path / "g2p.fst", "--order", "2")
    assert "test words" in report.stdout
    best = run("pronounce", "--letter-to-sound", tmp_path / "g2p.fst", "--nbest", "2", "kas")
    assert [line.split()[-3:] for line in best.stdout.splitlines()] == [[*"kɑʃ"], [*"kəʃ"]]


@pytest.mark.parametrize(
    ("said", "value"), [("hundertzwanzig", 120), ("tausend", 1000), ("1.000", 1000)]
)
def test_everyday_german_numbers(said, value):
    assert load_grammar("builtin:number", language="de").parse(said).meaning == value


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("1.000", "eintausend"),
        ("3.", "dritte"),
        ("80er", "achtzig er"),
        ("1.000%", "tausend prozent"),
        ("30", "dreissig"),
    ],
)
def test_german_numerals_in_a_grammar_for_a_model_without_sharp_s(written, spoken):
    tokens = [token for token in GERMAN if token != "ß"]
    recognizer = Recognizer([f"am {written} tag"], Model.ctc(tokens, language="de"))
    assert recognizer.decode_scores(said(f"am {spoken} tag", tokens)).confidence > 0.99
