"""What `parse` says of a refused sentence, and what `check` says of a grammar."""

import pytest

from wfst_asr import load_grammar

GRAMMAR = """#JSGF V1.0;
public <a> = turn (on | off) the (lamp | fan) [now] | call <who> | <builtin.dictation> over;
<who> = <VOID>;
"""


@pytest.mark.parametrize(
    ("sentence", "accepted", "word", "expected", "may_end"),
    [
        ("turn on the door now", "turn on the", "door", ["fan", "lamp"], False),
        ("turn off", "turn off", None, ["the"], False),
        ("turn on the fan later", "turn on the fan", "later", ["now"], True),
        ("call ann", "call", "ann", ["<who>"], False),
        ("hello there", "hello there", None, ["...", "over"], False),
        ("", "", None, ["...", "call", "turn"], False),
    ],
)
def test_where_a_sentence_leaves_the_grammar(sentence, accepted, word, expected, may_end):
    refusal = load_grammar(GRAMMAR).refusal(sentence)
    assert list(vars(refusal).values()) == [accepted, word, expected, may_end]


def test_parse_explains_on_standard_error(run, write):
    done = run("parse", write("g.gram", GRAMMAR), "turn on the door")
    assert (done.exit_code, done.stdout) == (1, "")
    assert '"door" cannot follow "turn on the". What could follow: fan, lamp' in done.stderr
    assert load_grammar(GRAMMAR).refusal("turn on the fan") is None


def test_check_finds_each_kind_of_trouble(run, write):
    text = """#JSGF V1.0;
        public <call> = call (home | ann | <names>) {who} [please | peas];
        public <home> = call home | <endless>;
        public <buy> = buy (ice cream | i scream | fifteen | fifty | tea) {what};
        <names> = <VOID>;
        <endless> = again <endless>;
        <spare> = never;
    """
    done = run("check", write("g.gram", text), "--samples", 3)
    sections = {part.split(":")[0]: part for part in done.stdout.split("\n\n")}
    assert done.exit_code == 1
    assert sections["Sentences with two meanings"].count('"call home"') == 1
    alike = sections["Phrases that sound alike"].splitlines()[1:]
    pairs = {frozenset(line.split('"')[1:4:2]) for line in alike}
    assert pairs == {frozenset(["ice cream", "i scream"]), frozenset(["fifteen", "fifty"])}
    assert "g.gram:6: 'endless' can never" in sections["Unreachable rules"]
    assert "g.gram:7: no sentence uses 'spare'" in sections["Unreachable rules"]
    assert "names" in sections["Lists that are empty until they are filled"]
    assert sections["Samples, of 11 sentences examined"].count("->") == 3


def test_numbers_that_sound_alike_share_a_line(run, write):
    text = "#JSGF V1.0; public <a> = (pack | back) {how} <builtin.number> {count};"
    printed = run("check", write("g.gram", text), "--sentences", 100).stdout
    _, words, numbers = printed.split("\n\n")[0].splitlines()
    assert '"pack"' in words and '"back"' in words and "pairs of numbers" in numbers


def test_check_passes_a_sound_grammar_and_names_guesses(run, write):
    done = run("check", write("g.txt", "zorblat on\nlamp off"))
    assert done.exit_code == 0
    assert "g.txt:1: zorblat  Z " in done.stdout
