"""Confidences that a program can act on."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from recipes.bench import confidence as bench
from wfst_asr import Model, Recognizer, load_grammar
from wfst_asr.acoustic.calibration import RISK, RISK_FEATURES
from wfst_asr.audio.audio import read_audio
from wfst_asr.grammar.semantics.decoys import spans_with_decoys
from wfst_asr.search.risks import Piece, Role
from wfst_asr.search.verdict import RiskSummary
from wfst_asr.training.near_misses import TaskMaker
from wfst_asr.training.risk_fitting import Trial, fitted_risks, with_risks

CALL = "public <a> = {} call (mom | the {}) {{who}} at (home | the office) {{where}};\n"
BOOLEAN = "public <a> = <GARBAGE> <builtin.boolean> {x} <GARBAGE>;\n"


@pytest.fixture(scope="module", params=["en-neural", "en-us"])
def hear(request, demo):
    recognizer = Recognizer(None, request.param)
    return lambda grammar, audio=demo, **options: recognizer.recognize(
        audio, grammar=grammar, **options
    )


def test_a_value_that_is_not_in_the_grammar_is_blamed(hear):
    right, wrong = (hear(CALL.format("please", who)) for who in ("doctor", "plumber"))
    assert (right.rejected, right.reason) == (False, None) and "reason" not in right.to_dict()
    assert (wrong.rejected, wrong.reason, wrong.unsure_slot) == (True, "unsure-slot", "who")
    assert (
        wrong.confidence
        <= wrong.slot_confidence["who"]
        < 0.3
        < 0.8
        < wrong.slot_confidence["where"]
    )
    assert wrong.to_dict().items() >= {"reason": "unsure-slot", "unsure_slot": "who"}.items()


def test_other_reasons(hear):
    assert hear(CALL.format("computer please", "doctor")).reason == "out-of-grammar"
    hiss = np.random.default_rng(0).normal(0, 0.003, 32000), 16000
    assert hear(CALL.format("please", "doctor"), hiss).reason == "no-speech"


def test_values_that_sound_the_same_are_ambiguous_unless_they_mean_the_same(demo):
    recognizer = Recognizer(None, "en-neural", lexicon={"docter": "D AA K T ER"}, threshold=0.7)
    rivals = "public <a> = please (call) the (doctor {who=a} | docter {who=%s}) at the office;\n"
    same, other = (recognizer.recognize(demo, grammar=rivals % value) for value in "ab")
    assert other.rejected and other.slot_confidence["who"] < 0.7 * same.slot_confidence["who"]
    untagged = (
        "public <a> = please call the (doctor | docter) at the office; public <b> = go {x};\n"
    )
    assert recognizer.recognize(demo, grammar=untagged).confidence < 0.7 * same.confidence
    placed = "public <a> = please (call) <GARBAGE> (doctor | docter) {who} at the office;\n"
    result = recognizer.recognize(demo, grammar=placed.replace("(call) <GARBAGE>", "<GARBAGE> the"))
    assert (result.reason, result.unsure_slot) == ("ambiguous", "who")


def test_a_sentence_that_two_rules_have_is_not_its_own_rival(hear):
    rule = "public <{}> = please call the doctor at the office;\n"
    once, twice = (hear("".join(map(rule.format, names))) for names in ("a", "ab"))
    assert twice.confidence == pytest.approx(once.confidence, abs=0.01)


def test_a_slot_that_nobody_says_is_not_asked_for_again(demo, tmp_path):
    (path := tmp_path / "home.yaml").write_text(
        "language: en\nintents:\n  Call:\n    data:\n"
        "      - sentences: [please call the plumber at the office]\n"
        "        slots: {domain: phone}\n"
    )
    result = Recognizer(path, "en-neural").recognize(demo)
    assert (result.reason, result.unsure_slot) == ("out-of-grammar", None)


@pytest.mark.parametrize(
    ("risks", "expected"),
    [
        ([(Role.VALUE, ["a"], 9.0), (Role.WHOLE, ["a"], 1.0)], ("unsure-slot", "a")),
        ([(Role.VALUE, ["a"], 0.3), (Role.WHOLE, ["a"], 1.0)], ("out-of-grammar", None)),
        ([(Role.VALUE, ["a"], 9.0), (Role.VALUE, ["b"], 1.0)], ("out-of-grammar", None)),
        ([(Role.RIVAL, ["a"], 1.0)], ("ambiguous", "a")),
        ([(Role.RIVAL, ["a", "b"], 1.0)], ("ambiguous", None)),
    ],
)
def test_a_slot_is_blamed_only_if_it_alone_is_in_doubt(risks, expected):
    assert RiskSummary(0.1, risks).reason() == expected


def test_rivals_do_not_hold_back_stable_words(demo):
    samples, found = read_audio(demo).samples, []
    grammar = "public <a> = please (call | col | cull) {x} the doctor at the office;\n"
    for model in (Model.load("en-neural"), without_risks()):
        with Recognizer(grammar, model).stream() as stream:
            found.append([(event.text, event.stable) for event in stream.feed(samples)])
    assert found[0] == found[1] and any("doctor" in (stable or "") for _, stable in found[0])


def test_words_are_stable_before_their_rule_is_known(demo):
    rule = "public <{0}> = please call the doctor at the {0};\n"
    with Recognizer(rule.format("office") + rule.format("bank"), "en-neural").stream() as stream:
        stable = {event.stable for event in stream.feed(read_audio(demo).samples)}
    assert "please call the doctor" in stable


def test_the_confidence_does_not_depend_on_the_request(hear):
    grammar = CALL.format("please", "(doctor | daughter | docker)")
    found = [hear(grammar, **options) for options in ({}, {"nbest": 5}, {"lattice": True})]
    assert [r.confidence for r in found] == pytest.approx([found[0].confidence] * 3, abs=0.01)


def test_a_stream_says_why_too(demo):
    recognizer = Recognizer(CALL.format("please", "plumber"), "en-neural")
    with recognizer.stream() as stream:
        stream.feed(read_audio(demo).samples)
    assert (stream.result.reason, stream.result.unsure_slot) == ("unsure-slot", "who")


def without_risks():
    model = Model.load("en-neural")
    weights = {kind: own for kind, own in model.calibration.weights.items() if kind != RISK}
    return replace(model, calibration=replace(model.calibration, weights=weights))


def test_a_model_without_risks_keeps_its_confidences(demo):
    result = Recognizer(CALL.format("please", "doctor"), without_risks()).recognize(demo)
    assert result.slot_confidence["who"] == min(word.confidence for word in result.words[2:4])


def test_a_ctc_model_doubts_a_value_with_a_rival():
    recognizer = Recognizer("public <a> = (go | no) {x};\n", Model.ctc(["<blank>", "g", "n", "o"]))
    sure, unsure = (
        np.log([[0.01, g, 0.98 - g, 0.01], [0.01, 0.01, 0.01, 0.97]]) for g in (0.97, 0.5)
    )
    assert recognizer.decode_scores(sure).confidence > 0.95
    assert recognizer.decode_scores(unsure).confidence == pytest.approx(0.5 / 0.98, abs=0.01)


@pytest.mark.needs("flite")
@pytest.mark.parametrize(
    ("grammar", "inside", "outside"),
    [
        ("builtin:date", "february thirteenth", "february thirtieth"),
        (BOOLEAN, "yes please", "not sure"),
        (BOOLEAN, "no thanks", "i don't know"),
        ("builtin:digits?length=4", "five two six four", "five two six"),
        (BOOLEAN, "no i do not want that", "no idea"),
        (BOOLEAN, "no i did not", "no i don't know"),
    ],
)
def test_what_a_built_in_rule_lacks_is_rejected(grammar, inside, outside, tmp_path):
    recognizer = Recognizer(grammar, "en-neural")
    for text in (inside, outside):  # synthetic speech
        subprocess.run(["flite", "-voice", "rms", "-t", text, "-o", tmp_path / "a.wav"], check=True)
        assert recognizer.recognize(tmp_path / "a.wav").rejected == (text == outside)


@pytest.mark.parametrize(
    ("text", "spans"),
    [
        ("code five two six oh please", [("digits", range(1, 5))]),
        ("five two six", []),
        ("A B C D one two three four", [("digits", range(4, 8))]),
    ],
)
def test_strings_that_a_grammar_writes_out_have_decoys_too(text, spans):
    assert list(spans_with_decoys(text.split())) == spans


def test_made_up_grammars_have_the_sentence_only_if_they_say_so(model):
    said = tuple("please call the doctor at home".split())  # noqa: SIM905
    words = [*said, "a", "an", "daughter", "office", "ring", "plumber", "work", "hall", "to", "two"]
    maker, outside = TaskMaker(words, model.pronouncer(), np.random.default_rng(0)), 0
    for task in (maker.task(said) for _ in range(150)):
        parse = load_grammar(task.grammar).parse(" ".join(said))
        outside += not task.is_inside
        assert task.is_inside or parse is None
    assert 30 < outside < 90


def test_fitted_risks_are_probabilities(model):
    rng, trials, chances = np.random.default_rng(0), [], []
    for _ in range(1500):
        rows = np.pad(rng.normal(size=(rng.integers(1, 5), 1)), ((0, 0), (0, RISK_FEATURES - 1)))
        chances.append(np.prod(1 / (1 + np.exp(2 * rows[:, 0] - 3))))
        pieces = [Piece(Role.VALUE, (), row) for row in rows.tolist()]
        trials.append(Trial(pieces, rng.random() < chances[-1], {}, 1.0))
    risks = with_risks(model, fitted_risks(trials)).calibration.risks
    found = [np.exp(-sum(risks([piece.features for piece in t.pieces]))) for t in trials]
    assert abs(np.array(found) - chances).mean() < 0.04
    assert fitted_risks(trials[:20]) is None


def test_near_misses_of_real_speech(corpora):
    shares = bench.Trials(Model.load("en-neural"), corpora, half=1).accepted()
    limits = {"coffeeDrink": 6, "first word": 5, "seven or nine": 15, "right orders": 3}
    limits["written out"] = 15
    for name, limit in limits.items():
        assert [float(v[:-1]) <= limit for key, v in shares.items() if name in key] == [True], (
            shares
        )
