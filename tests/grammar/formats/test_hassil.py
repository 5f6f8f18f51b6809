import json
import pickle
from itertools import islice

import pytest
import yaml

from recipes.home.commands import CONTEXT, Home
from wfst_asr import InputError, load_grammar
from wfst_asr.grammar.grammar import matcher_of


def intents(*sentences, block=None, **rest):
    data = [{"sentences": list(sentences), **(block or {})}]
    return {"language": "en", "intents": {"Do": {"data": data}}, **rest}


def meanings(grammar, *sentences, **options):
    return [(parse := grammar.parse(s, **options)) and parse.meaning for s in sentences]


def test_the_english_intents_mean_what_hassil_says():
    """`python -m recipes.home.agreement` does the same on thousands of sentences."""
    home = Home(200)
    matcher = matcher_of(load_grammar(home.intents, context=CONTEXT), None, home.lists)
    for sentence, _ in islice(home.commands(0, typed=True), 84):
        parse = matcher.parse(sentence)
        assert (parse.intent, parse.meaning) in home.senses(sentence), sentence


def test_options_inside_words_and_permutations():
    grammar = load_grammar(
        intents(
            r"[un]lock(ed|s) (<door>; now) \(ok\)!",
            "day[ ]light {color}ish {who}'s",
            expansion_rules={"door": "[the ]door[way]"},
            lists={"color": {"values": ["red", {"in": "gr(e|a)y", "out": 5}]}},
        )
    )
    assert meanings(grammar, "unlocks now the doorway (ok)", "locked door now (ok)") == [{}, {}]
    assert not any(map(grammar.parse, ["un locks door now (ok)", "locks door (ok)"]))
    said = ("daylight reddish Ann's", "daylight redish Ann's", "day light grayish ann's")
    assert meanings(grammar, *said, lists={"who": ["Ann"]}) == [
        None,
        {"color": "red", "who": "Ann"},
        {"color": 5, "who": "Ann"},
    ]


def test_ranges():
    lists = {
        "t": {"range": {"from": -2, "to": 30, "fractions": "halves"}},
        "v": {"range": {"from": 0, "to": 100, "step": 10, "multiplier": -0.01}},
    }
    grammar = load_grammar(
        intents("heat {t}[°]", "cut {v:by}[ ]%", "page {1..9,2:n} {@t}", lists=lists)
    )
    said = {
        "heat twenty and a half degrees": {"t": 20.5}, "heat -1.5°": {"t": -1.5},
        "heat minus two point five": None, "heat 20.3": None, "heat thirty-one": None,
        "cut 70%": {"by": -0.7}, "cut a hundred percent": {"by": -1}, "cut 75%": None,
        "page 3 3": {"n": 3}, "page 4 3": None,
    }  # fmt: skip
    assert meanings(grammar, *said) == list(said.values())


def test_context():
    needs = {"domain": ["light", "fan"], "area": {"slot": "room"}}
    block = {"requires_context": needs, "excludes_context": {"old": True}, "slots": {"on": True}}
    names = [
        {"in": "lamp[s]", "out": "l1", "context": {"domain": "light"}},
        {"in": "door", "context": {"domain": "lock"}},
        {"in": "fan", "context": {"domain": "fan", "old": True}},
        "thing",
    ]
    said = ("start lamps", "start door", "start fan", "start thing")
    expected = [{"name": "l1", "on": True, "room": "hall"}, None, None, None]
    fixed = intents("start {name}", block=block, lists={"name": {"values": names}})
    assert meanings(load_grammar(fixed, context={"area": "hall"}), *said) == expected
    open_ = load_grammar(intents("start {name}", block=block), context={"area": "hall"})
    assert meanings(open_, *said, lists={"name": names}) == expected
    # A plain name needs no domain, but a sentence needs its area.
    assert meanings(open_, "start x", lists={"name": ["x"]}) == [expected[0] | {"name": "x"}]
    assert meanings(load_grammar(fixed), "start lamp") == [None]
    assert not load_grammar(fixed, context={"old": True}).parse("start lamp")


def test_skip_words_and_wildcards():
    grammar = load_grammar(
        intents(
            "set {1..99:n} now",
            "play {song}",
            "play the radio",
            lists={"song": {"wildcard": True}},
            skip_words=["please", "can you"],
        )
    )
    said = (
        "can you please set twenty please one now please",
        "please play Please Me",
        "play the radio",
    )
    assert meanings(grammar, *said) == [{"n": 21}, {"song": "Please Me"}, {}]
    assert not grammar.parse("can set one now")


def test_a_folder_a_list_file_and_the_compiled_file(write):
    many = [{"in": f"lamp {n}", "out": n} for n in range(40)]
    write("en/_common.yaml", yaml.dump({"lists": {"name": {"values": many}}, "skip_words": ["ok"]}))
    write("en/._junk.yaml", b"\0")
    write("en/more/a.yml", yaml.dump(intents("stop {name}")))
    folder = write("en/b.yaml", yaml.dump(intents("halt {name}"))).parent
    grammar = load_grammar(folder)
    assert (grammar.name, grammar.rules, grammar.lists) == ("en", ["Do"], ["name"])
    names = write("names.yaml", "- Sgt. Pepper\n- {in: 'big (one|lamp)', out: [1, 2]}")
    for copy in (
        grammar,
        load_grammar(grammar.to_fst()),
        pickle.loads(pickle.dumps(load_grammar(folder))),
    ):
        parse = copy.parse("ok stop lamp 7")
        assert (parse.intent, parse.meaning, parse.slots) == ("Do", {"name": 7}, {"name": "7"})
        said = ("halt big one", "halt sgt. pepper", "halt lamp 7")
        found = meanings(copy, *said, lists={"name": names})
        assert found == [{"name": [1, 2]}, {"name": "Sgt. Pepper"}, None]
    assert load_grammar(write("x.json", json.dumps(intents("go"), indent="\t"))).parse("go")


START = "intents:\n  Do:\n    data:\n      - sentences:\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "        - a (b", r":5: a '\)' is missing"),
        (START + "        - [the] lamp", ":5: this is not YAML"),
        (START + "        - <a>", ":5: the rule <a> is not defined"),
        (START + "        - <a>\nexpansion_rules: {a: x <a>}", ":6: the rule <a> uses itself"),
        (START + "        - (a|b;c)", ":5: .*one group"),
        (START + "        - a\nlists:\n  s: {values: [[on]]}", ":7: .*in quotes"),
        (START + "        - a\nlists:\n  s: {range: {from: 9, to: 1}}", ":7: a range needs"),
        (START + "        - a {s}\nlists:\n  s: {values: ['{s}']}", ":7: .*its own entries"),
        ("intents: " + "[" * 100_000, ":1: .*nest"),
        ("intents: &a [*a]", ":1: .*aliases"),
    ],
    ids=range(10),
)
def test_errors(text, message, write):
    with pytest.raises(InputError, match="home.yaml" + message):
        load_grammar(write("home.yaml", text))
