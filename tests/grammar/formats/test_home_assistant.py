"""Home Assistant's built-in intents, and the speaker's area."""

import json

import pytest

from wfst_asr import InputError, Recognizer, load_grammar


def test_a_sentence_that_needs_an_area_is_never_widened(neural, demo):
    block = {"sentences": ["please call the doctor at the office"]}
    block["requires_context"] = {"area": {"slot": True}}
    intents = {"intents": {"Call": {"data": [block]}}}
    result = Recognizer(intents, neural).recognize(demo)
    assert (result.rejected, result.reason, result.intent) == (True, "no-context", None)
    assert load_grammar(intents).parse(result.text) is None
    known = Recognizer(load_grammar(intents, context={"area": "den"}), neural).recognize(demo)
    assert (known.rejected, known.meaning) == (False, {"area": "den"})


def test_custom_sentences_are_merged_over_the_built_in_ones(run, write, tmp_path):
    write(
        "custom_sentences/en/own.yaml",
        "language: en\nintents:\n  Party:\n    data:\n"
        "      - {sentences: ['<turn> on party mode', what time is it], slots: {a: 1, b: 2}}\n"
        "responses: {intents: {Party: {default: Enjoy}}}",
    )
    flags = ["parse", "--home-assistant", "en", tmp_path / "custom_sentences"]
    for said in ("switch on party mode", "what time is it"):
        found = json.loads(run(*flags, said).stdout)
        assert (found["intent"], found["response"]) == ("Party", "Enjoy")
    refused = run(*flags, "open the window")
    assert refused.exit_code == 1 and "--context area" in refused.stderr
    with pytest.raises(InputError, match="no language 'xx'"):
        load_grammar(home_assistant="xx")


@pytest.mark.parametrize("context", [{}, {"domain": "lock"}])
def test_names_without_a_domain_get_a_warning_where_they_could_be_locks(context, caplog):
    block = {"sentences": ["unlock {name}"], "requires_context": {"domain": "lock"}}
    grammar = load_grammar({"intents": {"HassTurnOff": {"data": [block]}}})
    assert grammar.parse("unlock door", lists={"name": [{"in": "door", "context": context}]})
    assert ("can unlock a lock" in caplog.text) == (not context)
